"""A process that stops in the middle of a transaction, and one that is only slow."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from oemde.errors import UnavailableError
from oemde_server.records import Ask
from oemde_server.session import Session
from tests.server.calls import create, on_postgres, on_sqlite, step
from tests.support import ROOT

ASK_AND_FREEZE = """
import os, signal, sys
from contextlib import nullcontext
from oemde.errors import UnavailableError
from oemde_server.records import Ask
from oemde_server.service import Service
from oemde_server.store import Store, Transaction

def freeze_and_commit(self, commit=Transaction.commit):
    cursor = self._link.cursor
    with cursor.connection.pipeline() if sys.argv[2] == "in a batch" else nullcontext():
        cursor.execute("SELECT 1").fetchall()
        os.kill(os.getpid(), signal.SIGSTOP)
    commit(self)

Transaction.commit = freeze_and_commit
try:
    print(len(Service(Store(sys.argv[1])).ask("s", Ask(1)).candidates))
except UnavailableError:
    print("unavailable")
"""


@contextmanager
def frozen_in_an_ask(database, place="between statements"):
    """Yields a function that thaws it, and returns what came of the ask."""
    command = [sys.executable, "-c", ASK_AND_FREEZE, database, place]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:

        def thaw():
            process.send_signal(signal.SIGCONT)
            return process.stdout.read().strip()

        try:
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            yield thaw
        finally:
            process.kill()


@pytest.fixture
def short_silence(monkeypatch):
    monkeypatch.setattr("oemde_server.store.watchdog.SILENCE_SECONDS", 2.0)


@pytest.mark.slow
@on_postgres
@pytest.mark.parametrize("place", ["between statements", "in a batch"])
def test_another_replica_frees_the_session_that_a_frozen_one_locked(place, short_silence, service, database):
    create(service)
    with frozen_in_an_ask(database, place) as thaw:
        assert len(step(service)) == 1
        assert thaw() == "unavailable"
    assert (service.status("s").evaluations, service.status("s").running) == (1, 0)


@pytest.mark.slow
@on_postgres
def test_a_long_computation_is_not_taken_for_a_freeze(short_silence, service, connect, monkeypatch):
    create(service)
    connect()
    ask = Session.ask
    monkeypatch.setattr(Session, "ask", lambda *arguments: time.sleep(3.5) or ask(*arguments))
    assert service.ask("s", Ask(1)).candidates


@on_sqlite
def test_on_sqlite_reads_go_on_and_changes_fail_with_the_cause(connect, database, monkeypatch):
    monkeypatch.setattr("oemde_server.store.sqlite.BUSY_SECONDS", 0.2)
    service = connect()
    create(service)
    with frozen_in_an_ask(database) as thaw:
        assert service.status("s").running == 0
        with pytest.raises(UnavailableError, match=r"another process.*Ctrl-Z"):
            step(service)
        assert thaw() == "1"
    assert len(step(service)) == 1
