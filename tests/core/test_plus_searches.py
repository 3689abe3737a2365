"""Each sub-search of oemde-plus by itself against a known answer, and the schedule that calls them."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from oemde_core.algorithms.plus import Plus
from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.brent_step import next_position
from oemde_core.algorithms.plus.cma import Distribution
from oemde_core.algorithms.plus.coordinate_search import CoordinateSearch
from oemde_core.algorithms.plus.evolution import Evolution
from oemde_core.algorithms.plus.hessian import DenseHessian, LimitedMemoryHessian
from oemde_core.algorithms.plus.incumbent import Source
from oemde_core.algorithms.plus.line_search import next_length
from oemde_core.algorithms.plus.quasi_newton import QuasiNewton
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.space_filling import SpaceFilling
from oemde_core.algorithms.plus.stencil import Stencil
from oemde_core.algorithms.plus.trust_region import TrustRegion
from oemde_core.outcomes import Score
from oemde_core.space import Space

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
HESSIAN = TURN @ np.diag([1.0, 10, 100, 1000]) @ TURN.T
OPTIMUM = np.array([0.3, -0.5, 0.1, 0.6])


def cube_of(dimension):
    return Space([(-1, 1)] * dimension).cube


def valley(x):
    return float((x - OPTIMUM) @ HESSIAN @ (x - OPTIMUM) / 2)


def ripples(x):
    return float((25 * (x - 0.37) ** 2 + 10 - 10 * np.cos(10 * np.pi * (x - 0.37))).sum())


def lowest(search, function, budget, record=lambda point, outputs: None):
    rng, values = np.random.default_rng(1), []
    while search.ready and len(values) < budget:
        point, _, note = search.propose(rng)
        values.append(function(point))
        record(point, np.array(values[-1:]))
        search.observe(point, note, np.array(values[-1:]), rng)
    return min(values)


def sources(function, dimension, budget, without=()):
    """Who proposed each point of a run."""
    algorithm, found = (
        Plus(without=frozenset(without)).start(cube_of(dimension), np.random.default_rng(1)),
        [],
    )
    for _ in range(budget):
        (proposal,) = algorithm.propose(1, 0.0)
        algorithm.observe(proposal, Score(0.0, function(proposal.point)), fresh=True)
        found.append(Source(proposal.note[0]))
    return found


def test_the_trust_region_solves_a_quadratic_with_few_more_points_than_it_has_terms():
    archive = Archive(4, 100)
    region, start = TrustRegion(cube_of(4), archive, Ranking()), np.zeros(4)
    archive.add(start, np.array([valley(start)]))
    region.begin(start, archive.outputs[0], 0.4, np.eye(4))
    assert lowest(region, valley, 40, archive.add) < 1e-6


def test_the_trust_region_does_not_repeat_its_open_steps():
    archive, rng = Archive(4, 100), np.random.default_rng(1)
    for point in rng.uniform(-0.5, 0.5, (30, 4)):
        archive.add(point, np.array([valley(point)]))
    region = TrustRegion(cube_of(4), archive, Ranking())
    region.begin(archive.points[0], archive.outputs[0], 0.4, np.eye(4))
    assert pdist([region.propose(rng).point for _ in range(6)]).min() > 0.02


@pytest.mark.parametrize("dimension", [4, 120], ids=["BFGS", "L-BFGS"])
def test_the_quasi_newton_search_learns_a_valley_that_steepest_descent_would_crawl_along(dimension):
    def function(x):
        return valley(x[:4]) + float(x[4:] @ x[4:])

    search, start = QuasiNewton(cube_of(dimension), Ranking()), np.zeros(dimension)
    search.begin(start, np.array([function(start)]), 0.01)
    assert lowest(search, function, 16 * (dimension + 4)) < 1e-6


def test_a_flat_start_finds_the_floor_of_a_valley_with_one_steep_direction():
    normal = np.random.default_rng(0).normal(size=8)

    def discus(x):
        return float(1e5 * (normal @ (x - 0.3)) ** 2 + np.sqrt(1 + (x - 0.3) ** 2).sum() - 8)

    start = np.linspace(-0.5, 0.5, 8)
    flat, plain = QuasiNewton(cube_of(8), Ranking()), QuasiNewton(cube_of(8), Ranking())
    flat.begin_flat(start, np.array([discus(start)]), 0.1, spread=1.0, noise=0.0)
    plain.begin(start, np.array([discus(start)]), 0.01)
    assert lowest(flat, discus, 100) < 1e-4 < lowest(plain, discus, 100)


@pytest.mark.parametrize("kind", [DenseHessian, LimitedMemoryHessian])
def test_an_update_meets_the_secant_condition(kind):
    hessian = kind(4)
    for s in np.random.default_rng(0).normal(size=(3, 4)):
        hessian.update(s, HESSIAN @ s)
        assert hessian.solve(np.ones(4, bool), (HESSIAN @ s)[:, None])[:, 0] == pytest.approx(s)


def test_a_stencil_gives_the_slopes_of_a_quadratic_and_the_size_of_noise():
    x, rng = np.array([0.0, 0.2, 1.0, -0.4]), np.random.default_rng(0)
    stencil = Stencil.around(x, DenseHessian(4), 0.01, 2, np.zeros(4))
    rises = np.array([valley(x + stencil.step(index)) - valley(x) for index in range(12)])
    assert max((x + stencil.step(index)).max() for index in range(12)) <= 1
    slopes = stencil.to_coordinates(stencil.derivatives(rises[:, None])[0])[:, 0]
    assert slopes == pytest.approx(HESSIAN @ (x - OPTIMUM))
    noises = [stencil.noise(rises + rng.normal(0, 3, 12) - rng.normal(0, 3)) for _ in range(300)]
    assert math.sqrt(np.mean(np.square(noises))) == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("vertex", [0.3, 2.5])
def test_the_line_search_goes_to_the_vertex_of_a_parabola_and_stops_there(vertex):
    tried = np.array([[length, (length - vertex) ** 2] for length in (0, 1, vertex)])
    assert next_length(tried[:2], -2 * vertex, 0.1) == pytest.approx(vertex)
    assert next_length(tried, -2 * vertex, 0.1) == 0


def test_brent_step_finds_the_deepest_of_many_dips():
    xs = [-0.8]
    for count in range(50):
        xs = sorted(
            [*xs, next_position(np.array(xs), np.array([ripples(np.array(x)) for x in xs]), count % 4 > 0)]
        )
    assert min(ripples(np.array(x)) for x in xs) < 0.1


def test_the_coordinate_search_goes_on_only_where_effects_add_up():
    def run(function):
        search, start, seen = CoordinateSearch(cube_of(4), Ranking()), np.full(4, -0.2), []
        search.begin(start, np.array([function(start)]))
        return lowest(search, function, 300, lambda point, outputs: seen.append(point)), len(seen)

    assert run(ripples)[0] < 0.5
    assert run(valley)[1] == 3


@pytest.mark.filterwarnings("ignore")
def test_the_distribution_learns_the_inverse_hessian_as_fast_as_pycma():
    import cma

    distribution, rng, evaluations = Distribution(4), np.random.default_rng(1), 0
    distribution.reset(np.zeros(4), 0.4)
    while valley(distribution.mean) > 1e-10:
        distribution.update(np.array(sorted(distribution.sample(8, rng), key=valley)))
        evaluations += 8
    root = np.linalg.inv(distribution.whitening())
    assert np.linalg.cond(root @ HESSIAN @ root.T) < 10
    peer = cma.CMAEvolutionStrategy(np.zeros(4), 0.4, {"seed": 1, "ftarget": 1e-10, "verbose": -9})
    assert evaluations < 1.25 * peer.optimize(valley).result.evaluations


def test_screening_takes_evolution_much_further():
    def reached(with_model):
        search = Evolution(cube_of(4), Ranking(), with_model)
        return lowest(
            search, valley, 100, lambda point, outputs: search.remember(point, outputs, is_own=True)
        )

    assert reached(with_model=True) < 1e-3 * reached(with_model=False)


def test_space_filling_points_keep_further_apart_than_uniform_ones():
    search, rng = SpaceFilling(cube_of(2), Archive(2, 100)), np.random.default_rng(1)
    points = [search.propose(rng).point for _ in range(40)]
    assert pdist(points).min() > 3 * np.mean([pdist(rng.uniform(-1, 1, (40, 2))).min() for _ in range(20)])


def test_a_smooth_valley_is_left_to_the_trust_region_and_a_rough_one_is_shared():
    def rough(x):
        return valley(x) ** 0.25 * (2 + math.sin(1e6 * x.sum()))

    assert set(sources(lambda x: valley(x) ** 2, 4, 40)[1:]) == {Source.TRUST_REGION}
    turns = list(itertools.pairwise(sources(rough, 4, 200)))
    assert turns.count((Source.TRUST_REGION, Source.EVOLUTION)) > 5  # a round that cedes nothing has one


def test_the_global_search_joins_late_and_takes_ever_more():
    found = sources(ripples, 1, 500, without=["screening"])
    assert Source.GLOBAL_SEARCH not in found[:100]
    assert 0.5 < found[400:].count(Source.GLOBAL_SEARCH) / 100 < 0.8


def test_on_kinks_in_many_dimensions_the_quasi_newton_search_cedes_to_evolution():
    found = sources(lambda x: float(np.abs(np.cumsum(x - 0.3)).sum()), 101, 1500)
    last = max(index for index, source in enumerate(found) if source == Source.QUASI_NEWTON)
    assert Counter(found[found.index(Source.QUASI_NEWTON) : last])[Source.EVOLUTION] > 50
