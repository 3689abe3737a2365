"""`oemde bench paper` in miniature."""

import json
import os
import signal
import subprocess
import sys

import distributed
import numpy as np
import pytest
from typer.testing import CliRunner

from oemde_cli.app import app
from oemde_cli.paper import journal, tables, text
from oemde_cli.paper.protocol import ALGORITHMS, Result, Rules, Run, perform
from oemde_core import OemdeError, algorithms, bbob, minimize
from tests.support import OEMDE, until

PUBLISHED = Rules("published", "5000", 1e-8, 6, "midpoint")
TINY = ["--settings=standard", "--dimensions=2", "--functions=2", "--algorithms=oemde,mde", "--budgets=50D"]


def paper(folder, *arguments):
    return CliRunner().invoke(app, ["bench", "paper", f"--output={folder}", *arguments])


def section(page, heading):
    """The rows of the table under a heading, by their first cell."""
    body = page.split(f"## {heading}")[1].split("\n## ")[0]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines() if line.startswith("|")
    )
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def invented(rules, function, **errors):
    return {
        Run(rules.of(name), 50, function, name, number): Result(error, 1, 0, [])
        for key, values in errors.items()
        for name in [key.replace("_", "-")]
        for number, error in enumerate(values, 1)
    }


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("rules", "box", "instance"),
    [
        (Rules("standard", "67D", 1e-8, 6, "midpoint"), (-5, 5), 1),
        (Rules("published", "201", 1e-8, 7, "clip"), (-100, 100), 0),
        (Rules("off-centre", "201", 2000, 6, "resample"), (-50, 150), 0),  # it stops at the target
    ],
    ids=lambda value: getattr(value, "setting", ""),
)
def test_a_run_is_what_minimize_gives_with_no_reuse(algorithm, rules, box, instance, monkeypatch):
    # `noisy` is here to turn reuse off. The algorithm must not hear of it, or it would repeat points.
    configure = algorithms.configure
    monkeypatch.setattr(algorithms, "configure", lambda name, settings, *_: configure(name, settings))
    run, f, seen = Run(rules.of(algorithm), 3, 1, algorithm, 2), bbob.problem(1, 3, instance), []

    def error(x):
        (value,) = f([x])
        seen.append(value - f.optimum_value if instance else abs(value))
        return seen[-1]

    options = {"population": run.rules.population, "bound_handling": run.rules.bound_handling, "noisy": True}
    expected = minimize(error, [box] * 3, 201, algorithm=algorithm, seed=201, target=rules.target, **options)
    result = perform(run)
    assert (result.error, result.evaluations) == (expected.fun, expected.nfev)
    curve = [result.curve[step] for step in (0, 25, 50)]
    assert curve == pytest.approx([seen[0], min(seen[:101]), min(seen)], rel=1e-3)


@pytest.mark.slow
def test_the_miniature_writes_results_tables_and_plots(tmp_path):
    narrow = "--dimensions=50", "--functions=1,21", "--runs=2", "--budgets=40,1D", "--workers=2"
    done = paper(tmp_path, *narrow, "--settings=published")
    assert done.exit_code == 0, (done.output, done.exception)
    assert "264/264 runs" in done.stderr  # 2 functions, 2 runs, 2 budgets, 8 × 4 kinds of handling + 1
    assert "of processor time" in done.stderr
    assert done.stdout == (tmp_path / "report.md").read_text(encoding="utf-8")
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 8
    assert len(section(done.stdout, "Summary")) == len(section(done.stdout, "Distance")) == 8

    row = section(done.stdout, "published, 40 evaluations, clip, D = 50")["f21"]
    assert list(row) == ["f", *ALGORITHMS[:-1], "centre", "oemde-plus"]
    raw = map(json.loads, (tmp_path / "runs/oemde.jsonl").read_text().splitlines())
    errors = [
        r["error"] for r in raw if (r["function"], r["budget"], r["bound_handling"]) == (21, "40", "clip")
    ]
    assert row["oemde"] == f"{np.mean(errors):.2e} ± {np.std(errors, ddof=1):.2e} [4.29e+02]"
    assert row["centre"].startswith(f"{bbob.problem(21, 50, 0)(np.zeros(50)):.2e}")
    assert "±" in row["oemde-plus"]


def test_signs_and_their_summary_are_from_the_side_of_oemde():
    middle, high = np.arange(10.0, 16), np.arange(1e3, 1006)
    results = invented(PUBLISHED, 1, oemde=middle, emde=high, ode=middle + 0.5, oemde_plus=middle / 100)
    results |= invented(PUBLISHED, 2, oemde=middle * 1e-10, emde=middle * 1e-12)  # both within the target
    page = text.report(tables.collect(results))
    (row,) = section(page, "Summary").values()
    assert list(row.values())[1:] == ["1/1/0 [2/0/0]", "0/1/0 [0/1/0]", "2/0/0", "0/0/1"]
    assert section(page, "published, 5000")["f2"]["oemde-plus"] == "not run"


def test_readings_are_ranked_on_the_cells_that_they_share():
    results = invented(PUBLISHED, 1, oemde=[6.0]) | invented(PUBLISHED, 2, oemde=[5.1e7])
    results |= invented(PUBLISHED._replace(bound_handling="clip"), 1, oemde=[12_000.0])
    page = text.report(tables.collect(results))
    assert [row["all"] for row in section(page, "Distance").values()] == ["20", "100"]
    assert "Closest: published, 5000 evaluations, clip." in page
    assert "### With" not in page

    results |= invented(PUBLISHED._replace(budget="5000D"), 3, oemde=[1.2e6])
    page = text.report(tables.collect(results))
    assert "cannot all be ranked" in page
    assert "Closest: published, 5000 evaluations, clip." in page.split("### With 5000 evaluations")[1]


def test_the_cells_where_oemde_plus_is_not_below_the_published_mean_are_listed():
    results = invented(PUBLISHED, 1, oemde_plus=[599.0]) | invented(PUBLISHED, 21, oemde_plus=[420.0, 440.0])
    page = text.report(tables.collect(results))
    assert "below in 1 of 2 cells" in page
    assert list(section(page, "`oemde-plus`")["50"].values()) == ["50", "f21", "4.300e+02", "4.29e+02"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_an_interruption_leaves_no_worker_and_loses_no_finished_run(tmp_path, stop):
    endless = "--budgets=50D,999999999", "--algorithms=mde", "--runs=1", "--workers=1"
    command = [*OEMDE, "bench", "paper", f"--output={tmp_path}", *TINY, *endless, "--dimensions=9"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            until(lambda: journal.load(tmp_path), 200)
            process.send_signal(stop)
            errors = process.communicate(timeout=60)[1]  # a worker that lived on would hold the pipe open
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    if stop == signal.SIGINT:
        assert (process.returncode, "the same command resumes" in errors) == (130, True)
        assert "Traceback" not in errors
    assert "1 of 1 runs are done" in paper(tmp_path, *TINY, *endless[1:], "--dimensions=9").stderr


def test_a_cluster_resumes_after_a_torn_line_with_the_results_of_a_local_run(tmp_path):
    rules = Rules("standard", "50D", 1e-8, 6, "midpoint")
    runs = [Run(rules, 2, 2, name, number) for name in ("oemde", "mde") for number in (1, 2)]
    (tmp_path / "runs").mkdir()
    journal.append(tmp_path, runs[0], kept := Result(123.0, 100, 0.0, []))
    with (tmp_path / "runs/oemde.jsonl").open("a") as file:
        file.write('{"setting": "stand')
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", scheduler_kwargs=http, **options
    ) as cluster:
        done = paper(tmp_path, *TINY, "--runs=2", f"--dask={cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count >= 3
    assert "1 of 4 runs are done" in done.stderr
    assert "oemde.jsonl:2 is not a whole result" in done.stderr
    errors = {run: result.error for run, result in journal.load(tmp_path).items()}
    assert errors == {runs[0]: kept.error} | {run: perform(run).error for run in runs[1:]}


def test_an_estimate_writes_nothing(tmp_path):
    done = paper(tmp_path / "out", *TINY, "--estimate", "--workers=1")
    assert "the other 60 need about" in done.stderr
    assert (done.exit_code, done.stdout, list(tmp_path.iterdir())) == (0, "", [])


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--settings=paper", "each of --settings must be one of standard"),
        ("--algorithms=jade", "each of --algorithms must be one of oemde"),
        ("--budgets=0", "--budgets takes counts"),
        ("--bound-handling=none", "must be one of midpoint"),
        ("--dimensions=1", "--dimensions takes numbers from 2 to 1000"),
        ("--population=5", "oemde: population must be at least 6"),
        ("--target=0", "--target must be above 0"),
        ("--report", "there are no results in"),
        (f"--output={__file__}", "cannot keep results in"),
    ],
)
def test_bad_input_is_named_before_anything_runs(tmp_path, argument, message):
    error = paper(tmp_path, *TINY, argument).exception
    assert isinstance(error, OemdeError)
    assert message in str(error)
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    assert 'pip install "scipy>=1.13" "matplotlib>=3.8"' in str(paper(tmp_path, *TINY).exception)
