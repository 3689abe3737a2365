"""How oemde-plus finds out that values are noisy or printed, or inputs rounded, and what it does then."""

import zlib

import numpy as np
import pytest

from oemde_core import Integer, Optimizer, Real, minimize
from oemde_core.algorithms.plus import Plus
from oemde_core.algorithms.plus.noise_probe import NoiseProbe
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.rounding import RoundingProbe, are_printed
from oemde_core.outcomes import Score
from oemde_core.space import Space

CUBE = Space([Real(0, 8), Real(1, 900, log=True), Real(-2, 2), Integer(0, 5)]).cube
BASE = CUBE.snap(np.array([0.31234567, 0.41234567, -0.77654321, 0.2]))


def smooth(x):
    return float(np.sqrt(1 + x * x).sum())


def significant(digits):
    return lambda x: np.array([float(f"{value:.{digits}g}") for value in x])


def run(probe, function):
    """Returns the number of evaluations."""
    rng, count = np.random.default_rng(1), 0
    while probe.ready:
        point, _, note = probe.propose(rng)
        probe.observe(point, note, np.array([function(CUBE.decode(point))]), rng)
        count += 1
    assert not probe.active
    return count


def probed_noise(function):
    probe = NoiseProbe(CUBE, Ranking())
    probe.begin(BASE, np.array([function(CUBE.decode(BASE))]), np.full(4, 0.1), spread=1.0)
    return probe, run(probe, function)


def probed_rounding(function):
    probe = RoundingProbe(CUBE)
    probe.begin(BASE, np.array([function(CUBE.decode(BASE))]))
    run(probe, function)
    return probe


def test_two_evaluations_show_that_values_are_exact():
    probe, evaluations = probed_noise(smooth)
    assert (probe.is_rough, evaluations, probe.noise_at(1.0)) == (False, 2, 0)


def test_equal_values_show_that_inputs_are_rounded():
    assert probed_noise(lambda x: smooth(x.round(3)))[0].has_ties


def test_the_probe_measures_noise():
    rng = np.random.default_rng(0)
    noises = [probed_noise(lambda x: smooth(x) + rng.normal(0, 0.03))[0].noise_at(1e9) for _ in range(200)]
    assert np.sqrt(np.mean(np.square(noises))) == pytest.approx(0.03, rel=0.1)


def test_noise_is_taken_to_fall_with_the_value():
    rng = np.random.default_rng(0)
    probe, _ = probed_noise(lambda x: 100 + rng.normal(0, 0.01))
    assert probe.noise_at(1.0) == pytest.approx(probe.noise / 100, rel=0.01)


@pytest.mark.parametrize(
    "read",
    [lambda x: x.round(3), lambda x: x.round(5), significant(4), significant(5)],
    ids=["%.3f", "%.5f", "%.4g", "%.5g"],
)
def test_the_format_of_a_deck_is_found(read):
    probe = probed_rounding(lambda x: smooth(read(x)))
    for point in np.random.default_rng(0).uniform(-1, 1, (20, 4)):
        assert CUBE.decode(probe.rounded(point)) == pytest.approx(read(CUBE.decode(point)), rel=1e-12)


@pytest.mark.parametrize("read", [np.asarray, lambda x: np.append(x[:2].round(2), x[2:])])
def test_no_point_is_rounded_if_any_input_is_read_in_full(read):
    assert (probed_rounding(lambda x: smooth(read(x))).rounded(BASE) == BASE).all()


@pytest.mark.parametrize("width", [0.01, 10])
def test_a_plateau_is_not_taken_for_a_format(width):
    def dead_band(x):
        return max(abs(x[0] - CUBE.decode(BASE)[0]), width)

    assert (probed_rounding(dead_band).rounded(BASE) == BASE).all()


@pytest.mark.parametrize(("digits", "unit", "expected"), [(4, 1, True), (4, 9.81 / 7, True), (15, 1, False)])
def test_printed_values_are_known_in_any_unit(digits, unit, expected):
    for values in np.random.default_rng(0).uniform(1, 9, (50, 20)):
        assert are_printed(values.round(digits) * unit) == expected


def cone(x):
    return float(np.linalg.norm((x - [0.31, -0.47, 0.13]) * [1, 3, 9])) ** 1.5


def test_the_search_comes_to_propose_only_what_the_deck_can_hold():
    asked = []

    def deck(x):
        asked.append(x)
        return 1 + cone(x.round(4)) / 3

    minimize(deck, [(-1, 1)] * 3, 90, seed=1)
    assert asked[-10:] == pytest.approx(np.round(asked[-10:], 4), abs=1e-12)


def test_the_search_does_not_shrink_into_the_jitter_of_a_mesh():
    def jittery(x):
        return 1 + cone(x) + np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1e-3, 1e-3)

    def late_step(without):
        steps = []
        for seed in range(1, 4):
            algorithm = Plus(without=without).start(Space([(-1, 1)] * 3).cube, np.random.default_rng(seed))
            points = []
            for _ in range(300):
                (proposal,) = algorithm.propose(1, 0.0)
                algorithm.observe(proposal, Score(0.0, jittery(proposal.point)), fresh=True)
                points.append(proposal.point)
            steps += np.linalg.norm(np.diff(points[100:], axis=0), axis=1).tolist()
        return np.median(steps)

    assert late_step(frozenset()) > 2 * late_step(frozenset({"noise_floor"}))


def test_polishing_goes_on_after_a_probe_whose_result_never_comes():
    optimizer, lost, moves = Optimizer([(-1, 1)] * 3, 500, seed=1), False, []
    for _ in range(300):
        (candidate,) = optimizer.ask()
        if candidate.move == "axis" and not lost:
            lost = True
            continue
        moves += [candidate.move] if lost else []
        optimizer.tell(candidate.id, cone(candidate.x))
    assert "newton" in moves
