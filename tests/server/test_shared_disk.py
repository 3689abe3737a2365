"""One SQLite file, seen from several hosts. Mounts of one folder stand in for them: they share no locks."""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import pytest

from oemde.errors import UnavailableError
from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import backup
from oemde_server.service import Service
from oemde_server.store import Store, hosts, snapshot
from tests.server.calls import create, step
from tests.support import Server, need, sphere, until

TOUCH_SECONDS = 0.05
QUICK = [
    sys.executable,
    "-c",
    f"import oemde_cli, oemde_server.store.hosts as h; h.TOUCH_SECONDS = {TOUCH_SECONDS}; oemde_cli.main()",
]


@pytest.fixture
def views(tmp_path, monkeypatch):
    """The database's path on each of three hosts."""
    need("bindfs", "fusermount")
    monkeypatch.setattr(hosts, "TOUCH_SECONDS", TOUCH_SECONDS)
    (tmp_path / "disk").mkdir()
    with ExitStack() as mounts:
        for name in "abc":
            (tmp_path / name).mkdir()
            if subprocess.run(["bindfs", "--no-allow-other", tmp_path / "disk", tmp_path / name]).returncode:
                pytest.skip("FUSE is not allowed here")
            mounts.callback(subprocess.run, ["fusermount", "-uz", tmp_path / name], check=True)
        yield [tmp_path / name / "oemde.db" for name in "abc"]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(hosts, "SILENCE_SECONDS", 0.5)


@contextmanager
def opened(path, **options):
    with closing(Store(path, **options)) as store:
        yield Service(store)


def points(path):
    with opened(path, read_only=True) as service:
        found = [evaluation.x.tolist() for _, evaluation in service.evaluations("s")]
        assert len(found) == service.status("s").evaluations
    return found


def work(session, count):
    done = []
    for _ in range(count):
        (candidate,) = session.ask()
        session.tell(candidate.id, sphere(candidate.x))
        done.append(candidate.x.tolist())
    return done


def assert_whole(tmp_path):
    assert [path.name for path in (tmp_path / "disk").glob("[!.]*")] == ["oemde.db"]
    with closing(sqlite3.connect(tmp_path / "disk/oemde.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.mark.slow
def test_another_host_looks_while_one_works_and_may_write_only_afterwards(views, tmp_path):
    compute, login, _ = views
    done, enough = [], threading.Event()
    with opened(compute) as service, opened(compute) as neighbour, ThreadPoolExecutor() as pool:
        create(service, budget=10**6)

        def keep_working():
            while not enough.wait(0.002):
                done.extend(step(service) + step(neighbour))

        working = pool.submit(keep_working)
        try:
            while len(done) < 300 and not working.done():  # past the log's first restart
                before = len(done)
                seen = points(login)
                until(lambda: len(done) >= len(seen))  # noqa: B023
                assert len(seen) >= before
                assert seen == done[: len(seen)]
            with pytest.raises(OemdeError, match=rf"another host, by process {os.getpid()} .*--server"):
                Store(login)
            backup(login, tmp_path / "copy.db")
        finally:
            enough.set()
        working.result()
    assert points(tmp_path / "copy.db")[:300] == done[:300]
    with opened(login) as service:
        done += step(service)
    assert points(login) == done
    assert_whole(tmp_path)


def test_of_hosts_that_come_at_once_one_gets_the_file(views):
    start = threading.Barrier(len(views))

    def attempt(path):
        start.wait()
        try:
            return Store(path)
        except hosts.OtherHostError:
            return None

    with ThreadPoolExecutor(len(views)) as pool:
        stores = [store for store in pool.map(attempt, views) if store]
    for store in stores:
        store.close()
    assert len(stores) == 1


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_job_resumes_on_another_host_after_the_first_died(
    views, impatient, tmp_path, monkeypatch, cut_short
):
    with Server(views[0], QUICK) as first, Client(first.address) as client:
        done = work(client.create_session("s", [(-5, 5)] * 2, 100, algorithm="oemde"), 20)
        first.kill()
    assert points(views[1]) == done
    if cut_short:  # the new file is in place, and the old log is still there
        with monkeypatch.context() as patch:
            patch.setattr(snapshot, "sync_folder", lambda _: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                Store(views[2])
    with opened(views[1]) as service:
        done += step(service)
    assert points(views[1]) == done
    assert_whole(tmp_path)


@pytest.mark.slow
def test_a_frozen_host_that_wakes_acknowledges_nothing_and_harms_nothing(views, impatient, tmp_path):
    with (
        Server(views[0], QUICK, stderr=subprocess.PIPE) as first,
        Client(first.address, retry_seconds=0) as client,
    ):
        session = client.create_session("s", [(-5, 5)] * 2, 100, algorithm="oemde")
        done = work(session, 20)
        first.process.send_signal(signal.SIGSTOP)
        try:
            store = Store(views[1])
            done += step(Service(store), 2)
        finally:
            first.process.send_signal(signal.SIGCONT)
        with closing(store):
            with pytest.raises(UnavailableError):
                work(session, 1)
            assert "another host took it over" in first.process.communicate(timeout=60)[1]
            assert first.process.returncode == 1
            done += step(Service(store))
            assert points(views[2]) == done
    assert points(views[1]) == done
    assert_whole(tmp_path)


def test_a_host_that_froze_within_a_write_commits_to_a_file_that_is_no_longer_used(
    views, impatient, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(hosts.Hold, "_keep_touching", lambda *_: None)
        frozen = Store(views[0])
    create(Service(frozen))
    done = step(Service(frozen), 3)
    with ExitStack() as stack:

        def delete_slowly():
            with frozen.transaction() as transaction:
                transaction.delete("s", "")
                done.extend(step(stack.enter_context(opened(views[1]))))

        with pytest.raises(UnavailableError, match="took it over"):
            delete_slowly()
        assert not frozen.healthy()
        frozen.close()
        assert points(views[2]) == done


def test_one_host_shares_a_file_through_a_symbolic_link_but_not_a_hard_one(tmp_path):
    with opened(tmp_path / "a.db") as first:
        create(first)
        (tmp_path / "soft.db").symlink_to("a.db")
        (tmp_path / "hard.db").hardlink_to(tmp_path / "a.db")
        with opened(tmp_path / "soft.db") as second:
            done = step(first) + step(second)
        with pytest.raises(OemdeError, match="another name"):
            Store(tmp_path / "hard.db")
        done += step(first)
    with opened(tmp_path / "hard.db") as later:
        done += step(later)
    assert points(tmp_path / "a.db") == done
