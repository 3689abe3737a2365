"""A run neither opens its live database nor copies its evaluations, whatever the study names."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from oemde import live_databases
from oemde_client import OemdeError
from oemde_client.runner import Study
from tests.runner.processes import lines
from tests.support import oemde

TRY_TO_WRITE = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"


@pytest.fixture
def is_locked(tmp_path, monkeypatch):
    """Holds a write lock on the live database live.db, and gives the test of whether that still holds."""
    path = tmp_path / "live.db"
    monkeypatch.setattr(live_databases, "_paths", set())
    live_databases.register(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); BEGIN IMMEDIATE")
        (tmp_path / "data").mkdir()
        (tmp_path / "data/soft").symlink_to("../live.db-shm")
        os.link(f"{path}-shm", tmp_path / "data/hard")
        probe = [sys.executable, "-I", "-S", "-c", TRY_TO_WRITE, path]
        yield lambda: b"locked" in subprocess.run(probe, capture_output=True).stderr


def write_study(folder, keys, script="echo 1"):
    path = folder / "study.toml"
    top = 'name = "s"\nmax_evaluations = 4\nparameters.x = { min = 0, max = 1 }\n'
    path.write_text(f"{top}[simulation]\ncommand = {json.dumps(['sh', '-c', script])}\n{keys}\n")
    return path


@pytest.mark.parametrize("files", [".", "data", "data/soft", "data/hard", "live.db-shm", "live.db"])
def test_copies_leave_out_the_live_database_by_any_path(is_locked, tmp_path, files):
    trial = Study(write_study(tmp_path, f'files = ["{files}"]'), tmp_path / "runs").check()

    assert trial.value == 1
    assert not {"soft", "hard", "live.db", "live.db-shm"} & {path.name for path in trial.folder.rglob("*")}
    assert is_locked()


@pytest.mark.parametrize("keys", ['templates = ["data/hard"]', 'links = ["data"]\nstdin = "data/soft"'])
def test_live_database_is_refused_as_an_input(is_locked, tmp_path, keys):
    with pytest.raises(OemdeError, match="a file of the database"):
        Study(write_study(tmp_path, keys), tmp_path / "runs").check()

    assert is_locked()


@pytest.mark.parametrize("how", ["", 'after = "f"', 'json = "f"'])
def test_output_that_leads_to_the_live_database_is_not_read(is_locked, tmp_path, how):
    path = write_study(tmp_path, f'[objective]\nfile = "out"\n{how}', f"ln -s '{tmp_path}/live.db-shm' out")

    assert "a file of the database" in Study(path, tmp_path / "runs").check().failure
    assert is_locked()


def test_whole_folder_is_copied_without_the_database_and_the_evaluations(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "loop").symlink_to(".")
    path = write_study(home, 'files = ["."]', f"find . -type f >> '{tmp_path}/seen'; echo {{{{x}}}}")
    Study(path, home / "earlier").check()

    done = oemde("run", path, "--db", "results.sqlite", "--folder", ".", "--workers", "2", "--json", cwd=home)

    assert json.loads(done.stdout)["evaluations"] == 4
    assert set(lines(tmp_path / "seen")) == {"./study.toml", "./params.json", "./stdout.txt", "./stderr.txt"}
