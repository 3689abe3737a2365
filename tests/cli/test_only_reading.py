"""Commands that only read write nothing, and no command harms a file that it was given by mistake."""

import errno
import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import Server, backup
from oemde_server.store import files, upgrade
from tests.commands import Commands
from tests.fixtures import released
from tests.support import OEMDE, need, sphere

oemde = Commands(None)


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def reading_commands(name, output):
    return [
        ["list"],
        ["status", name],
        ["export", name],
        ["plot", name, "-o", output / "plot.svg"],
        ["report", name, "-o", output / "report.html"],
        ["backup", output / "copy.db"],
    ]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def live(folder):
    with Server(folder / "oemde.db") as server, Client(server.address) as client:
        client.create_session("s", [(0, 1)], 5, algorithm="oemde").optimize(sphere)
        yield folder / "oemde.db"


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_another_programs_file_is_refused_and_left_as_it_is(folder, tmp_path, journal):
    with closing(sqlite3.connect(folder / "other.db")) as connection:
        connection.executescript(f"PRAGMA journal_mode = {journal}; CREATE TABLE invoices (total)")
    before = contents(folder)
    for command in [*reading_commands("s", tmp_path), ["pause", "s"]]:
        assert "other.db belongs to another program" in oemde.error(*command, "--db", folder / "other.db")
        assert contents(folder) == before


def test_a_database_of_the_first_release_is_read_with_no_trace(folder, tmp_path):
    (folder / "old.db").write_bytes(released.read("sqlite.db"))
    before = contents(folder), folder.stat().st_mtime_ns
    session = oemde.json("list", "--db", folder / "old.db")["sessions"][0]
    assert session["evaluations"] > 0
    for command in reading_commands(session["name"], tmp_path):
        oemde(*command, "--db", folder / "old.db")
    assert (contents(folder), folder.stat().st_mtime_ns) == before


def test_a_front_is_read_with_no_trace_and_never_saved_over_a_database(folder):
    with Server(folder / "oemde.db") as server, Client(server.address) as client:
        session = client.create_session("s", [(0, 1)], 5, objectives={"a": "minimize", "b": "maximize"})
        session.optimize(lambda x: (x[0], x[0]))
    before, db = contents(folder), folder / "oemde.db"
    assert len(oemde.json("front", "s", "--db", db)["front"]) == 5
    assert "is a database" in oemde.error("front", "s", "--format", "csv", "-o", db, "--db", db)
    assert contents(folder) == before


def test_an_older_schema_is_migrated_only_in_a_copy(live, folder, monkeypatch):
    backup(live, folder / "copy.db")
    before, migrated = (folder / "copy.db").read_bytes(), []
    for module in (files, upgrade):
        monkeypatch.setattr(module, "REVISIONS", [*module.REVISIONS, "9999"])
    monkeypatch.setattr(
        "alembic.command.upgrade",
        lambda config, _: migrated.append(Path(config.attributes["connection"].engine.url.database)),
    )
    for path in (live, folder / "copy.db"):
        assert oemde.json("status", "s", "--db", path)["evaluations"] == 5
    assert [folder in path.parents or path.exists() for path in migrated] == [False, False]
    assert (folder / "copy.db").read_bytes() == before


def test_a_full_temporary_folder_is_named(live, folder, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    backup(live, folder / "copy.db")
    monkeypatch.setattr(shutil, "copyfileobj", fill)
    assert "Set TMPDIR" in oemde.error("list", "--db", folder / "copy.db")


@pytest.mark.slow
def test_a_read_only_folder_is_read_with_the_results_in_its_log(live, folder, request):
    backup(live, folder / "copy.db")
    for path in (folder, folder / "oemde.db-hosts", folder / "copy.db"):
        request.addfinalizer(partial(path.chmod, path.stat().st_mode))
        path.chmod(0o555)
    confined = []
    if os.geteuid() == 0:  # permissions bind root only once it gives this right up
        need("setpriv")
        confined = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]

    def run(*arguments):
        return subprocess.run([*confined, *OEMDE, *arguments], capture_output=True, text=True)

    for path in (live, folder / "copy.db"):
        assert json.loads(run("list", "--json", "--db", path).stdout)["sessions"][0]["evaluations"] == 5
    assert "copy.db is read-only" in run("pause", "s", "--db", folder / "copy.db").stderr


@pytest.mark.skipif(not os.path.exists("/proc/locks"), reason="only Linux lists its locks")
def test_no_option_opens_or_replaces_a_live_database(live, folder):
    def locks():
        inodes = {str(Path(f"{live}{ending}").stat().st_ino) for ending in ("", "-shm")}
        held = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
        return {each[5] for each in held if each[1] == "POSIX" and each[5].split(":")[-1] in inodes}

    before = locks()
    assert len(before) == 2
    (folder / "soft.svg").symlink_to(live)
    (folder / "hard.svg").hardlink_to(f"{live}-shm")
    for path in (live, f"{live}-wal", f"{live}-shm", folder / "soft.svg", folder / "hard.svg"):
        assert "is a database" in oemde.error("export", "s", "--format", "csv", "-o", path, "--db", live)
        assert "is a database" in oemde.error("import", "s", path, "--db", live)
        for option in ("token-file", "ca"):
            assert "is a database" in oemde.error("list", f"--{option}", path, "--server", "127.0.0.1:0")
    assert "is a database" in oemde.error("plot", "s", "-o", folder / "soft.svg", "--db", live)
    with pytest.raises(OemdeError, match="a database beside it"):
        backup(live, f"{live}-journal")
    (folder / "hard.db").hardlink_to(live)
    backup(folder / "hard.db", folder / "copy.db")
    assert oemde.json("status", "s", "--db", folder / "copy.db")["evaluations"] == 5
    assert "is a database" in oemde.error(
        "export", "s", "--format", "csv", "-o", folder / "copy.db", "--db", live
    )
    assert oemde.json("status", "s", "--db", live)["evaluations"] == 5
    assert locks() == before
