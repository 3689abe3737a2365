"""`oemde run` and `oemde create`, as processes that are interrupted and killed."""

import json
import os
import signal

import pytest

from oemde_cli import options
from oemde_client import Client, InvalidInputError
from tests.runner.processes import STUBBORN, alive, lines, running
from tests.support import oemde, until


def test_check_shows_what_was_read_and_makes_no_session(write, tmp_path):
    done = oemde("run", write(), "--check", cwd=tmp_path)

    assert (done.returncode, done.stderr) == (0, "")
    assert "objective = 0.5\n" in done.stdout
    assert not (tmp_path / "oemde.db").exists()


def test_create_needs_no_simulator_and_run_names_the_missing_one(write, server, tmp_path):
    path = write()
    (tmp_path / "sim.sh").unlink()

    created = oemde("create", path, "--server", server.address, "--json")
    refused = oemde("run", path, cwd=tmp_path)

    assert json.loads(created.stdout).items() >= {"state": "running", "evaluations": 0, "best": None}.items()
    assert refused.returncode == 1
    assert refused.stderr.startswith(f"oemde: {path}: simulation.files: there is no ")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupt_ends_every_process_and_gives_candidates_back(
    write, server, client, name, tmp_path, number
):
    with running(write(STUBBORN), "--server", server.address, "--workers", "2") as process:
        until(lambda: len(alive(tmp_path)) == 4)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 130

    until(lambda: not alive(tmp_path), 20)
    assert [e.state for e in client.session(name).evaluations(unfinished=True)] == ["waiting"] * 2


def test_simulator_signalled_with_the_whole_job_is_no_failure(write, server, client, name, tmp_path):
    path = write('echo $$ >> "$HERE/pids"; exec sleep 200', top="max_consecutive_failures = 5")
    with running(path, "--server", server.address) as process:
        os.kill(until(lambda: alive(tmp_path))[0], signal.SIGTERM)
        until(lambda: not alive(tmp_path))
        process.terminate()
        assert process.wait() == 130

    assert client.session(name).status().evaluations == 0


def test_killed_run_leaves_no_simulator_and_resumes_with_no_server(write, tmp_path):
    script = f"""echo "$1" >> "$HERE/runs"
    if [ $(wc -l < "$HERE/runs") = 5 ]; then {STUBBORN} fi; echo "f = $1" """
    with running(write(script)):
        until(lambda: len(alive(tmp_path)) == 2)
    until(lambda: not alive(tmp_path), 20)

    done = oemde("run", "study.toml", "--json", cwd=tmp_path)

    assert json.loads(done.stdout).items() >= {"state": "finished", "evaluations": 20, "failed": 0}.items()
    runs = lines(tmp_path / "runs")
    assert (len(runs), len(set(runs))) == (21, 20)
    assert runs[5] == runs[4]  # taken up first, with no wait for its lease
    kept = [json.loads(path.read_text()) for path in tmp_path.glob("oemde-runs/*/*/params.json")]
    assert {params["x"] for params in kept} == {min(map(float, runs))}  # only tries of the best


def test_result_that_never_reached_the_server_is_told_by_the_next_run(write, study, own_server, tmp_path):
    script = 'echo "$1" >> "$HERE/runs"; until [ -e "$HERE/go" ]; do sleep 0.1; done; echo "f = $1"'
    with running(write(script, 4), "--server", own_server.address):
        until(lambda: lines(tmp_path / "runs"))
        own_server.kill()
        (tmp_path / "go").touch()
        until(lambda: any(p.read_text().endswith("}") for p in tmp_path.glob("*/*/*/oemde-result.json")))
    own_server.start()

    with Client(own_server.address, connect_seconds=30) as client:
        assert study(script, 4).run(client).evaluations == len(lines(tmp_path / "runs")) == 4


def test_run_stops_after_its_time_with_every_result_kept_and_resumes(write, study, server, client, tmp_path):
    script = 'echo "$1" >> "$HERE/runs"; [ -e "$HERE/quick" ] || sleep 1.1; echo "f = $1"'
    path = write(script, 8)

    done = oemde("run", path, "--server", server.address, "--max-time", "1s", "--json", cwd=tmp_path)

    expected = {"state": "running", "evaluations": 1, "running": 0}
    assert (done.returncode, json.loads(done.stdout).items() >= expected.items()) == (0, True)
    assert "the same command resumes" in done.stderr
    (tmp_path / "quick").touch()
    assert study(script, 8).run(client).evaluations == len(lines(tmp_path / "runs")) == 8


def test_time_is_read_with_units_or_as_a_clock_and_never_guessed():
    for text, seconds in {"90s": 90, "1.5H": 5400, "1h 30m": 5400, "2d": 172800, "07:30:05": 27005}.items():
        assert options.seconds("--max-time", text) == seconds
    for text in ("", "90", "7:30", "-1h", "1,5h", "5ms", "1h30", "1-12:00:00"):
        with pytest.raises(InvalidInputError, match="--max-time takes a time such as"):
            options.seconds("--max-time", text)
