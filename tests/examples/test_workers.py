"""The Node.js and C++ workers, each held to the same promises."""

import fcntl
import shutil
import subprocess
from pathlib import Path

import pytest

from oemde_core import Real
from tests.examples.relay import Relay
from tests.support import need

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
SPACE = {"x": Real(-2, 2), "y": Real(-2, 2)}
PROTO = "proto/oemde/v1/optimizer.proto"


def build_node(folder):
    need("node")
    need("npm")
    example = folder / "examples/node"
    if not (example / "node_modules").exists():
        # A copy with the .proto and nothing else of ours.
        shutil.copytree(
            ROOT / "examples/node", example, ignore=shutil.ignore_patterns("node_modules"), dirs_exist_ok=True
        )
        (folder / PROTO).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / PROTO, folder / PROTO)
        subprocess.run(
            ["npm", "install", "--no-audit", "--no-fund", "--ignore-scripts"], cwd=example, check=True
        )
    return ["node", example / "worker.js"]


def build_cpp(folder):
    for program in ("make", "g++", "pkg-config", "protoc", "grpc_cpp_plugin"):
        need(program)
    subprocess.run(["make", "-C", ROOT / "examples/cpp", f"BUILD={folder}"], check=True)
    return [folder / "worker"]


@pytest.fixture(scope="module", params=[build_node, build_cpp], ids=["node", "cpp"])
def worker(request, tmp_path_factory):
    """The command of a worker, built once for all of pytest-xdist's processes."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if hasattr(request.config, "workerinput") else base) / request.param.__name__
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return request.param(folder)


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_worker_creates_a_session_and_finishes_it_with_true_values(worker, server, client, name):
    done = run(*worker, server.address, name, "0")

    assert done.returncode == 0, done.stderr
    session = client.session(name)
    history = list(session.evaluations())
    assert session.done
    assert len(history) == 300
    for evaluation in history:
        x, y = evaluation.x
        assert evaluation.value == pytest.approx((1 - x) ** 2 + 100 * (y - x * x) ** 2)
    assert float(done.stdout.split()[1]) == pytest.approx(session.best.value, rel=1e-5)


def test_worker_renews_its_lease_until_the_candidate_is_unwanted(worker, server, client, name):
    session = client.create_session(name, SPACE, max_evaluations=1, lease_seconds=0.3)

    with (
        Relay(server.address, lose=["RenewLeases"]) as relay,
        subprocess.Popen([*worker, relay.address, name, "3600"]) as process,
    ):
        try:
            # Five renewals, a third of the term apart, outlast the first term.
            renewals = [relay.renewals.get(timeout=60) for _ in range(5)]
            (lease,) = renewals[0][0].leases
            session.tell(lease.candidate_id, 7.0)
            assert process.wait(timeout=60) == 0  # it gave up its hour of simulation
        finally:
            process.kill()

    assert lease.attempt == 1
    for request, answer in renewals:
        assert list(request.leases) == [lease]
        assert not answer.lost_ids
        assert not answer.unwanted_ids
    assert [evaluation.value for evaluation in session.evaluations()] == [7.0]


def test_worker_repeats_calls_whose_answers_are_lost_and_strands_no_candidate(worker, server, client, name):
    # An ask repeated under a new id would strand a candidate for the hour of its lease.
    session = client.create_session(name, SPACE, max_evaluations=20, lease_seconds=3600)

    with Relay(server.address, lose=["CreateSession", "Ask", "Tell", "GetSession"]) as relay:
        done = run(*worker, relay.address, name, "0")

    assert done.returncode == 0, done.stderr
    assert not relay.to_lose
    assert session.done
    assert len(list(session.evaluations())) == 20


def test_worker_stops_with_the_reason_when_the_server_refuses(worker, server, client, name):
    client.create_session(name, {"x": Real(-2, 2), "y": Real(-3, 3)}, max_evaluations=20)

    done = run(*worker, server.address, name)

    assert done.returncode == 1
    assert name in done.stderr
