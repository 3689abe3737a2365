"""What oemde-plus recommends when a point gives another result each time."""

import numpy as np
import pytest

from oemde_core import Choice, Constraint, Optimizer


def finished(function, space, budget, seed=1, **options):
    optimizer, moves = Optimizer(space, budget, seed=seed, noisy=True, **options), []
    while not optimizer.done:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, *function(candidate.x))
        moves.append(candidate.move)
    return optimizer, moves


@pytest.mark.parametrize("seed", range(3))
def test_the_lowest_mean_wins_over_the_luckiest_draw(seed):
    means, deviations, rng = [0.6, 0, 1], [0.2, 0.2, 2], np.random.default_rng(seed)
    optimizer, _ = finished(
        lambda x: (rng.normal(means[int(x[0])], deviations[int(x[0])]),), [Choice(["a", "b", "c"])], 80, seed
    )
    assert optimizer.recommended.x[0] == 1


@pytest.mark.slow
def test_the_estimate_is_within_its_error_and_the_point_beats_the_luckiest():
    def bowl(x):
        return float((x - 1) @ (x - 1))

    surprises, ours, luckiest = [], [], []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        optimizer, _ = finished(lambda x, rng=rng: (rng.normal(bowl(x), 1),), [(-5, 5)] * 2, 150, seed)
        recommended = optimizer.recommended
        surprises.append((recommended.value - bowl(recommended.x)) / recommended.standard_error)
        ours.append(bowl(recommended.x))
        luckiest.append(bowl(optimizer.best.x))
    assert 0.3 < np.sqrt(np.mean(np.square(surprises))) < 2
    assert np.mean(ours) < np.mean(luckiest)


def test_points_are_repeated_only_where_the_noise_matters():
    def repeats(deviation):
        rng = np.random.default_rng(1)
        _, moves = finished(lambda x: (rng.normal(np.abs(x - 1).sum(), deviation),), [(-5, 5)] * 3, 80)
        return moves.count("repeat")

    assert repeats(1e-12) <= 2 < repeats(2)  # two are needed to learn how small the noise is


def test_the_recommended_point_keeps_the_constraints():
    rng = np.random.default_rng(1)
    limits = {"size": Constraint(min=1)}
    optimizer, _ = finished(
        lambda x: (rng.normal(x[0], 0.3), {"size": x[0]}), [(-5, 5)], 60, constraints=limits
    )
    assert 1 <= optimizer.recommended.x[0] < 1.5


@pytest.mark.parametrize("deviation", [0, 0.1])
def test_a_noisy_constraint_is_truly_kept_and_the_margin_is_small(deviation):
    sizes = []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def function(x, rng=rng):
            return rng.normal(x[0], deviation), {"size": rng.normal(x[0], 0.3)}

        optimizer, _ = finished(function, [(-5, 5)], 40, seed, constraints={"size": Constraint(min=1)})
        sizes.append(optimizer.recommended.x[0])
    assert sum(size < 1 for size in sizes) <= 1
    assert np.median(sizes) < 1.6


def recommended_of(results):
    """Each result is a place on a line, a value, and sizes that must be at least 1."""
    limits = dict.fromkeys(results[0][2], Constraint(min=1))
    optimizer = Optimizer([(0, 10)], 10, seed=1, noisy=True, constraints=limits)
    for x, value, sizes in results:
        optimizer.add([x], value, sizes)
    return optimizer.recommended


def test_an_exact_constraint_needs_no_margin_beside_a_noisy_one():
    results = [(x, x + e, {"exact": x, "noisy": 9 + e}) for e in (0.1, -0.1, 0) for x in (1, 2, 3)]
    assert recommended_of(results).x[0] == 1


def test_if_no_point_is_surely_feasible_the_likeliest_is_recommended():
    results = [(x, x, {"size": size + e}) for e in (0.3, -0.3, 0) for x, size in ((1, 1.01), (9, 1.15))]
    assert recommended_of(results).x[0] == 9


def test_the_standard_error_allows_for_how_few_the_repeats_are():
    """Two errors should cover 95%, which with 2 degrees of freedom takes 4.3 of the plain ones."""
    values = [4.0, 5.0, 6.0]
    plain = np.std(values, ddof=1) / np.sqrt(3)
    assert 4.3 < 2 * recommended_of([(1, value, {}) for value in values]).standard_error / plain < 5.5


def test_the_standard_error_allows_for_a_dip_that_the_neighbours_hide():
    rng = np.random.default_rng(1)
    results = [(x, rng.normal(), {}) for x in [*np.linspace(0, 10, 88), *[0] * 30]]
    assert recommended_of(results).standard_error > 0.2  # the mean of all has 0.09


def with_one_lucky_result():
    luck = iter([-5.0])
    return lambda x: (1 + float(x @ x) + next(luck, 0.0),)


def test_one_lucky_result_does_not_reach_the_target():
    optimizer, moves = finished(with_one_lucky_result(), [(-1, 1)] * 2, 30, target=-2)
    assert optimizer.best.value < -2
    assert len(moves) == 30


def test_an_algorithm_with_no_estimate_stops_at_one_result():
    _, moves = finished(with_one_lucky_result(), [(-1, 1)] * 2, 30, target=-2, algorithm="oemde")
    assert len(moves) == 1


@pytest.mark.parametrize("space", [[(-1, 1)] * 2, [Choice([0, 1, 2])]])
@pytest.mark.parametrize("target", [5, 1e-6])
def test_an_exact_function_that_is_called_noisy_still_stops_soon(space, target):
    optimizer, moves = finished(lambda x: (float(x @ x),), space, 200, target=target)
    assert optimizer.recommended.value <= target
    assert len(moves) < 40


def line_residuals(x):
    return x[0] - 2 + (x[1] - 1) * np.linspace(0, 3, 6)


@pytest.mark.parametrize("seed", range(3))
def test_one_lucky_result_does_not_end_a_fit(seed):
    rng, luck = np.random.default_rng(seed), iter([1e-3])

    def residuals(x):
        return ((line_residuals(x) + np.tile([1, -1], 3) + rng.normal(0, 0.1, 6)) * next(luck, 1),)

    optimizer, moves = finished(residuals, [(0, 4), (0, 3)], 25, seed, goal="least_squares", target=0.01)
    assert optimizer.best.value < 0.01
    assert len(moves) == 25


def test_an_exact_fit_that_is_called_noisy_still_stops_soon():
    options = {"goal": "least_squares", "target": 1e-8}
    _, moves = finished(lambda x: (line_residuals(x),), [(0, 4), (0, 3)], 100, **options)
    assert len(moves) < 15
