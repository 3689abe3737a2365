"""The arithmetic of fronts against moocore, and the searches for several objectives."""

import math
import warnings

import moocore
import numpy as np
import pytest

from benchmarks.fronts.__main__ import main
from benchmarks.fronts.runs import run
from oemde_core import (
    Choice,
    Constraint,
    Integer,
    InvalidInputError,
    Objective,
    Optimizer,
    Real,
    history,
    minimize,
    objectives,
    pareto,
)
from oemde_core.algorithms.fronts.radial import RadialModel
from oemde_core.front import Front, difference
from oemde_core.outcomes import Score

BOTH = {"near": "minimize", "far": "minimize"}
BOX = [(-5, 5)] * 3
ALGORITHMS = ["oemde-plus", "oemde"]


def bowls(x):
    """The best designs lie on the line from (1, 1, 1) to (3, 1, 1)."""
    rest = float(((x[1:] - 1) ** 2).sum())
    return (x[0] - 1) ** 2 + rest, (x[0] - 3) ** 2 + rest


def share(front):
    return moocore.hypervolume([bowls(each.x[:3]) for each in front], ref=4.4) / (16 * (1.21 - 1 / 6))


@pytest.mark.parametrize("count", [2, 3, 5, 10])
def test_dominance_layers_and_the_kept_front_agree_with_moocore_through_ties(count):
    values = np.random.default_rng(count).integers(0, 9, (400, count)).astype(float)
    expected = moocore.is_nondominated(values, keep_weakly=True)
    assert (pareto.non_dominated(values) == expected).all()
    layers = moocore.pareto_rank(values)
    assert (pareto.layers(pareto.dominates(values, values)) == layers - layers.min()).all()

    front, stored = Front([math.inf] * count), {}
    for number, row in enumerate(values.tolist(), 1):
        before = front.slots.copy()
        front.add(number, Score(0.0, row[0], objectives=tuple(row)))
        left, joined = difference(before, front.slots)
        stored = {position: n for position, n in stored.items() if position not in left} | joined
    assert front.numbers() == list(stored.values()) == (np.flatnonzero(expected) + 1).tolist()


@pytest.mark.parametrize(("count", "error"), [(2, 1e-12), (3, 1e-12), (5, 0.03)])
def test_the_hypervolume_agrees_with_moocore(count, error):
    values = np.random.default_rng(1).random((80, count)) * np.logspace(0, 6, count)
    reference = 0.9 * np.logspace(0, 6, count)
    expected = moocore.hypervolume(values, ref=reference)
    assert pareto.hypervolume(values, reference) == pytest.approx(expected, rel=error)


def test_the_extremes_and_the_balanced_choice_do_not_depend_on_units():
    values = np.array([[0, 10], [1, 6], [3, 3], [10, 0]]) * [1e-9, 1e307]
    assert objectives.notable("ab", values) == {0: ["best a"], 3: ["best b"], 2: ["balanced"]}


@pytest.mark.parametrize("returned", [(1.0, 2.0), [1, 2], np.ones(2), {"mass": 1, "sag": 2}])
def test_two_numbers_with_no_objectives_are_refused_with_what_to_write(returned):
    with pytest.raises(InvalidInputError, match=r"write objectives=\{'(first|mass)': 'minimize', '"):
        minimize(lambda _: returned, BOX, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": ["a", "b"]}, "must be a dict"),
        ({"objectives": {"a": "minimize"}}, "2 to 10 objectives, got 1"),
        ({"objectives": {"a": "minimize", "b": "maximise"}}, "objectives.b: goal"),
        ({"objectives": BOTH, "goal": "maximize"}, "each of them has its own goal"),
        ({"objectives": BOTH, "target": 1}, "give them thresholds"),
        ({"objectives": BOTH, "algorithm": "ujade"}, "use oemde-plus or oemde"),
    ],
)
def test_objectives_that_make_no_problem_are_refused(options, message):
    with pytest.raises(InvalidInputError, match=message):
        Optimizer(BOX, 5, **options)


def test_each_output_gets_the_kernel_that_predicts_it():
    def outputs(points):
        kinks, bowl = np.abs(points - 0.1).sum(axis=1), (points.sum(axis=1) - 0.2) ** 2
        return np.column_stack([kinks, 1e9 * bowl])

    rng = np.random.default_rng(1)
    points, others = rng.uniform(-1, 1, (60, 4)), rng.uniform(-0.7, 0.7, (50, 4))
    points = points[np.linalg.norm(points - points[0], axis=1).argsort()]
    errors = np.abs(RadialModel(points, outputs(points), 30).predict(others) - outputs(others)).mean(axis=0)
    assert (errors < [0.08, 1e6]).all()


@pytest.mark.parametrize(
    ("options", "budget", "least"),
    [
        ({}, 60, 0.95),
        ({"algorithm": "oemde"}, 600, 0.85),
        ({"algorithm": "oemde", "schedule": "steady"}, 600, 0.85),
    ],
)
def test_a_search_finds_the_whole_trade_off(options, budget, least):
    result = minimize(bowls, BOX, budget, objectives=BOTH, seed=1, **options)
    assert result.success
    assert share(result.front) > least


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_units_and_signs_of_the_objectives_change_no_point(algorithm):
    def points(goal, factors):
        goals = {"near": "minimize", "far": goal}
        result = minimize(
            lambda x: np.multiply(bowls(x), factors), BOX, 40, objectives=goals, seed=1, algorithm=algorithm
        )
        return [each.x.tolist() for each in result.front]

    assert points("minimize", [1, 1]) == points("maximize", [2.0**-60, -(2.0**70)])


def test_the_search_turns_to_what_lies_within_the_thresholds():
    goals = {"near": Objective(threshold=1.2), "far": Objective(threshold=1.2)}
    front = minimize(bowls, BOX, 60, objectives=goals, seed=1).front
    assert len(front) > 15
    assert all(max(each.metrics.values()) <= 1.2 for each in front)
    nothing = minimize(bowls, BOX, 15, objectives={**goals, "far": Objective(threshold=-1)}, seed=1)
    assert (nothing.success, nothing.front) == (False, [])
    assert "thresholds" in nothing.message


def test_the_search_takes_choices_integers_conditions_limits_and_crashes_together():
    space = {
        "x": Real(-5, 5),
        "n": Integer(-5, 5),
        "kind": Choice(["a", "b", "c", "d"]),
        "extra": Real(0, 1, when="kind == 'a'"),
    }

    def simulate(p):
        if p["x"] < -2:
            return math.nan
        cost = (p["n"] - 2) ** 2 + {"a": 2, "b": 3, "c": 0, "d": 1}[p["kind"]] + p.get("extra", 0)
        return {"near": (p["x"] - 1) ** 2 + cost, "far": (p["x"] - 3) ** 2 + cost, "x": p["x"]}

    result = minimize(simulate, space, 80, objectives=BOTH, constraints={"x": Constraint(max=2.5)}, seed=1)
    along = [each.params["x"] for each in result.front if (each.params["n"], each.params["kind"]) == (2, "c")]
    assert len(along) > 20
    assert (min(along), max(along)) == pytest.approx((1, 2.5), abs=0.1)


@pytest.mark.parametrize("rule", ["x1 + x2 == 2", "x1 + x2 >= 2"])
def test_the_search_finds_a_front_that_lies_on_a_rule(rule):
    front = minimize(bowls, BOX, 60, objectives=BOTH, parameter_constraints=[rule], seed=1).front
    assert share(front) > 0.95


def test_workers_that_ask_at_once_get_points_for_different_gaps_after_a_warm_start():
    optimizer = Optimizer(BOX, 100, objectives=BOTH, seed=1)
    for x in [*np.random.default_rng(1).uniform(-5, 5, (20, 3)), np.ones(3), np.array([3.0, 1, 1])]:
        optimizer.add(x, bowls(x))
    for candidate in optimizer.ask(16):
        optimizer.tell(candidate.id, bowls(candidate.x))
    assert share(optimizer.front) > 0.92


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    "function",
    [
        lambda x: (1.0, 1.0),
        lambda x: (x[0], 0.0),
        lambda x: (1.7e308 * np.sign(x[0]), x[1] / 5 * -1.7e308),
        lambda x: (1e-300 * x[0], 1e10 if x[1] > 0 else -x[0]),
        lambda x: (math.nan, 0),
    ],
)
def test_flat_vast_and_failing_objectives_spend_the_budget_with_no_warning(algorithm, function):
    with warnings.catch_warnings(action="error"):
        assert minimize(function, BOX, 30, objectives=BOTH, seed=1, algorithm=algorithm).nfev == 30


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_small_space_is_used_up_and_gives_its_exact_front(algorithm):
    result = minimize(
        bowls, [Integer(0, 4), Integer(0, 2)], 100, objectives=BOTH, seed=1, algorithm=algorithm
    )
    assert (result.stop_reason, result.nfev) == ("exhausted", 15)
    assert [each.x.tolist() for each in result.front] == [[1, 1], [2, 1], [3, 1]]


def test_a_local_optimizer_that_forgets_old_points_keeps_those_of_its_front(monkeypatch):
    monkeypatch.setattr(history, "_MAX_COORDINATES", 30)
    optimizer = Optimizer(BOX, 60, objectives=BOTH, algorithm="oemde", seed=1)
    for x in np.linspace([1, 1, 1], [3, 1, 1], 5):
        optimizer.add(x, bowls(x))
    while candidates := optimizer.ask():
        optimizer.tell(candidates[0].id, (9, 9))
    assert len(optimizer.evaluations()) < 15
    assert len(optimizer.front) == 5


def test_the_benchmark_prints_its_table_and_repeats_no_run(tmp_path, capsys):
    results = tmp_path / "results.jsonl"
    command = ["--problems", "truss", "crashes", "--budgets", "8", "--seeds", "1", "--results", str(results)]
    for _ in range(2):
        main([*command, "--solvers", "oemde-plus", "gde3", "tpe"])
    assert len(results.read_text().splitlines()) == 6
    assert "| | gde3, 8·D | oemde-plus, 8·D | tpe, 8·D |" in " ".join(capsys.readouterr().out.split())


def test_32_workers_find_more_than_nsga2_in_the_same_time():
    ours, theirs = (next(run(solver, "crashes", 32, [30], 1)).share for solver in ("oemde-plus", "nsga2"))
    assert ours > theirs + 0.05
