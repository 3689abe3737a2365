"""Studies run from Python, against a real server, with real programs."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from oemde_client import OemdeError, ProblemMismatchError
from oemde_client.runner import Study
from tests.runner.processes import STUBBORN, alive, lines
from tests.support import ROOT, need, until

COUNTED = 'echo "$1" >> "$HERE/runs"\n'
WORKS = 'echo "f = $1"'
DEFAULT, GENERATIONAL = "", 'algorithm = "oemde"'


def test_rerun_resumes_and_a_larger_budget_carries_on(study, client, tmp_path):
    for budget in (10, 10, 25, 15):
        status = study(COUNTED + WORKS, budget).run(client, workers=3)

    assert status.evaluations == len(set(lines(tmp_path / "runs"))) == len(lines(tmp_path / "runs")) == 25
    assert status.best.value == status.best.params["x"]


def test_changed_problem_is_refused_and_a_changed_simulation_is_named(study, client, tmp_path, caplog):
    (tmp_path / "deck").write_text("{{x}}")
    study(budget=3).run(client)

    with pytest.raises(ProblemMismatchError, match=r"parameters\.x"):
        study(x="min = 0, max = 2").run(client)
    assert study(budget=4, simulation='templates = ["deck"]').run(client).evaluations == 4
    assert "changed since the last run: deck" in caplog.text


def test_crashes_are_retried_within_bounds_and_their_folders_kept(study, client, name, tmp_path):
    script = f"""{COUNTED}
    case $1 in 0.[6-9]*|1.0) echo 'mesh is tangled' >&2; exit 3;; esac
    mkdir "$HERE/once" 2>/dev/null && kill -SEGV $$
    {WORKS}"""
    runner = study(script, 16, simulation="retries = 1")
    runner.create(client).add_many(({"x": x}, None) for x in (0.25, 0.75))  # whatever the search does

    status = runner.run(client, workers=2)

    failed = [e for e in client.session(name).evaluations() if e.failure]
    assert failed
    assert all(e.params["x"] >= 0.6 and "status 3" in e.failure and "tangled" in e.failure for e in failed)
    assert len(lines(tmp_path / "runs")) == 16 + len(failed) + 1
    reasons = [path.read_text() for path in runner.folder.glob("*/oemde-failure.txt")]
    assert sum("signal 11" in reason for reason in reasons) == 1
    (best,) = [f for f in runner.folder.glob("*/") if not (f / "oemde-failure.txt").exists()]
    assert len(reasons) == 2 * len(failed) + 1
    assert (best / "stdout.txt").read_text() == f"f = {status.best.value}\n"


@pytest.mark.parametrize(
    ("top", "script", "budget", "workers", "reason"),
    [(DEFAULT, "echo g = 1", 30, 1, "15 tried.*label 'f =' is not in"),
     (DEFAULT, "echo g = 1", 3, 8, "label"),
     (DEFAULT, "echo no licence >&2; exit 1", 20, 4, "no licence"),
     (GENERATIONAL, "echo g = 1", 24, 4, "6 tried.*label")],
)  # fmt: skip
def test_hopeless_study_costs_nothing_and_runs_once_mended(
    study, client, name, top, script, budget, workers, reason
):
    with pytest.raises(OemdeError, match=f"(?s)stopped early.*{reason}"):
        study(script, budget, top).run(client, workers)
    status = client.session(name).status()
    assert (status.evaluations, status.running) == (0, 0)

    status = study(WORKS, budget, top).run(client, workers)
    assert (status.evaluations, status.failed) == (budget, 0)


def test_hopeless_study_with_a_large_budget_stops_after_25_runs(study, client, name):
    with pytest.raises(OemdeError, match="25 tried"):
        study("echo g = 1", 5000).run(client)
    assert client.session(name).status().evaluations == 0


@pytest.mark.parametrize(("top", "failure"), [(DEFAULT, "echo diverged"), (GENERATIONAL, "exit 1")])
def test_study_that_starts_with_many_failures_goes_on_and_records_them(study, client, top, failure):
    script = f'{COUNTED}if [ $(wc -l < "$HERE/runs") -gt 24 ]; then {WORKS}; else {failure}; fi'

    status = study(script, 200, f"target = 2\n{top}").run(client)

    assert (status.stop_reason, status.failed) == ("target", 24)


def test_quick_failures_do_not_condemn_a_slow_success(study, client):
    script = f"""{COUNTED}
    if mkdir "$HERE/first"; then until [ $(wc -l < "$HERE/runs") -ge 13 ]; do sleep 0.1; done
    sleep 0.5; {WORKS}; fi"""

    assert study(script, 14).run(client, workers=2).failed == 13


def test_session_stopped_for_failures_runs_again_once_mended(study, client):
    top = "max_consecutive_failures = 3"
    assert study("exit 1", top=top).run(client).stop_reason == "failures"

    status = study(top=top).run(client)
    assert (status.evaluations, status.failed) == (20, 3)


def test_script_that_cannot_start_costs_nothing(write, client, name, tmp_path):
    path = write()
    path.write_text(path.read_text().replace('"sh", "sim.sh"', '"./sim.sh"'))
    (tmp_path / "sim.sh").chmod(0o755)

    with pytest.raises(OemdeError, match="#!/bin/sh"):
        Study(path, tmp_path / "runs").run(client)
    assert client.session(name).status().evaluations == 0


def test_time_out_leaves_nothing_running(study, tmp_path):
    trial = study(STUBBORN, simulation="timeout_seconds = 2").check()

    assert trial.failure.startswith("timed out after 2 s")
    assert lines(tmp_path / "pids")
    until(lambda: not alive(tmp_path), 20)


def test_result_lands_after_ten_megabytes_of_output(study, client):
    noise = "yes 'f = 1 still iterating' | head -n 250000; "
    script = f"{noise}{WORKS}; yes 'cleaning up the mesh' | head -n 250000; ({noise}) >&2"

    best = study(script, 1).run(client).best
    assert best.value == best.params["x"]


@pytest.mark.slow
def test_thousand_simulators_start_while_leases_are_renewed(study, client, monkeypatch, capfd):
    monkeypatch.setattr("oemde_client.runner.run.LEASE_SECONDS", 1.0)
    runner = study(WORKS, 1000, 'schedule = "steady"', simulation="keep_folders = true")

    status = runner.run(client, workers=8)

    assert (status.evaluations, status.failed) == (1000, 0)
    folders = [path.parent for path in runner.folder.glob("*/oemde-result.json")]
    assert len(folders) >= 1000
    assert all(len(lines(f / "stdout.txt")) == 1 and not lines(f / "stderr.txt") for f in folders)
    assert capfd.readouterr().err == ""


def test_unread_metric_is_left_out_and_the_value_stands(study, client, caplog):
    tables = '[metrics.mass]\nafter = "m ="\n[metrics.cost]\nafter = "c ="'

    assert study(f"{WORKS}; echo m = 4", 2, tables=tables).run(client).best.metrics == {"mass": 4}
    assert caplog.text.count("metrics.cost") == 1


def test_simulator_in_an_executor_is_ended_when_the_target_is_reached(study, client, tmp_path, monkeypatch):
    monkeypatch.setattr("oemde_client.runner.run.LEASE_SECONDS", 3.0)
    script = f"""if mkdir "$HERE/first"; then {STUBBORN} fi
    until [ -s "$HERE/pids" ]; do sleep 0.1; done; {WORKS}"""

    with ThreadPoolExecutor(2) as executor:
        status = study(script, top="target = 2").run(client, workers=2, executor=executor)

    assert (status.stop_reason, status.failed) == ("target", 0)
    until(lambda: not alive(tmp_path), 20)


@pytest.mark.slow
def test_fortran_program_that_crashes_and_hangs_is_optimised(client, tmp_path):
    need("gfortran")
    home = shutil.copytree(ROOT / "examples/fortran", tmp_path / "fortran")
    subprocess.run(["gfortran", "-o", "tank", "tank.f90"], cwd=home, check=True)
    runner = Study(home / "tank.toml", tmp_path / "runs")
    session = runner.create(client)
    session.add_many(({"width": side, "depth": side}, None) for side in (0.6, 4.9))  # a crash and a hang

    best = runner.run(client, workers=4).best

    assert best.value == pytest.approx(24, rel=1e-3)
    assert [*best.params.values(), best.metrics["height"]] == pytest.approx([2, 2, 2], rel=0.05)
    assert "D+02" in next(runner.folder.glob(f"{best.id}/stdout.txt")).read_text()
    failures = "\n".join(e.failure for e in session.evaluations() if e.failure)
    assert "too slender" in failures
    assert "timed out" in failures
