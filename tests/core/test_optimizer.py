"""The rules of the local optimizer that hold whatever the algorithm."""

import math

import pytest

from oemde_core import Constraint, InvalidInputError, Optimizer, minimize
from tests.support import sphere

BOX = [(-5, 5)] * 3


def test_oemde_alternates_its_batches_and_waits_for_each():
    optimizer, batches = Optimizer(BOX, 100, algorithm="oemde", seed=1, noisy=True), []
    for _ in range(5):
        candidates = optimizer.ask(50)
        assert optimizer.ask() == []
        batches.append((len(candidates), *{(c.kind, c.generation) for c in candidates}))
        for candidate in candidates:
            optimizer.tell(candidate.id, sphere(candidate.x))
    kinds = [("initial", 0), ("opposite", 0), ("trial", 1), ("opposite", 1), ("trial", 2)]
    assert batches == [(6, kind) for kind in kinds]


def test_the_population_scheme_and_crossover_rate_shape_the_trials():
    optimizer = Optimizer(
        BOX, 100, algorithm="oemde", seed=1, population=3, schemes=["best/1"], crossover_rate=0
    )
    members = []
    while (candidates := optimizer.ask(9))[0].kind != "trial":
        members += [candidate.x for candidate in candidates]
        for candidate in candidates:
            optimizer.tell(candidate.id, sphere(candidate.x))
    assert [candidate.move for candidate in candidates] == ["best/1"] * 3
    assert all(min((candidate.x != member).sum() for member in members) == 1 for candidate in candidates)


def test_the_first_result_stands():
    optimizer = Optimizer(BOX, 5)
    (candidate,) = optimizer.ask()
    assert [optimizer.tell(candidate.id, value) for value in (2, 2, 1)] == [
        "accepted",
        "duplicate",
        "superseded",
    ]
    assert (optimizer.best.value, optimizer.evaluated) == (2, 1)


def test_a_candidate_given_back_is_asked_for_again_at_no_cost():
    optimizer = Optimizer(BOX, 1)
    (candidate,) = optimizer.ask(3)
    optimizer.give_back(candidate.id)
    assert optimizer.pending == []
    assert [again.id for again in optimizer.ask(3)] == [candidate.id] == [c.id for c in optimizer.pending]


def test_changing_a_candidate_does_not_reach_the_search():
    optimizer = Optimizer(BOX, 1)
    (candidate,) = optimizer.ask()
    original = candidate.x.tolist()
    candidate.x[:] = 99
    optimizer.tell(candidate.id, 1)
    assert optimizer.best.x.tolist() == original


def test_a_larger_budget_carries_on():
    optimizer = Optimizer(BOX, 1)
    optimizer.tell(optimizer.ask()[0].id, 1)
    assert optimizer.done
    optimizer.max_evaluations = 3
    assert len(optimizer.ask(9)) == 2


def test_of_two_infeasible_results_the_smaller_violation_wins_and_reaches_no_target():
    optimizer = Optimizer(BOX, 9, target=5, constraints={"g": Constraint(min=0, max=1)})
    a, b, c = optimizer.ask(3)
    with pytest.raises(InvalidInputError, match="metrics lacks 'g'"):
        optimizer.tell(a.id, 1)
    optimizer.tell(a.id, 1, {"g": -3})
    optimizer.tell(b.id, 2, {"g": 2})
    assert (optimizer.best.id, optimizer.best.feasible, optimizer.done) == (b.id, False, False)
    optimizer.tell(c.id, 5, {"g": 1})
    assert (optimizer.best.id, optimizer.stop_reason) == (c.id, "target")


def test_a_function_that_always_raises_stops_early_and_says_why():
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        result = minimize(lambda x: 1 / 0, BOX, 1000)
    assert (result.nfev, result.x, result.success, math.isnan(result.fun)) == (50, None, False, True)
    assert "ZeroDivisionError" in result.message


def test_a_function_that_returns_nothing_is_an_error_not_a_zero():
    with pytest.raises(InvalidInputError, match="value must be a number, got None"):
        minimize(lambda x: None, BOX, 10)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    def run(seed=None):  # long enough to reach random samples: two seeds can share their first 30 points
        points = []
        return minimize(lambda x: points.append(x.tolist()) or sphere(x), BOX, 100, seed=seed).seed, points

    seed, points = run()
    assert run(seed)[1] == points != run()[1]


def test_minimize_stops_at_the_very_evaluation_that_reaches_the_target():
    assert minimize(sphere, BOX, 99, algorithm="oemde", target=0, start=[[0, 0, 0], [1, 1, 1]]).nfev == 2


@pytest.mark.parametrize("ending", [KeyboardInterrupt, SystemExit, InvalidInputError])
def test_whatever_ends_minimize_early_carries_the_result_so_far(ending):
    values = []

    def function(x):
        if len(values) < 20:
            values.append(sphere(x))
            return values[-1]
        if ending is InvalidInputError:
            return "no number"
        raise ending

    with pytest.raises(ending) as caught:
        minimize(function, BOX, 100, seed=1)
    result = caught.value.result
    assert (result.fun, sphere(result.x), result.nfev) == (min(values), min(values), 20)
    assert (result.success, result.stop_reason) == (False, None)
    assert repr(min(values)) in caught.value.__notes__[0]


def test_points_to_try_first_leave_a_seed_its_points_for_any_number_of_workers():
    def points(workers):
        optimizer, asked = Optimizer([(-5, 5)] * 3, 60, algorithm="oemde", seed=1), []
        optimizer.add([1, 2, 3])
        optimizer.add([0, 2, 1])
        while batch := optimizer.ask(workers):
            asked += [candidate.x.tolist() for candidate in batch]
            for candidate in reversed(batch):
                optimizer.tell(candidate.id, float(candidate.x @ candidate.x))
        return asked

    assert points(1) == points(6)
