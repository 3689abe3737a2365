"""Connections to a database that has gone silent."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from oemde.errors import UnavailableError
from oemde_server.store import Store, breaker
from tests.postgres import Postgres
from tests.support import until

REFUSED = "the server cannot use its database: the last attempt to connect got no answer"


@pytest.mark.slow
def test_only_one_call_at_a_time_waits_for_a_silent_database():
    def read(_=None):
        try:
            with store.reader() as reader:
                return reader.session_count()
        except UnavailableError as error:
            return str(error)

    with Postgres() as postgres, ThreadPoolExecutor(4) as pool:
        store = Store(f"{postgres.url}?connect_timeout=2")
        postgres.restart()  # so that the next call has to connect
        os.kill(postgres.process.pid, signal.SIGSTOP)
        try:
            assert "timeout expired" in read()
            assert [read() for _ in range(3)] == [REFUSED] * 3  # as calls in line for one session are
            time.sleep(breaker._REST_SECONDS)
            errors = list(pool.map(read, range(4)))
        finally:
            os.kill(postgres.process.pid, signal.SIGCONT)
        assert errors.count(REFUSED) == 3
        until(lambda: read() == 0)
        assert list(pool.map(read, range(4))) == [0] * 4
        store.close()
