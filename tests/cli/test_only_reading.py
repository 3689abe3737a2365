"""Commands that only read write nothing, and no command harms a file that it was given by mistake."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import Server, backup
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


@pytest.mark.slow
def test_a_read_only_folder_is_read_with_the_results_in_its_log(live, folder):
    need("unshare")
    backup(live, folder / "copy.db")
    script = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    confined = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder]
    if subprocess.run([*confined, "true"]).returncode:
        pytest.skip("mounting is not allowed here")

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
    backup(live, folder / "copy.db")
    assert "is a database" in oemde.error(
        "export", "s", "--format", "csv", "-o", folder / "copy.db", "--db", live
    )
    assert oemde.json("status", "s", "--db", live)["evaluations"] == 5
    assert locks() == before
