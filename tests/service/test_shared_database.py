"""Real processes that share a database, or run out of room for it."""

import csv
import json
import resource
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from oemde_client import Client, UnavailableError
from oemde_core import minimize
from tests.support import OEMDE, Server, oemde, sphere, until

BOX = [(-5, 5)] * 3
STUDY = """
name = "s"
max_evaluations = 3
[parameters]
a = { min = 0, max = 1 }
[simulation]
command = ["sh", "-c", "mkdir '%s/first' || while [ ! -e '%s/go' ]; do sleep 0.1; done; echo {{a}}"]
timeout_seconds = 200
"""


@pytest.mark.slow
@pytest.mark.parametrize("store", ["sqlite", "postgres"])
def test_two_server_processes_on_one_database_give_a_seed_its_points_once(store, request, tmp_path):
    database = tmp_path / "a.db" if store == "sqlite" else request.getfixturevalue(store).new_database()
    local, paid = [], []
    minimize(lambda x: local.append(sphere(x)) or sphere(x), BOX, 200, algorithm="oemde", seed=3)

    def work(_):
        with Server(database) as server, Client(server.address, retry_seconds=0) as client:
            session = client.create_session("s", BOX, 200, algorithm="oemde", seed=3)
            both.wait()
            session.optimize(lambda x: paid.append(sphere(x)) or sphere(x), workers=3)
            return sorted(evaluation.value for evaluation in session.evaluations())

    both = threading.Barrier(2, timeout=200)
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(work, range(2))) == [sorted(local)] * 2
    assert sorted(paid) == sorted(local)


@pytest.mark.slow
def test_status_and_export_work_while_a_run_is_going(tmp_path):
    def status():
        done = oemde("status", "s", "--json", cwd=tmp_path)
        return json.loads(done.stdout or "{}").get("evaluations")

    (tmp_path / "study.toml").write_text(STUDY % (tmp_path, tmp_path))
    command = [*OEMDE, "run", "study.toml", "--workers", "1", "--json"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as run:
        try:
            until((tmp_path / "first").exists)
            until(lambda: status() == 1)
            exported = oemde("export", "s", cwd=tmp_path)
            assert (len(list(csv.DictReader(exported.stdout.splitlines()))), run.poll()) == (1, None)
        finally:
            (tmp_path / "go").touch()
        assert json.loads(run.communicate()[0])["evaluations"] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit")
def test_a_disk_with_no_room_is_unavailable_until_there_is_room_again(tmp_path):
    """A limit on the size of the server's files makes its writes fail as a full disk does."""
    with (
        Server(tmp_path / "a.db", stderr=subprocess.DEVNULL) as server,
        Client(server.address, retry_seconds=0) as client,
    ):
        session = client.create_session("s", BOX, 30, algorithm="oemde")
        kept, refused = session.ask(2)
        session.tell(kept.id, 1.0)
        room = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        size = (tmp_path / "a.db-wal").stat().st_size
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size + 5000, room[1]))
        with pytest.raises(UnavailableError, match=r"cannot use its database.*disk"):
            session.tell(refused.id, 2.0)
        assert [evaluation.value for evaluation in session.evaluations()] == [1.0]
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, room)
        assert session.tell(refused.id, 3.0) == "accepted"
        server.restart()
        until(client.is_serving)
        assert [evaluation.value for evaluation in session.evaluations()] == [1.0, 3.0]
