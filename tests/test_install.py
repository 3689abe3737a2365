"""The distribution works away from the checkout, at both ends of its range of gRPC and protobuf."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from uv import find_uv_bin

from tests.support import Server, need

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PINNED = ("--constraint", ROOT / "constraints.txt")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WIRE_MINIMUMS = dict(
    line.split(">=") for line in PROJECT["dependencies"] if line.startswith(("grpcio", "protobuf"))
)

SESSION = """
import sys
from importlib.resources import files

import oemde, oemde_cli, oemde_client, oemde_core, oemde_server

for package in (oemde, oemde_cli, oemde_client, oemde_core, oemde_server):
    assert package.__file__.startswith(sys.prefix), package.__file__
assert files("oemde.v1").joinpath("optimizer.proto").is_file()

with oemde_client.Client(sys.argv[1]) as client:
    session = client.create_session("installed", [(-5, 5)] * 2, max_evaluations=30, seed=1)
    told = []
    while not session.done:
        for candidate in session.ask(6):
            told.append(float(sum(v * v for v in candidate.x)))
            session.tell(candidate.id, told[-1])
    assert session.best.value == min(told)
    print(len(list(session.evaluations())))
"""


def run(*command, cwd=None):
    # A git hook's variables would point our git commands at the checkout.
    hidden = ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    env = {key: value for key, value in os.environ.items() if key not in hidden}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source distribution, as for a release."""
    folder = tmp_path_factory.mktemp("dist")
    run(find_uv_bin(), "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture
def git_url(tmp_path):
    """A repository of the files as they are now, committed or not."""
    need("git")
    repository = tmp_path / "repository"
    run("git", "init", repository, cwd=tmp_path)
    # The new repository lists the files, so that this also works in a copy of the project with no `.git`.
    listing = ("--work-tree", ROOT, "ls-files", "-z", "--others", "--exclude-standard")
    for name in run("git", "--git-dir", repository / ".git", *listing, cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for arguments in (["add", "."], [*identity, "commit", "--message", "Snapshot"]):
        run("git", *arguments, cwd=repository)
    return f"git+{repository.as_uri()}"


def assert_install_runs_a_session(folder, *requirements):
    python = folder / "venv/bin/python"
    run(find_uv_bin(), "venv", "--python", sys.executable, folder / "venv", cwd=folder)
    run(find_uv_bin(), "pip", "install", "--python", python, *requirements, cwd=folder)
    with Server(folder / "oemde.db", command=[str(folder / "venv/bin/oemde")]) as server:
        assert run(python, "-I", "-c", SESSION, server.address, cwd=folder).strip() == "30"


def test_install_from_a_wheel_runs_a_session(wheel, tmp_path):
    assert_install_runs_a_session(tmp_path, wheel, *PINNED)


def test_install_from_a_git_url_runs_a_session(git_url, tmp_path):
    assert_install_runs_a_session(tmp_path, git_url, *PINNED)


def test_lowest_declared_grpcio_and_protobuf_run_a_session(wheel, tmp_path):
    assert {"grpcio", "protobuf"} <= WIRE_MINIMUMS.keys()
    assert_install_runs_a_session(
        tmp_path, wheel, *(f"{name}=={lowest}" for name, lowest in WIRE_MINIMUMS.items())
    )


def test_highest_grpcio_and_protobuf_run_a_session(wheel, tmp_path):
    assert_install_runs_a_session(tmp_path, wheel, "--upgrade")
