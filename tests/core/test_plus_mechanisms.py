"""The safeguards within the sub-searches of oemde-plus. Each test fails if its mechanism is taken out."""

import math

import numpy as np
import pytest

from oemde_core import Choice, Integer
from oemde_core.algorithms.plus import Plus
from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.evolution import Evolution
from oemde_core.algorithms.plus.incumbent import Source
from oemde_core.algorithms.plus.local_model import Modeller
from oemde_core.algorithms.plus.model_step import Limits, model_step
from oemde_core.algorithms.plus.quasi_newton import QuasiNewton
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.resampling import Resampling
from oemde_core.algorithms.plus.trust_region import TrustRegion
from oemde_core.outcomes import Score
from oemde_core.space import Space

SQUARE = Space([(-1, 1)] * 2).cube
OPTIMUM = np.array([0.5, 0.3])


def bowl(x):
    return float((x - OPTIMUM) @ (x - OPTIMUM))


def cloud(count=40):
    return np.random.default_rng(0).uniform(-0.8, 0.8, (count, 2))


def ranking_of(constraints):
    """One in whose units the excesses stay as they are."""
    ranking = Ranking()
    ranking.learn(Score(0.0, 0.0, (1.0,) * constraints))
    return ranking


def archive_of(function):
    """`function` gives the outputs, or None for a failure."""
    archive = Archive(2, 200)
    for point in cloud():
        outputs = function(point)
        archive.add(point, None if outputs is None else np.array(outputs))
    return archive


def drive(search, function, budget):
    """The points that a sub-search proposes, one at a time, until it ends."""
    rng, points = np.random.default_rng(1), []
    while search.ready and not getattr(search, "finished", False) and len(points) < budget:
        point, _, note = search.propose(rng)
        search.observe(point, note, np.atleast_1d(function(point)), rng)
        points.append(point)
    return np.array(points)


def step(function, errors=(), avoid_failures=False):
    ranking = ranking_of(len(errors))
    model = Modeller(archive_of(function), ranking, 40).fit(np.array([-0.4, 0.0]), np.eye(2))
    limits = Limits(10.0, np.zeros(2, bool), np.array(errors), 0, math.inf, avoid_failures)
    return model_step(SQUARE, model, ranking, limits).point


def test_a_step_keeps_further_from_a_limit_whose_predictions_have_been_wrong():
    def limited(x):
        return [bowl(x), x[0]]

    assert step(limited, errors=[0.0])[0] == pytest.approx(0, abs=1e-4)
    assert -0.2 < step(limited, errors=[0.05])[0] < -1e-3


def test_a_step_stops_where_the_failures_begin():
    def fragile(x):
        return [bowl(x)] if x[0] < 0 else None

    assert step(fragile) == pytest.approx(OPTIMUM, abs=0.01)
    assert step(fragile, avoid_failures=True)[0] == pytest.approx(0, abs=0.2)


def test_the_trust_region_stretches_along_a_valley():
    def valley(x):
        return [(x[0] - 0.5) ** 2 + 100 * x[1] ** 2]

    archive, rng = archive_of(valley), np.random.default_rng(1)
    region = TrustRegion(SQUARE, archive, Ranking())
    region.begin(np.zeros(2), np.array(valley(np.zeros(2))), 0.01, np.eye(2))
    for _ in range(20):
        region.propose(rng)
    along, across = np.linalg.norm(region.shape, axis=0)
    assert along > 2 * across


def test_lost_results_do_not_pile_up_in_the_trust_region():
    region, rng = TrustRegion(SQUARE, archive_of(lambda x: None), Ranking()), np.random.default_rng(1)
    region.begin(np.zeros(2), np.zeros(1), 0.1, np.eye(2))
    for _ in range(400):
        region.propose(rng)
    assert len(region.open_points) < 200


def test_the_trust_region_shrinks_faster_around_a_start_that_nothing_beats():
    def radius_after_misses(results):
        region = TrustRegion(SQUARE, archive_of(lambda x: [bowl(x)]), Ranking())
        region.begin(np.zeros(2), np.array([-1.0]), 0.4, np.eye(2))
        region.results = results
        drive(region, bowl, 8)
        return region.radius

    assert radius_after_misses(results=0) < radius_after_misses(results=50) / 3


def test_the_quasi_newton_search_repeats_a_probe_that_crashed():
    search, crashes = QuasiNewton(SQUARE, Ranking()), iter([True, False, True])
    search.begin_flat(np.zeros(2), np.array([bowl(np.zeros(2))]), 0.1, spread=1.0, noise=0.0)
    rng = np.random.default_rng(1)
    while not search.iterations:
        point, _, note = search.propose(rng)
        search.observe(point, note, None if next(crashes, False) else np.array([bowl(point)]), rng)
    assert search.jacobian[:, 0] == pytest.approx(-2 * OPTIMUM, abs=1e-4)


def on_a_circle(x):
    return [x[0] + 2 * x[1], x @ x - 0.25]


def lowest_within_the_circle(start, distance, budget):
    search = QuasiNewton(SQUARE, ranking_of(1))
    search.begin(start, np.array(on_a_circle(start)), distance)
    outputs = np.array([on_a_circle(x) for x in drive(search, on_a_circle, len(search.probes) + budget)])
    return outputs[outputs[:, 1] <= 0, 0].min()


def test_the_quasi_newton_search_reaches_the_optimum_on_a_curved_limit():
    assert lowest_within_the_circle(np.array([0.0, -0.5]), 0.01, 30) == pytest.approx(-(5**0.5) / 2, abs=1e-4)


def test_a_correction_bends_a_step_along_the_tangent_back_inside_the_limit():
    assert lowest_within_the_circle(np.array([0.0, -0.5]), 1e-4, 12) < -1.05  # it is -1 at the start


def test_evolution_widens_on_a_plateau():
    search, rng = Evolution(SQUARE, Ranking(), with_model=False), np.random.default_rng(1)
    search.begin(np.zeros(2), 1e-9)
    while search.generation < 60:
        point, _, note = search.propose(rng)
        search.observe(point, note, np.ones(1), rng)
    assert search.distribution.deviations.max() > 1e-5


def test_evolution_keeps_its_steps_long_enough_to_stand_out_of_the_noise():
    def deviation(noise):
        search = Evolution(SQUARE, Ranking(), with_model=False)
        search.noise = noise
        drive(search, bowl, 300)
        return search.distribution.deviations.max()

    assert deviation(0.0) < 1e-3
    assert deviation(1e-5) ** 2 > 1e-5


def test_evolution_ends_a_run_that_makes_no_progress():
    search = Evolution(SQUARE, Ranking(), with_model=False)
    drive(search, lambda x: 1.0, 300)
    assert search.finished


def test_evolution_gives_up_a_valley_only_if_a_far_deeper_one_is_known():
    search = Evolution(SQUARE, Ranking(), with_model=False)
    drive(search, bowl, 240)
    assert search.is_hopeless((0.0, -1.0), polished=False)
    assert not search.is_hopeless((0.0, 1.0), polished=False)


def test_evolution_leaves_the_last_digits_to_polishing_only_beside_a_grid():
    def last_deviation(first):
        search = Evolution(Space([first, (-1, 1)]).cube, Ranking(), with_model=False)
        drive(search, lambda x: float(x @ x), 3000)
        assert search.finished
        return search.distribution.deviations[1]

    assert 1e-4 < last_deviation(Integer(-2, 2)) < 1e-3
    assert last_deviation((-2, 2)) < 1e-9


def test_evolution_gives_up_a_point_of_the_grid_that_has_been_polished():
    search = Evolution(Space([Integer(-2, 2), (-1, 1)]).cube, Ranking(), with_model=False)
    drive(search, lambda x: float(x @ x), 60)
    search.distribution.scales = np.array([0.3, 0.005]) / search.distribution.sigma
    assert search.is_hopeless((0.0, 0.0), polished=True)
    assert not search.is_hopeless((0.0, 0.0), polished=False)
    assert not search.is_hopeless((0.0, 1.0), polished=True)


def test_evolution_keeps_trying_other_values_of_an_integer():
    cube = Space([Integer(0, 4), (-1, 1)]).cube
    search = Evolution(cube, Ranking(), with_model=False)
    points = drive(search, lambda x: float(x @ x), 400)
    assert len({cube.decode(point)[0] for point in points[-200:]}) > 1


def test_evolution_screens_out_offspring_that_lie_among_failures():
    search, rng = Evolution(SQUARE, Ranking(), with_model=True), np.random.default_rng(1)
    for point in cloud():
        search.remember(point, np.array([bowl(point)]) if point[0] < 0 else None, is_own=True)
    assert np.mean([search.propose(rng).point[0] for _ in range(3)]) < 0.1


def test_evolution_keeps_one_result_of_another_searchs_tight_cluster():
    search = Evolution(SQUARE, Ranking(), with_model=True)
    for point in 1e-6 * cloud():
        search.remember(point, np.array([bowl(point)]), is_own=False)
    assert len(search.archive.points) == 1


def test_each_restart_of_the_global_search_has_a_larger_population():
    algorithm = Plus(without=frozenset({"screening"})).start(SQUARE, np.random.default_rng(1))
    search, sizes = algorithm.schedule.global_search, []
    algorithm.adopt(OPTIMUM, Score(0.0, 0.0))
    algorithm.schedule.proposed = 10**6  # long past its head start
    while len(sizes) < 3:
        (proposal,) = algorithm.propose(1, 0.0)
        if proposal.note[0] == Source.GLOBAL_SEARCH:
            sizes.append(search.population_size)
            search.finished = True
    assert sizes[0] < sizes[1] < sizes[2]


def test_every_choice_is_tried_at_the_start():
    cube = Space([Choice(range(8)), (-1, 1), (-1, 1)]).cube
    algorithm, seen = Plus().start(cube, np.random.default_rng(1)), set()
    for _ in range(12):
        (proposal,) = algorithm.propose(1, 0.0)
        x = cube.decode(proposal.point)
        algorithm.observe(proposal, Score(0.0, x[0] + bowl(x[1:])), fresh=True)
        seen.add(x[0])
    assert len(seen) == 8


def test_one_broken_limit_among_thousands_makes_a_result_infeasible():
    excess = np.full(5000, -1.0)
    excess[1234] = 0.5
    ranking, score = Ranking(), Score(0.5, 0.0, tuple(excess))
    ranking.learn(score)
    assert len(ranking.outputs(score)) < 1000
    assert ranking.key(ranking.outputs(score))[0] > 0


def resampling_of(results):
    search = Resampling(SQUARE, Ranking(), wanted=True)
    for point, value in results:
        search.record(np.array(point, float), np.array([value]))
    return search


def test_a_repeat_goes_to_a_close_rival_of_which_little_is_known():
    best, rival = [0.5, 0.5], [-0.5, -0.5]
    others = [([0.5, -0.5], 9.0), ([-0.5, 0.5], 7.0), ([0.0, 0.0], 8.0)]
    search = resampling_of([*others, (rival, 0.3), *((best, (-1.0) ** count) for count in range(20))])
    assert search.estimate().point.tolist() == best
    assert search.propose(np.random.default_rng(1)).point.tolist() == rival


def test_the_estimate_draws_on_the_neighbours_of_a_point():
    rng = np.random.default_rng(1)
    points = [*cloud(80), *[OPTIMUM] * 3, *[-OPTIMUM] * 10]
    search = resampling_of((point, bowl(point) + rng.normal(0, 0.2)) for point in points)
    assert search.estimate().standard_error < 0.4 * search.noise  # three results alone would give 0.58


def test_the_best_point_is_remembered_however_many_others_follow():
    capacity = len(resampling_of([]).points)
    others = ((point, 1 + bowl(point)) for point in cloud(capacity + 20))
    search = resampling_of([(OPTIMUM, -0.001), (OPTIMUM, 0.0), (OPTIMUM, 0.001), *others])
    assert search.estimate().point.tolist() == OPTIMUM.tolist()
