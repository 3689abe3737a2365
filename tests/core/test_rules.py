"""No candidate breaks a parameter constraint."""

import json
import math

import numpy as np
import pytest

from oemde_core import Choice, Constraint, Integer, InvalidInputError, Optimizer, Problem, Real, minimize
from oemde_core.algorithms import ALGORITHMS
from oemde_core.rules.projection import Effort

SIX = dict.fromkeys("abcdef", (0, 1))
SIZES = [22, 4.7, 10, 47, 1, 2.2]

#: A space, its rules, and the same rules in Python.
CASES = {
    "sum": (SIX, ["a + b + c + d + e + f <= 1"], lambda p: sum(p.values()) <= 1),
    "fractions": (SIX, ["a + b + c + d + e + f == 1"], lambda p: abs(sum(p.values()) - 1) < 1e-10),
    "a millionth": (SIX, ["a + b + c + d + e + f <= 0.3"], lambda p: sum(p.values()) <= 0.3),
    "ordered": (
        {f"t{i}": (0, 1) for i in range(10)},
        [" < ".join(f"t{i}" for i in range(10))],
        lambda p: (np.diff([*p.values()]) > 0).all(),
    ),
    "steps": (
        dict.fromkeys("abc", Real(0, 1, step=0.05)),
        ["a + b + c == 1"],
        lambda p: sum(round(20 * v) for v in p.values()) == 20 and all(v == round(v, 2) for v in p.values()),
    ),
    "integers": (
        dict.fromkeys("abcd", Integer(0, 50)),
        ["a + b + 2 * c == 100", "d > a"],
        lambda p: p["a"] + p["b"] + 2 * p["c"] == 100 and p["d"] > p["a"],
    ),
    "coins": (
        dict.fromkeys("abcd", Integer(0, 50)),
        ["13 * a + 17 * b + 23 * c + 29 * d == 1000"],
        lambda p: np.dot([*p.values()], [13, 17, 23, 29]) == 1000,
    ),
    "circle": (SIX, ["a^2 + b^2 == 0.5"], lambda p: abs(p["a"] ** 2 + p["b"] ** 2 - 0.5) < 1e-10),
    "log": (
        {"r": Real(1, 1e6, log=True), "c": Real(1e-12, 1e-6, log=True), "n": Choice(SIZES)},
        ["1e-4 <= r * c * n <= 2e-4"],
        lambda p: 1e-4 <= p["r"] * p["c"] * p["n"] <= 2e-4,
    ),
    "either": (
        {"kind": Choice(["steel", "wood"]), "t": (0, 10), "h": Real(0, 5, when="kind == 'wood'")},
        ["kind == 'steel' or t >= 9", "t + h <= 10"],
        lambda p: p["kind"] == "steel" or (p["t"] >= 9 and p["t"] + p["h"] <= 10),
    ),
}


def bowl(params):
    return sum((value - 0.3) ** 2 for value in params.values() if not isinstance(value, str))


def run(optimizer, function=bowl):
    seen = []
    while candidates := optimizer.ask(3):
        for candidate in candidates:
            seen.append(candidate.params)
            optimizer.tell(candidate.id, function(candidate.params))
    return seen


def check_keeps_rules(case, algorithm):
    space, rules, holds = CASES[case]
    seen = run(Optimizer(space, 36, parameter_constraints=rules, algorithm=algorithm, seed=1))
    assert [params for params in seen if not holds(params)] == []
    assert len({tuple(params.items()) for params in seen}) == len(seen) == 36


@pytest.mark.parametrize("algorithm", ["oemde-plus", "oemde"])
@pytest.mark.parametrize("case", CASES)
def test_the_whole_budget_goes_to_distinct_points_that_keep_the_rules(case, algorithm):
    check_keeps_rules(case, algorithm)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_keeps_an_equality(algorithm):
    check_keeps_rules("fractions", algorithm)


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_an_optimum_on_a_rule_is_found(relation):
    wanted = np.array([0.45, 0.35, 0.25, 0.15, 0.05, 0.05])
    rule = " + ".join(f"x{index}" for index in range(6)) + f" {relation} 1"
    result = minimize(
        lambda x: float(((x - wanted) ** 2).sum()), [(0, 1)] * 6, 200, parameter_constraints=[rule], seed=1
    )
    assert result.fun == pytest.approx(0.015, abs=1e-3)


def test_a_small_region_of_a_grid_is_used_up_exactly():
    optimizer = Optimizer(
        dict.fromkeys("ab", Integer(0, 9)), 50, parameter_constraints=["a + b <= 2"], seed=1
    )
    assert len(run(optimizer)) == 6
    assert optimizer.stop_reason == "exhausted"


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (["a <= 0.9", "a + b >= 3"], "no point within the bounds keeps 'a \\+ b >= 3'\\."),
        (["a >= 0.6", "a + b <= 0.5", "c < 1"], "keeps 'a \\+ b <= 0.5' together with 'a >= 0.6'"),
        (["a * b > 2"], "keeps 'a \\* b > 2'"),
        (["a + b"], "is not a condition"),
        (["a < 1", "aa < 1"], r"parameter_constraints\[1\].*'a'"),
        ("a < 1", "must be a list"),
    ],
)
def test_rules_that_leave_nothing_or_mean_nothing_are_refused_by_name(rules, message):
    with pytest.raises(InvalidInputError, match=message):
        Optimizer(SIX, 9, parameter_constraints=rules)


@pytest.mark.slow
def test_the_largest_rules_that_leave_nothing_are_refused_with_a_bounded_effort(monkeypatch):
    spent, spend = [], Effort.spend
    monkeypatch.setattr(Effort, "spend", lambda self, units: spent.append(units) or spend(self, units))
    rules = [f"x{index} < x{index + 1}" for index in range(199)]
    with pytest.raises(InvalidInputError, match="keeps 'x150 < x151' together with the 150 before it"):
        Optimizer([Integer(0, 150)] * 200, 9, parameter_constraints=rules)
    assert sum(spent) < 260_000  # each unit is counted for its repair, and again for the whole search


def test_an_added_point_or_a_start_that_breaks_a_rule_is_refused():
    optimizer = Optimizer({"a": (0, 1), "b": (0, 1)}, 9, parameter_constraints=["a + b <= 0.3"])
    assert optimizer.add({"a": 0.1, "b": 0.2}, 1.0)
    with pytest.raises(InvalidInputError, match=r"breaks .*'a \+ b <= 0.3', with a = 0.2, b = 0.2"):
        optimizer.add({"a": 0.2, "b": 0.2})
    with pytest.raises(InvalidInputError, match=r"start.*breaks"):
        Optimizer({"a": Real(0, 1, start=0.5), "b": (0, 1)}, 9, parameter_constraints=["a + b <= 0.3"])


def test_a_missing_start_moves_to_keep_the_rules():
    space = {"a": Real(0, 1, start=0.9), "b": (0, 1)}
    (first,) = Optimizer(space, 9, parameter_constraints=["a + b == 1"]).ask()
    assert first.params == {"a": 0.9, "b": 0.1}


def test_a_saved_search_with_rules_goes_on_with_the_same_points():
    optimizer = Optimizer(SIX, 30, parameter_constraints=CASES["fractions"][1], seed=1)
    for _ in range(15):
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, bowl(candidate.params))
    assert run(Optimizer.from_state(json.loads(json.dumps(optimizer.state())))) == run(optimizer)


@pytest.mark.parametrize(
    ("constraint", "inside", "outside"),
    [
        (Constraint(min=1, max=1), math.nextafter(1, 2), 1.001),
        (Constraint(min=0, max=0), -1e-5, -1e-3),
        (Constraint(min=1e-9, max=1e-9), 1.00001e-9, 2e-9),
        (Constraint(min=1, max=1, tolerance=0), 1, math.nextafter(1, 2)),
        (Constraint(max=1, tolerance=0.5), 1.5, 1.6),
        (Constraint(max=1), 1, math.nextafter(1, 2)),
    ],
)
def test_a_metric_may_miss_its_bound_by_the_tolerance(constraint, inside, outside):
    problem = Problem.from_plain(Problem.of(SIX, {"constraints": {"m": constraint}}).to_plain())
    assert problem.score(problem.outcome(0, {"m": inside})).violation == 0
    assert problem.score(problem.outcome(0, {"m": outside})).violation > 0


def test_an_equality_that_was_stored_with_no_tolerance_stays_exact_and_can_be_joined():
    asked = Problem.of(SIX, {"constraints": {"m": Constraint(min=1, max=1)}})
    plain = asked.to_plain()
    del plain["constraints"][0]["tolerance"]
    stored = Problem.from_plain(plain)
    assert stored.constraints["m"].tolerance == 0
    assert list(stored.differences(asked)) == []


def test_the_linearised_rules_are_the_planes_of_linear_ones_in_the_cube():
    space = {"a": (0, 4), "n": Integer(0, 9), "b": (0, 1), "c": (0, 1)}
    cube = Problem.of(space, {"parameter_constraints": ["a + n <= 7", "b == c"]}).cube
    point = cube.encode(np.array([1, 3, 1, 1.0]))
    excess, normals = cube.linearised(point)
    on_the_plane = cube.encode(np.array([2, 5, 0.2, 0.2]))
    assert excess + (on_the_plane - point) @ normals == pytest.approx([0, 0, 0], abs=1e-6)
    beyond = cube.encode(np.array([2, 6, 0.2, 0.3]))
    assert (excess + (beyond - point) @ normals > 0).tolist() == [True, False, True]


def test_a_choice_whose_rules_are_tight_gets_its_share_of_the_random_points():
    space = {"blend": Choice([False, True]), **dict.fromkeys("ab", Real(0, 1, when="blend"))}
    cube = Problem.of(space, {"parameter_constraints": ["a + b == 1"]}).cube
    points = cube.sample(np.random.default_rng(1), 40)
    assert cube.allows(points).all()
    assert 12 <= cube.decode(points)[:, 0].sum() <= 28
