"""The algorithms that the paper compares with are what they say."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from oemde_core import InvalidInputError, Optimizer, minimize
from oemde_core.algorithms import ALGORITHMS
from oemde_core.algorithms.operators import SCHEMES, Opposition
from tests.support import sphere

BOX = [(-5, 5)] * 5


def evaluate(optimizer, function=sphere, count=None):
    asked = []
    while len(asked) != count and (candidates := optimizer.ask()):
        optimizer.tell(candidates[0].id, function(candidates[0].x))
        asked += candidates
    return asked


def history(algorithm, budget=200, function=sphere, box=BOX, **settings):
    return evaluate(Optimizer(box, budget, algorithm=algorithm, seed=1, noisy=True, **settings), function)


def points(candidates):
    return [candidate.x.tolist() for candidate in candidates]


def batches(candidates):
    return [(kind, list(group)) for (kind, _), group in groupby(candidates, lambda c: (c.kind, c.generation))]


@pytest.mark.parametrize("schedule", ["generational", "steady"])
@pytest.mark.parametrize(
    ("variant", "off", "plain"),
    [
        ("oemde", {"opposition": Opposition.AT_START}, "oiemde"),
        ("oiemde", {"opposition": Opposition.NEVER}, "emde"),
        ("emde", {"schemes": ("rand/1",)}, "mdevm"),
        ("mdevm", {"f_min": 0.5, "f_max": 0.5}, "mde"),
        ("ode", {"opposition": Opposition.NEVER, "jumping_rate": 0}, "mde"),
    ],
)
def test_a_variant_with_its_feature_off_tracks_the_plain_one(variant, off, plain, schedule, monkeypatch):
    monkeypatch.setitem(ALGORITHMS, "off", replace(ALGORITHMS[variant], **off))
    on, without, expected = (points(history(name, schedule=schedule)) for name in (variant, "off", plain))
    assert without == expected != on


@pytest.mark.parametrize("schedule", ["generational", "steady"])
def test_emde_has_no_opposites_and_oiemde_only_those_of_its_first_points(schedule):
    assert {c.move for c in history("emde", schedule=schedule)} == {"initial", *SCHEMES}
    asked = history("oiemde", schedule=schedule)
    initial, opposites = ([c.x for c in asked if c.kind == kind] for kind in ("initial", "opposite"))
    assert sorted(map(tuple, opposites)) == sorted(tuple(-x) for x in initial)


def test_mde_adds_half_a_difference_to_a_third_member():
    asked = np.array(points(history("mde", 12, crossover_rate=1, bound_handling="clip")))
    x, trials = asked[:6], asked[6:]
    mutants = np.clip(x[:, None, None] + 0.5 * (x[:, None] - x), -5, 5).reshape(-1, 5)
    assert np.abs(trials[:, None] - mutants).max(axis=2).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("schedule", ["generational", "steady"])
def test_ode_jumps_after_three_generations_in_ten_within_its_own_range(schedule):
    calls = iter(range(10_000))  # every new point is the worst yet, so the first six stay the members
    asked = history("ode", 3000, lambda x: next(calls), schedule=schedule)
    members = np.array(points(asked[:6]))
    jumps = [c for c in asked[12:] if c.kind == "opposite"]
    assert len(jumps) / sum(c.kind == "trial" for c in asked) == pytest.approx(0.3, abs=0.06)
    np.testing.assert_allclose(points(jumps[:6]), members.min(0) + members.max(0) - members, atol=1e-12)


def test_pajde_redraws_all_but_the_best_after_six_still_generations_and_ever_closer():
    calls = iter(range(10_000))
    asked = history("pajde", 2000, lambda x: next(calls), [(-5, 5)] * 40)
    found = batches(asked)
    assert [(kind, len(batch)) for kind, batch in found[1:15]] == ([("trial", 6)] * 6 + [("initial", 5)]) * 2
    best, redrawn = asked[0].x, [batch for kind, batch in found[1:] if kind == "initial"]
    share = 1 - int(redrawn[-2][0].id) / 2000
    scaled = (points(redrawn[-2]) - best) / (5 + np.abs(best))
    assert scaled.std() == pytest.approx(share, rel=0.2)
    assert np.std(points(redrawn[0]) - best) > 3


def test_ujade_redraws_all_but_the_best_after_a_thousand_generations_without_progress():
    asked = history("ujade", 4015, lambda x: 1.0, population=4)
    assert [index for index, c in enumerate(asked) if c.kind == "initial"] == [0, 1, 2, 3, 4004, 4005, 4006]


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "budget"), [("ujade", 4400), ("pajde", 900)])
def test_what_was_learnt_survives_saving(algorithm, budget):
    """Long enough for the means to move and for a redraw, which the suite over all algorithms is not."""

    def function(x):
        return max(sphere(x), 1.0) if algorithm == "ujade" else sphere(x) + 1e3 * (x[0] * 1e6 % 1)

    optimizer = Optimizer(BOX, budget, algorithm=algorithm, seed=1, noisy=True, population=4)
    asked = []
    while not optimizer.done:
        asked += evaluate(optimizer, function, budget // 10 + 1)
        optimizer = Optimizer.from_state(json.loads(json.dumps(optimizer.state(), allow_nan=False)))
    assert points(asked) == points(history(algorithm, budget, function, population=4))


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(x @ x / 30)) - np.exp(np.cos(2 * np.pi * x).sum() / 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "bound", "expected"),
    [(lambda x: x @ x, 100, 2.2e4), (lambda x: abs(x).sum() + abs(x).prod(), 10, 3.7e4), (ackley, 32, 3.7e4)],
    ids=["sphere", "schwefel-2.22", "ackley"],
)
def test_ujade_needs_the_evaluations_reported_for_it(function, bound, expected):
    box, options = [(-bound, bound)] * 30, {"algorithm": "ujade", "target": 1e-8, "noisy": True}
    counts = [minimize(function, box, 100_000, seed=seed, **options).nfev for seed in (1, 2)]
    assert np.mean(counts) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("algorithm", ["ujade", "pajde"])
def test_a_population_too_small_or_a_setting_that_it_adapts_is_refused(algorithm):
    with pytest.raises(InvalidInputError, match="population must be at least 4"):
        Optimizer(BOX, 10, algorithm=algorithm, population=3)
    with pytest.raises(InvalidInputError, match="has no setting crossover_rate"):
        Optimizer(BOX, 10, algorithm=algorithm, crossover_rate=0.5)
