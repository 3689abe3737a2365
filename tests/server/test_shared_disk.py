"""One SQLite file, seen from several hosts.

Mounts of one folder stand in for them: they share no locks. Links to the folder test the same rules
with no FUSE, but do not show what a host's caches do.
"""

import errno
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import oemde_cli
from oemde.errors import UnavailableError
from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import backup
from oemde_server.service import Service
from oemde_server.store import Store, files, hosts, snapshot
from tests.server.calls import create, step
from tests.support import ROOT, Server, need, sphere, until

TOUCH_SECONDS = 0.05
QUICK = [sys.executable, "-c", "import tests.server.test_shared_disk as t; t.main()"]


def quicken(patch, linked):
    patch.setattr(hosts, "TOUCH_SECONDS", TOUCH_SECONDS)
    if linked:  # each link to the folder counts as another host's mount
        patch.setattr(files, "_resolve", lambda path: path)
        patch.setattr(files, "_name_in_use", lambda path: None)
        patch.setattr(hosts.mounts, "view", lambda folder: folder.name * 16)


def main():
    quicken(pytest.MonkeyPatch(), linked=any(Path(each).parent.is_symlink() for each in sys.argv))
    oemde_cli.main()


def mount(disk, view, mounts):
    """False where FUSE is not allowed."""
    need("bindfs", "fusermount")
    view.mkdir()
    if subprocess.run(["bindfs", "--no-allow-other", disk, view]).returncode:
        view.rmdir()
        return False
    mounts.callback(subprocess.run, ["fusermount", "-uz", view], check=True)
    return True


@pytest.fixture(params=["links", pytest.param("mounts", marks=pytest.mark.slow)])
def views(request, tmp_path, monkeypatch):
    """The database's path on each of three hosts. Links stand in too where no mount can be made."""
    disk = tmp_path / "disk"
    disk.mkdir()
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    with ExitStack() as mounts:
        for name in "abc":
            if request.param == "links" or not mount(disk, tmp_path / name, mounts):
                (tmp_path / name).symlink_to(disk)
        quicken(monkeypatch, linked=(tmp_path / "a").is_symlink())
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


@pytest.mark.parametrize("cut_short", [False, pytest.param(True, marks=pytest.mark.slow)])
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


def test_a_file_system_with_no_locks_is_refused_with_advice(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(hosts.fcntl, "flock", refuse)
    with pytest.raises(OemdeError, match=r"has no locks.*local disk"):
        Store(tmp_path / "a.db")
    assert not list(tmp_path.iterdir())


def test_the_store_works_without_the_calls_that_windows_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(hosts, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(hosts, "fcntl")
    with opened(tmp_path / "a.db") as service:
        create(service)
        done = step(service, 3)
        backup(tmp_path / "a.db", tmp_path / "copy.db")
    assert points(tmp_path / "a.db") == points(tmp_path / "copy.db") == done
