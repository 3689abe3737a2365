"""A scheduler's signals, and runs that share a machine: nothing cut short counts, and nothing runs twice."""

import itertools
import os
import signal
from contextlib import suppress

import psutil
import pytest

from oemde_client.runner import presence
from oemde_client.runner.folders import Workspace
from tests.runner.processes import alive, lines, running
from tests.support import OEMDE, need, until

#: The first evaluation finishes. The others print an early value, and exit with STATUS at a signal.
CUT_SHORT = """trap 'exit STATUS' TERM USR1 XCPU
mkdir "$HERE/first" 2>/dev/null || [ -e "$HERE/quick" ] || {
    echo 'f = 0.001'; sleep 200 & echo $$ >> "$HERE/pids"; wait
}
echo 'f = 5'"""


@pytest.mark.parametrize(
    ("first", "number", "status"),
    [("simulators", signal.SIGTERM, 0), ("run", signal.SIGTERM, 1), ("simulators", signal.SIGUSR1, 0)],
)
def test_simulation_cut_short_with_its_job_is_neither_told_nor_found_later(
    write, study, server, client, name, tmp_path, first, number, status
):
    script = CUT_SHORT.replace("STATUS", str(status))
    with running(write(script, 5), "--server", server.address, "--workers", "2") as process:
        until(lambda: len(alive(tmp_path)) == 2 and client.session(name).status().evaluations)
        simulators = alive(tmp_path)
        for pid in [*simulators, process.pid] if first == "simulators" else [process.pid, *simulators]:
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        assert process.wait() == 130
    assert client.session(name).status().evaluations == 1

    (tmp_path / "quick").touch()
    study(script, 5).run(client)

    assert [e.value for e in client.session(name).evaluations()] == [5] * 5


def test_signal_that_misses_the_run_still_spoils_the_simulations(write, server, client, name, tmp_path):
    """As on a Dask worker's node, or when the run itself is signalled long after its simulators."""
    with running(write(CUT_SHORT.replace("STATUS", "0"), 2), "--server", server.address) as process:
        simulator = until(lambda: alive(tmp_path))[0]
        (tmp_path / "quick").touch()
        watchdog = next(child for child in psutil.Process(process.pid).children() if child.pid != simulator)
        os.kill(simulator, signal.SIGTERM)
        watchdog.terminate()
        assert process.wait() == 0

    assert [e.value for e in client.session(name).evaluations()] == [5, 5]


@pytest.mark.slow
def test_run_in_another_pid_namespace_leaves_a_live_runs_leases(write, server, client, name, tmp_path):
    need("unshare")
    script = 'echo "$1" >> "$HERE/runs"; until [ -e "$HERE/go" ]; do sleep 0.05; done; echo "f = $1"'
    path = write(script, 4)
    arguments = ["--server", server.address, "--workers", "2"]
    confined = ["unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc", *OEMDE]
    with running(path, *arguments) as outside:
        until(lambda: len(lines(tmp_path / "runs")) == 2)
        with running(path, *arguments, program=confined) as inside:
            until(lambda: len(lines(tmp_path / "runs")) == 4)
            (tmp_path / "go").touch()
            assert (outside.wait(), inside.wait()) == (0, 0)

    assert len(lines(tmp_path / "runs")) == len(set(lines(tmp_path / "runs"))) == 4


def test_result_waits_for_a_signal_that_comes_after_the_simulators_end(study, tmp_path, monkeypatch):
    monkeypatch.setattr("oemde_client.runner.interruption._UNUSUAL_SECONDS", 30.0)
    simulation = study('echo "f = 0.001"; echo $$ >> "$HERE/pids"')._simulation()
    looks_since_the_end = itertools.count()

    def signalled():
        return bool(lines(tmp_path / "pids")) and not alive(tmp_path) and next(looks_since_the_end) > 2

    assert simulation.evaluate({"x": 0.5}, Workspace(tmp_path / "runs", "1-a", 0), signalled) is None
    assert not list(tmp_path.glob("runs/*/*"))


@pytest.mark.parametrize(("view", "state"), [("same", "waiting"), ("other", "running")])
def test_free_lock_shows_a_dead_run_only_through_the_same_mount(
    client, name, tmp_path, monkeypatch, view, state
):
    session = client.create_session(name, [(0, 1)], 5)
    monkeypatch.setattr("oemde.mounts.view", lambda _: "same")
    with presence.announced(tmp_path) as run:
        session.ask(worker=f"{run}/1")
        presence.free_dead_leases(session, session._calls, tmp_path)
        assert session.status().running == 1
        (lock,) = tmp_path.iterdir()
    lock.touch()  # as a kill leaves it
    monkeypatch.setattr("oemde.mounts.view", lambda _: view)

    presence.free_dead_leases(session, session._calls, tmp_path)

    assert [e.state for e in session.evaluations(unfinished=True)] == [state]
