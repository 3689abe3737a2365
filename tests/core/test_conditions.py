"""Conditional parameters, and choices of numbers."""

import numpy as np
import pytest

from oemde_core import Choice, Integer, InvalidInputError, Optimizer, Problem, Real, minimize
from oemde_core.algorithms import ALGORITHMS

FINS = {
    "slots": Integer(1, 3, when="height >= 2"),  # before the parameter that it depends on
    "fin": Choice(["none", "plate"]),
    "height": Integer(1, 3, when="fin == 'plate'"),
}
SIZES = [22, 4.7, 10, 47, 1, 2.2, 100, 33, 15, 6.8]


def points(space, function, budget, **options):
    seen = []
    result = minimize(lambda p: seen.append(p) or function(p), space, budget, seed=1, **options)
    return seen, result


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_design_is_evaluated_once_with_only_the_parameters_that_apply(algorithm):
    seen, result = points(FINS, len, 50, algorithm=algorithm)
    designs = [{"fin": "none"}, {"fin": "plate", "height": 1}]
    designs += [{"slots": s, "fin": "plate", "height": h} for s in (1, 2, 3) for h in (2, 3)]
    assert sorted(map(repr, seen)) == sorted(map(repr, designs))
    assert result.stop_reason == "exhausted"


def test_the_search_refines_the_better_branch():
    space = {
        "kind": Choice(["rod", "tube"]),
        "d": Real(0, 1, when="kind == 'rod'"),
        "outer": Real(0, 1, when="kind == 'tube'"),
        "wall": Real(0, 1, when="kind == 'tube'"),
    }

    def mass(p):
        return 0.3 + p["d"] if "d" in p else (p["outer"] - 0.7) ** 2 + (p["wall"] - 0.2) ** 2

    assert points(space, mass, 120)[1].fun < 1e-3


def test_a_missing_start_is_the_centre_also_where_another_start_makes_it_apply():
    space = {**FINS, "fin": Choice(["none", "plate"], start="plate"), "size": Choice([5, 9, 1])}
    assert Optimizer(space, 9).ask()[0].params == {"slots": 2, "fin": "plate", "height": 2, "size": 5}


def test_added_points_that_differ_only_in_what_does_not_apply_are_one():
    optimizer = Optimizer(FINS, 9)
    assert optimizer.add({"fin": "none", "height": 3, "slots": 2}, 1.0)
    assert not optimizer.add({"fin": "none"}, 1.0)
    assert not optimizer.add([np.nan, 0, 2], 1.0)
    with pytest.raises(InvalidInputError, match="slots needs a value, since height >= 2"):
        optimizer.add({"fin": "plate", "height": 3}, 1.0)


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("fin == 'plat'", "plate"),
        ("fim == 'plate'", "fin"),
        ("slots > 1", "depends on itself"),
        ("1 < 2", "names no parameter"),
        (True, "must be text"),
    ],
)
def test_a_faulty_condition_is_refused(when, message):
    with pytest.raises(InvalidInputError, match=message):
        Optimizer({**FINS, "height": Integer(1, 3, when=when)}, 9)


def test_the_default_algorithm_searches_listed_numbers_as_it_would_their_ranks():
    ordered = sorted(SIZES)

    def error(sizes):
        return float((np.log(np.divide(sizes, [4.7, 47, 15])) ** 2).sum())

    by_size, _ = points(dict.fromkeys("abc", Choice(SIZES)), lambda p: error([*p.values()]), 25)
    by_rank, _ = points([Integer(0, 9)] * 3, lambda x: error(np.take(ordered, x.astype(int))), 25)
    assert [[ordered.index(size) for size in p.values()] for p in by_size] == [x.tolist() for x in by_rank]


def test_a_published_algorithm_takes_numbers_as_they_are_listed():
    numbers, _ = points([Choice(SIZES)] * 3, sum, 30, algorithm="oemde")
    indices, _ = points([Integer(0, 9)] * 3, sum, 30, algorithm="oemde")
    assert np.array_equal(numbers, indices)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_conditions_and_rules_work_together_with_every_algorithm(algorithm):
    space = {"fin": Choice([True, False]), "t": Real(1, 5), "h": Real(1, 5, when="fin")}
    seen = []
    rules = ["t * h >= 4"]
    minimize(
        lambda p: seen.append(p) or p["t"],
        space,
        25,
        parameter_constraints=rules,
        algorithm=algorithm,
        seed=2,
    )
    assert len(seen) == 25
    assert all(p["t"] * p["h"] >= 4 for p in seen if p["fin"])


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("a % 0.2 == 0", [0, 2, 4, 6]),
        ("a + 0.1 != 0.3", [0, 1, 3, 4, 5, 6]),
        ("not a + 0.1 > 0.3", [0, 1, 2]),
        ("3 * a in [0.3, 0.6]", [1, 2]),
    ],
)
def test_a_rule_on_decimal_steps_is_not_decided_by_the_last_bit(rule, kept):
    problem = Problem.of({"a": Real(0, 0.6, step=0.1)}, {"parameter_constraints": [rule]})
    assert [round(10 * a) for (a,) in problem.cube.grid_points(range(7))] == kept
