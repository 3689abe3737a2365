"""The efficiency benchmark in miniature."""

import contextlib
import math
import shutil

import cocoex
import numpy as np
import pytest

from benchmarks.efficiency import designs, local_peers, peers, realistic, solvers, suites, tables
from benchmarks.efficiency.__main__ import main
from benchmarks.efficiency.cells import CELLS
from benchmarks.efficiency.plan import Plan
from benchmarks.efficiency.problem import Clock, Finished, Problem
from benchmarks.efficiency.runs import Record
from oemde_core import Constraint, Real
from tests.support import need


def solve(name, problem, budget, workers=1):
    problem.budget = budget
    problem.clock = Clock(workers, budget, seed=1) if workers > 1 else None
    with contextlib.suppress(Finished):
        solvers.solver(name).solve(problem, budget, 1)
    return problem


def records(*reached, batch=""):
    """One function's runs by instance, with this many targets reached in each."""
    return {i: {1: Record([9] * count, 100, 1.0, 1, 50, batch)} for i, count in enumerate(reached, 11)}


@pytest.mark.slow
def test_command_reports_resumes_and_keeps_the_peers_runs(tmp_path, capsys):
    names = ["pycma", "scipy-de", "oemde"]
    command = ["--cells", "5x100", "--functions", "1", "--instances", "1-2", "--folder", str(tmp_path)]

    assert main([*command, "--solvers", *names, "--compare", "5x100"]) == 0

    text = (tmp_path / "table.md").read_text(encoding="utf-8")
    assert text == capsys.readouterr().out
    assert "| Function | pycma | scipy-de | oemde |" in text
    assert (tmp_path / "ecdf.png").read_bytes().startswith(b"\x89PNG")
    plan = Plan(tmp_path, ["5x100"], names, [1], [1, 2])
    found = plan.records("5x100")
    assert len(found["pycma"][1][1].hits) > len(found["scipy-de"][1][1].hits) > 0
    assert plan.tasks() == []
    next(tmp_path.glob("runs/5x100/pycma-*/f1-i2.json")).unlink()
    assert [(run.solver, run.instance) for (run,) in plan.tasks()] == [("pycma", 2)]


def test_change_to_the_core_gives_only_ours_a_new_version(tmp_path, monkeypatch):
    def versions():
        return {name: solvers.solver(name).version() for name in ("oemde-plus", "oemde", "pycma")}

    copy = shutil.copytree(solvers.oemde_core.__path__[0], tmp_path / "core")
    monkeypatch.setattr(solvers.oemde_core, "__file__", str(copy / "__init__.py"))
    before = versions()
    (copy / "algorithms" / "new.py").write_text("RATE = 1")

    assert [name for name, version in versions().items() if version != before[name]] == ["oemde-plus"]


def test_only_feasible_points_reach_targets_and_the_last_target_ends_the_run():
    problem = Problem(lambda x: (x[0], {"g": x[1]}), [Real(0, 99), Real(-1, 1)], 0, {"g": Constraint(max=0)})

    for point in ([0, 0.5], [math.nan, -1], [0.9, 0], [50, -1]):
        problem(point)
    with pytest.raises(Finished):
        problem([1e-8, -1])

    assert problem.hits == [3] * 11 + [5] * 40


def test_a_distorted_run_is_judged_by_the_truth_at_its_recommended_point():
    def problem():
        return Problem(lambda x: (x[0], {}), [Real(0, 9)] * 2, 0, truth=lambda x: x[1], noisy=True)

    misled, wise = problem(), problem()
    for point in ([2, 1e-9], [1, 0.9]):  # the second looks better, and is worse
        misled(point)
        wise(point)
    wise.favourite = np.array([2, 1e-9])
    misled.conclude()
    wise.conclude()

    assert (len(misled.hits), len(wise.hits)) == (11, 51)


def test_each_distortion_is_what_its_name_says():
    x = np.array([0.12345, 1, 2, 3, -1])
    base = realistic.exact(1, 5, 1)
    truth = base(x) - base.optimum + 1
    printed, deck, jitter, noisy, crashing = (
        getattr(realistic, kind)(1, 5, 1) for kind in ("printed", "deck", "jitter", "noisy", "crashing")
    )

    assert printed(x) == float(f"{truth:.5g}") != truth
    assert deck(x) == deck(x + 1e-5) != deck(x + 1e-3)
    assert jitter(x) == jitter(x) == pytest.approx(truth, rel=1e-3)
    assert jitter(x) != pytest.approx(jitter(x + 1e-12), rel=1e-7)
    assert np.std([noisy(x) for _ in range(500)]) == pytest.approx(0.05 * truth, rel=0.1)
    assert np.isnan([crashing(x) for _ in range(1000)]).mean() == pytest.approx(0.1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("design", designs.DESIGNS, ids=lambda design: design.outputs.__name__)
def test_each_design_has_its_published_optimum(design):
    def evaluate(x):
        cost, ratios = design.outputs(x)
        return cost / design.optimum, {str(index): ratio for index, ratio in enumerate(ratios)}

    limits = dict.fromkeys(evaluate(np.mean(design.bounds, axis=1))[1], Constraint(max=1 + 1e-7))
    problem = Problem(evaluate, [Real(*pair) for pair in design.bounds], 0, limits)
    problem.budget = 3000
    with pytest.raises(Finished):
        local_peers.slsqp(problem, 3000, 1)

    assert problem.best_seen == pytest.approx(1, abs=1e-5)


def test_optimum_from_the_observer_is_cocos():
    problem = suites.BBOB(7, 5, 11)

    with pytest.raises(Finished):
        problem(cocoex.BareProblem("bbob", 7, 5, 11).best_parameter())
    assert problem.hits == [1] * 51


@pytest.mark.parametrize(
    ("cell", "name"),
    [
        ("5x100", "lq-cma-es"),
        ("printed-5x200", "bobyqa"),
        ("deck-10x1000", "slsqp"),
        ("jitter-10x1000", "cobyla"),
        ("noisy-5x500", "lq-cma-es"),
        ("exact-5x50", "cobyqa"),
        ("designs", "cobyla"),
        ("designs", "slsqp"),
        ("100x100", "pycma"),
        ("640x20", "pycma-diagonal"),
        ("mixint", "scipy-de"),
        ("mixint", "oemde"),
        ("constrained", "scipy-de"),
        ("constrained", "oemde"),
        ("ngspice", "pycma"),
        ("ngspice", "pycma-lagrangian"),
        ("ngspice", "oemde"),
    ],
)
def test_solver_spends_its_budget_on_points_of_the_space(cell, name, monkeypatch):
    if cell == "ngspice":
        need("ngspice")
    problem = CELLS[cell].suite(3, CELLS[cell].dimension, 1)
    points, evaluate = [], problem.evaluate
    monkeypatch.setattr(problem, "evaluate", lambda x: points.append(x) or evaluate(x))

    solve(name, problem, 25)

    x = np.array(points)
    assert len(x) == problem.evaluations == 25
    assert (x >= [parameter.min for parameter in problem.space]).all()
    assert (x <= [parameter.max for parameter in problem.space]).all()
    assert (x[:, problem.integers] % 1 == 0).all()


def test_scipy_pays_once_for_a_points_objective_and_constraints():
    points = []

    def function(x):
        points.append(tuple(x))
        return x @ x, {"g": x[0]}

    problem = Problem(function, [Real(-5, 5)] * 2, 0, {"g": Constraint(max=0)})
    problem.budget = 100
    with pytest.raises(Finished):
        peers.scipy_de(problem, 100, 1)

    assert len(set(points)) == len(points) == 100


def test_steady_schedule_keeps_busy_the_workers_that_generations_leave_idle():
    steady, generational, pycma = (
        solve(name, suites.BBOB(15, 10, 1), 3000, workers=32) for name in ("oemde-steady", "oemde", "pycma")
    )

    assert steady.clock.now == generational.clock.now == pycma.clock.now == 3000 / 32
    assert steady.clock.busy_share > 0.95
    assert steady.evaluations == pytest.approx(3000, rel=0.1)
    assert generational.clock.busy_share < 12 / 32
    assert generational.evaluations < pycma.evaluations < steady.evaluations / 2


def test_bar_is_judged_on_the_instances_that_both_ran():
    def verdict(ours, pycma):
        return tables.verdicts(CELLS["20x100"], {"oemde-plus": ours, "pycma": pycma})[0][1:]

    assert verdict(records(17, 0), records(10)) == ("1.70 × (1)", True)
    assert verdict(records(15, 51), records(10)) == ("1.50 × (1)", False)
    assert verdict(records(15), {}) == ("-", None)


def test_times_from_different_commands_are_not_compared():
    results = {"oemde-plus": records(1, batch="today"), "lq-cma-es": records(1, batch="yesterday")}

    assert tables.verdicts(CELLS["time10"], results)[0][1:] == ("not timed together", None)
