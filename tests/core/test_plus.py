"""What oemde-plus promises beyond the suite that every algorithm passes."""

import json
import math
import random

import numpy as np
import pytest

from oemde_core import Choice, Constraint, Integer, Optimizer, Real, bbob, minimize
from oemde_core.algorithms import ALGORITHMS
from oemde_core.algorithms.plus import Plus
from oemde_core.algorithms.plus.incumbent import Source

TARGETS = np.logspace(2, -8, 51)
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
OPTIMUM = np.array([4.6, -4.4, 3.9, 4.8, -4.7, 0.5])  # far from the centre
BOX = [(-5, 5)] * 6


def valley(x):
    return float(np.logspace(0, 3, 6) @ (TURN @ (x - OPTIMUM)) ** 2)


def test_it_is_the_default_unless_a_setting_asks_for_differential_evolution():
    def first_moves(**settings):
        return {candidate.move for candidate in Optimizer(BOX, 10, seed=1, **settings).ask(3)}

    assert first_moves() == first_moves(algorithm="oemde-plus") == {"centre", "probe", "opposite"}
    assert first_moves(population=8) == {"initial"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_it_keeps_its_lead_over_pycma():
    """At D = 5 and 100·D, lq-CMA-ES has about 2.4 times pycma's score."""
    import cma

    ours, theirs = [], []
    for function in bbob.FUNCTIONS:
        f = bbob.problem(function, 5, instance=6)
        result = minimize(f, f.bounds, 500, seed=function, target=f.optimum_value + 1e-8)
        start = np.random.default_rng(function).uniform(-4, 4, 5)
        options = {"bounds": [-5, 5], "seed": function, "maxfevals": 500, "verbose": -9}
        peer = cma.CMAEvolutionStrategy(start, 2, options).optimize(f)
        ours.append(np.mean(result.fun - f.optimum_value <= TARGETS))
        theirs.append(np.mean(peer.result.fbest - f.optimum_value <= TARGETS))
    assert np.mean(ours) > 2.2 * np.mean(theirs)


# On the plateaus of f7 every move has a turn. They also start the rounding probe, which sees the units.
@pytest.mark.parametrize(("function", "without"), [(7, ["rounding_probe"]), (10, [])])
def test_scaling_the_box_and_the_values_by_powers_of_two_changes_no_point(function, without, monkeypatch):
    monkeypatch.setitem(ALGORITHMS, "oemde-plus", Plus(without=frozenset(without)))
    scales = 2.0 ** np.array([-30, 0, 20, 3, -7, 40])
    f = bbob.problem(function, 6)
    plain = minimize(f, BOX, 400, seed=1)
    scaled = minimize(lambda x: f(x / scales) * 2.0**-40, np.outer(scales, [-5, 5]), 400, seed=1)
    assert (scaled.x / scales).tolist() == plain.x.tolist()


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-9, 0), (1e12, 0), (1, 1e6), (1e-3, -1e3)])
def test_the_scale_and_offset_of_the_box_and_the_values_do_not_matter(factor, offset):
    widths, shifts = np.array([1e-6, 1, 3e4, 7, 0.2, 1e9]), np.array([1e-4, -300, 1e6, 0, 5, -2e9])
    box = np.outer(widths, [-5, 5]) + shifts[:, None]
    result = minimize(lambda x: offset + factor * valley((x - shifts) / widths), box, 300, seed=1)
    assert valley((result.x - shifts) / widths) < 1e-6


@pytest.mark.parametrize("dimension", [6, 150])
def test_an_optimum_on_the_bounds_is_reached_exactly(dimension):
    aim = np.resize([7, -9, 2.5], dimension)
    result = minimize(
        lambda x: float((x - aim) @ (x - aim)), [(-5, 5)] * dimension, 8 * dimension + 130, seed=1
    )
    assert result.x == pytest.approx(np.clip(aim, -5, 5), abs=1e-6)
    assert result.x[:2].tolist() == [5, -5]


@pytest.mark.parametrize(
    "blur",
    [
        lambda value, x: float(f"{100 + value:.4e}"),
        lambda value, x: value + 0.02 * math.sin(1e5 * x.sum()),
        lambda value, x: value * (1 + 0.1 * math.sin(1e9 * x.sum())),
        lambda value, x: math.nan if x[0] > 4.61 or x[5] < -1 else value,
    ],
    ids=["five digits", "mesh noise", "relative noise", "crashes beside the optimum"],
)
@pytest.mark.slow
def test_a_rough_simulator_is_optimised_too(blur):
    errors = [valley(minimize(lambda x: blur(valley(x), x), BOX, 400, seed=seed).x) for seed in range(3)]
    assert np.median(errors) < 0.1  # it is 12,000 at the centre


def test_curved_constraints_are_met_at_their_optimum():
    def on_a_ball(x):
        return float(x.sum()), {"radius": float(np.linalg.norm(x)), "first": x[0]}

    constraints = {"radius": Constraint(max=3), "first": Constraint(min=1)}
    result = minimize(on_a_ball, BOX, 300, constraints=constraints, seed=1)
    assert result.success
    assert result.fun == pytest.approx(1 - math.sqrt(8 * 5), abs=1e-4)


def test_choices_have_no_order():
    costs = np.random.default_rng(1).permuted(np.tile(np.arange(12), (3, 1)), axis=1)

    def cost(x):
        return float((1 + costs[range(3), x[:3].astype(int)].sum()) * (1 + x[3:] @ x[3:]))

    assert minimize(cost, [Choice(range(12))] * 3 + [(-1, 5)] * 2, 300, seed=1).fun < 1 + 1e-6


def test_a_result_that_never_comes_holds_nothing_up():
    optimizer, lost = Optimizer(BOX, 501, seed=1), None
    while optimizer.evaluated < 500:
        (candidate,) = optimizer.ask()
        if candidate.move == "probe" and not lost:
            lost = candidate
        else:
            optimizer.tell(candidate.id, valley(candidate.x))
    assert lost
    assert optimizer.best.value < 1e-3


@pytest.mark.slow
def test_its_state_is_bounded():
    f = bbob.problem(15, 3)
    optimizer, sizes = Optimizer(f.bounds, 4000, seed=1), []
    while not optimizer.done:
        for candidate in optimizer.ask(20):
            optimizer.tell(candidate.id, f(candidate.x))
        if optimizer.evaluated % 500 == 0:
            sizes.append(len(json.dumps(optimizer.state()["search"])))
    assert max(sizes) < 40_000


ODD_OBJECTIVES = [
    lambda x: 1e300 * math.tanh(x[0]) * 1e8,
    lambda x: 1e-310 * float(x @ x),
    lambda x: 1e30 if x.sum() > 1 else float(x @ x),
    lambda x: float(np.floor(x).sum()),
    lambda x: -math.log(abs(x[0] - 1) + 1e-320),
    lambda x: math.nan if math.sin(1e3 * x.sum()) > 0 else float(np.abs(x - 2).max()),
]


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 18))]
)
def test_odd_problems_in_any_order_of_calls_survive_saving(seed):
    def points(saving):
        rng = random.Random(seed)
        kinds = [
            Real(-3, 5),
            Real(1e-3, 10, log=True),
            Integer(-2, 200),
            Integer(1, 9, log=True),
            Choice([1, 2]),
        ]
        space = [Real(-3, 5), *rng.choices(kinds, k=rng.choice([0, 1, 3, 5]))]
        limits = {"a": Constraint(min=1, max=rng.choice([1, 2])), "b": Constraint(max=rng.choice([-1, 4]))}
        optimizer = Optimizer(
            space, 200, seed=seed, constraints=limits if seed % 4 == 0 else None, noisy=seed % 5 == 0
        )
        workers, running, asked = rng.choice([1, 1, 3, 20]), [], []
        while not optimizer.done:
            running += optimizer.ask(rng.randint(1, workers)) if len(running) < workers else []
            candidate = running.pop(rng.randrange(len(running)))
            x = candidate.x
            optimizer.tell(candidate.id, ODD_OBJECTIVES[seed % 6](x), {"a": x.sum(), "b": x[0] ** 2})
            asked.append(x.tolist())
            if saving and len(asked) % 7 == 0:
                optimizer = Optimizer.from_state(json.loads(json.dumps(optimizer.state(), allow_nan=False)))
        return asked

    plain = points(saving=False)
    assert np.isfinite(plain).all()
    assert points(saving=True) == plain


@pytest.mark.slow
def test_a_penalty_cliff_does_not_hold_it_at_the_edge():
    def cliff(x):
        return float((x - 0.7) @ (x - 0.7)) if (x - 0.7).sum() > 6 else 1e10

    assert (
        np.median([minimize(cliff, BOX, 700, seed=seed).fun for seed in range(3)]) < 6.1
    )  # 6 is the optimum


@pytest.mark.slow
def test_a_constraint_that_only_passes_or_fails_is_met():
    def gated(x):
        return float(x @ x), {"bad": float(x.sum() < 7)}

    constraints = {"bad": Constraint(max=0)}
    assert all(minimize(gated, BOX, 150, constraints=constraints, seed=seed).success for seed in range(4))


def test_one_point_that_works_is_enough_among_crashes():
    def island(x):
        return valley(x) if np.linalg.norm(x - 0.97 * OPTIMUM) < 0.7 else math.nan

    assert minimize(island, BOX, 400, start=[0.97 * OPTIMUM], seed=1).fun < 1e-3


def test_a_tight_cloud_of_known_points_sets_the_scale():
    def kinked(x):
        return float(np.abs(TURN @ (x - OPTIMUM)).sum())

    optimizer = Optimizer(BOX, 200, seed=1)
    for x in OPTIMUM + np.random.default_rng(1).normal(0, 0.02, (50, 6)):
        optimizer.add(x, kinked(x))
    known = optimizer.best.value
    while not optimizer.done:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, kinked(candidate.x))
    assert optimizer.best.value < known / 10


def test_a_valley_with_no_end_still_saves_as_json():
    optimizer = Optimizer([(-5, 5)] * 2, 300, seed=1)
    while not optimizer.done:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, (candidate.x[0] - 0.7 * candidate.x[1] - 1) ** 2)
        json.dumps(optimizer.state()["search"], allow_nan=False)
    assert optimizer.best.value < 1e-12


def test_one_crash_in_ten_costs_little_more_than_its_own_evaluations():
    def evaluations(crash_rate, seed):
        rng = random.Random(seed)
        return minimize(
            lambda x: math.nan if rng.random() < crash_rate else valley(x), BOX, 300, seed=seed, target=1e-6
        ).nfev

    assert sum(evaluations(0.1, seed) for seed in range(3)) < 1.35 * sum(
        evaluations(0, seed) for seed in range(3)
    )


@pytest.mark.parametrize("outside", [1.0, math.nan])
def test_a_small_part_of_the_box_that_works_is_found_and_searched(outside):
    def corner(x):
        return float((x - 4) @ (x - 4)) / 10 if x.min() > 2.5 else outside

    assert minimize(corner, [(-5, 5)] * 2, 90, seed=1).fun < 1e-3


def test_bounds_that_stand_for_none_leave_the_scale_to_the_start():
    with pytest.warns(UserWarning, match="too wide for the start 1,"):
        result = minimize(valley, [(-1e20, 1e20)] * 6, 100, start=[[1, -1, 1, 2, 0, 1]], seed=1)
    assert result.fun < 0.01
    with pytest.warns(UserWarning, match="too wide for the start 2,"):
        Real(0, 1e30, start=2)
    with pytest.warns(UserWarning, match="too wide for the start 0,"):
        Real(-1e20, 1e20, start=0)


@pytest.mark.parametrize("bounds", [[(0, 1e7)] * 3, [(-1e6, 1e6), (-5, 5), (-5, 5)]])
def test_each_range_that_dwarfs_the_start_leaves_its_scale_to_it(bounds):
    def fragile(x):
        return float(((x - [1.3, 2.1, 0.7]) ** 2).sum()) if abs(x).max() < 100 else math.nan

    result = minimize(fragile, bounds, 20, start=[[1, 1, 1]], seed=1)
    assert result.fun < 1e-4


def test_a_power_law_is_sized_in_few_evaluations():
    loads = np.array([5.0, 4, 3, 2, 1])

    def beam(x):
        return float(x.sum()), {"deflection": float(loads @ x**-3.0)}

    lightest = (loads**0.25).sum() ** (4 / 3) * 0.01 ** (-1 / 3)
    limits = {"deflection": Constraint(max=0.01)}
    assert minimize(beam, [(1, 40)] * 5, 50, constraints=limits, seed=1).fun < 1.005 * lightest


@pytest.mark.parametrize("rule", ["x0**2 + x1**2 + x2**2 <= 3", "x0 * x1 * x2 == -1"])
def test_an_optimum_on_a_curved_rule_is_reached_in_few_evaluations(rule):
    aim = np.full(3, -1.5)
    result = minimize(
        lambda x: float((x - aim) @ (x - aim)), [(-4, -0.2)] * 3, 30, parameter_constraints=[rule], seed=1
    )
    assert result.x == pytest.approx([-1, -1, -1], abs=1e-3)


@pytest.mark.parametrize(("known", "takes_a_turn"), [(0, True), (160, False)])
def test_the_quasi_newton_search_takes_no_turn_after_a_long_history(known, takes_a_turn):
    valley = bbob.problem(10, 5, 1)
    optimizer, stages = Optimizer(valley.bounds, known + 80, seed=1), set()
    while not optimizer.done:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, valley(candidate.x))
        if optimizer.evaluated == known:
            optimizer.revise(seed=2)
        if optimizer.evaluated > known:
            stages.add(optimizer._search._algorithm.schedule.polishing.stage)
    assert (Source.QUASI_NEWTON in stages) == takes_a_turn
