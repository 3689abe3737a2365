"""Influence, on functions whose total Sobol indices are known."""

import numpy as np
import pytest

from oemde_cli.analysis.influence import Influence
from oemde_core import Constraint, Optimizer
from oemde_core.space import Space


def shares_of(xs, function, space):
    influence = Influence(Space(space).cube)
    influence.add(np.array(xs), [function(x) for x in xs])
    return influence.shares()


def shares_of_a_run(function, space, budget, algorithm, limit=lambda x: 0):
    optimizer = Optimizer(space, budget, algorithm=algorithm, seed=1, constraints={"g": Constraint(max=0)})
    while not optimizer.done:
        for candidate in optimizer.ask(1):
            optimizer.tell(candidate.id, function(candidate.x), {"g": limit(candidate.x)})
    return shares_of([each.x for each in optimizer.evaluations()], function, space)


@pytest.mark.parametrize("algorithm", ["oemde-plus", "oemde"])
def test_sheets_that_weigh_alike_get_equal_shares_wherever_the_search_went(algorithm):
    def deflection(x):
        return (np.array([61, 37, 19, 7, 1]) / x**3).sum() - 0.1

    shares = shares_of_a_run(np.sum, [(3, 20)] * 5, 150, algorithm, deflection)
    assert list(shares.by_axis.values()) == pytest.approx([0.2] * 5, abs=0.01)


def test_shares_of_a_plane_go_by_the_squares_of_its_slopes_and_idle_parameters_get_none():
    shares = shares_of_a_run(lambda x: x[0] + 2 * x[1] - 3 * x[2], [(0, 1)] * 6, 60, "oemde")
    assert [shares.by_axis[axis] for axis in range(3)] == pytest.approx([1 / 14, 4 / 14, 9 / 14], abs=0.01)
    assert [shares.by_axis[axis] for axis in range(3, 6)] == [0, 0, 0]


def test_a_parameter_that_acts_only_with_another_is_credited():
    xs = np.random.default_rng(1).uniform(-1, 1, (80, 4))
    shares = shares_of(xs, lambda x: 3**0.5 * x[0] * x[1] + x[2], [(-1, 1)] * 4)
    assert list(shares.by_axis.values()) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0], abs=0.05)


def test_a_history_full_of_probes_is_explained():
    bases = np.random.default_rng(1).uniform(-4, 4, (90, 10))
    xs = np.vstack([base + 1e-6 * np.eye(11, 10)[-3:] for base in bases])
    shares = shares_of(xs, lambda x: 2 * x[2] ** 2 + x[5] ** 2, [(-5, 5)] * 10)
    assert (shares.by_axis[2], shares.by_axis[5]) == pytest.approx((0.8, 0.2), abs=0.02)


def test_nothing_is_claimed_of_parameters_that_only_moved_together():
    xs = np.random.default_rng(1).uniform(-1, 1, (80, 3))[:, [0, 0, 1, 2]]
    assert not shares_of(xs, lambda x: x[0] + x[2], [(-1, 1)] * 4).by_axis


def test_nothing_is_claimed_of_noise_a_constant_or_a_function_too_rugged_for_its_results():
    random = np.random.default_rng(1)
    xs = random.uniform(-5, 5, (90, 5))
    for function in (lambda x: random.normal(), lambda x: 3.0, lambda x: np.cos(7 * x[:3]).sum()):
        shares = shares_of(xs, function, [(-5, 5)] * 5)
        assert (shares.points > 80, shares.by_axis) == (True, {})


def test_nothing_is_claimed_of_a_curve_whose_steep_end_has_no_results():
    def function(x):
        return np.exp(3 * x[0]) + 10 * x[1]

    xs = np.random.default_rng(1).uniform(-1, 1, (60, 2))
    assert shares_of(xs, function, [(-1, 1)] * 2).by_axis
    xs[:, 0] = (xs[:, 0] - 1) / 2
    assert not shares_of(xs, function, [(-1, 1)] * 2).by_axis


def test_shares_of_an_exact_model_are_right_to_a_point():
    xs = np.random.default_rng(1).uniform(-1, 1, (40, 2))
    shares = shares_of(xs, lambda x: 15**0.5 * x[0] ** 2 + 2 * x[1], [(-1, 1)] * 2)
    assert list(shares.by_axis.values()) == pytest.approx([0.5, 0.5], abs=0.005)
