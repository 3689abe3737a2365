"""Which sub-search gets the next evaluation, and where each of them starts."""

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.evolution import INITIAL_SIGMA, Evolution
from oemde_core.algorithms.plus.incumbent import Incumbent, Source
from oemde_core.algorithms.plus.limits import DENSE_LIMIT, MAX_MODEL_POINTS, quadratic_terms
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.polishing import Polishing
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.resampling import Resampling
from oemde_core.algorithms.plus.space_filling import SpaceFilling
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Vector
from oemde_core.cube import Cube

# Tuned: the start.
_BLIND_PROPOSALS = 5  # with no success yet, after which the whole box is sampled
_FLAT_RESULTS = 3  # that are all the same, after which it is sampled too
_FIRST_RADIUS = 0.4
_GIVEN_RADIUS = 0.2  # around a point that the user gave
_LEAST_FIRST_RADIUS = 0.01
_UNBOUNDED = 1e4  # times the start's size: bounds so wide stand for none
_FIRST_POLISH = 100  # results of evolution, where there are no models
# Tuned: evaluations for each dimension.
_NEXT_POLISH = 20  # doubled each time: where polishing does not settle the matter, it pays less and less
_HEAD_START = 100  # before the global search begins
# Tuned: shares of the evaluations.
_GLOBAL_SHARE = 0.8  # which the global search's grows towards
_RESAMPLING_SHARE = 0.12
# Tuned: a trust region in which the merit varies by less than so much noise has done its work.
_NOISE_FLOOR = 1.0  # of repeated results
_PROBED_NOISE_FLOOR = 3.0  # of the noise probe's row
_MISSES_AT_FLOOR = 3
_VALLEY_SIGMA = 3.0  # radii: evolution goes on from there, with wider steps
# Tuned: a result that polishing waits for is lost after so many results of evolution.
_WAIT_PER_DIMENSION = 10
_WAIT_PER_LAG = 30
# Tuned: restarts of evolution.
_NARROWING = 2.0  # of sigma, when it goes on from a polished point
_NARROWING_ON_FAILURES = 4
_NEAR = 5  # deviations: a given point within these moves the mean, and one beyond starts a new run
_RESTART_SIGMA = 0.08  # wider runs mostly find the widest valley again
_RESTART_BOX = 0.9
_LOCAL_RESTART_SIGMAS = (0.002, 0.2)
_GLOBAL_BOX = 0.8
_GLOBAL_GROWTH = 3  # of its first population; each later one is twice the last
_MAX_DOUBLINGS = 9


class Schedule(Part):
    """Polishing has the first call. Evolution takes the evaluations that it leaves, and finds new starts."""

    def __init__(self, cube: Cube, ranking: Ranking, noisy: bool, without: frozenset[str]) -> None:
        n = cube.dimension
        self._cube = cube
        self._ranking = ranking
        self._noisy = noisy and "resampling" not in without
        self._without = without
        self._dense = n <= DENSE_LIMIT
        capacity = 2 * min(2 * quadratic_terms(n) + 20, MAX_MODEL_POINTS)  # for two generous models
        self.archive = Archive(n, capacity if self._dense else 0)
        self.incumbent = Incumbent(n)
        self.polishing = Polishing(cube, self.archive, ranking, self.incumbent, without)
        self.evolution = Evolution(cube, ranking, with_model="screening" not in without)
        self.global_search = Evolution(cube, ranking, with_model=False)
        self.space_filling = SpaceFilling(cube, self.archive)
        self.resampling = Resampling(cube, ranking, self._noisy)
        self._searches: dict[Source, SubSearch] = {
            Source.EVOLUTION: self.evolution,
            Source.TRUST_REGION: self.polishing.trust_region,
            Source.QUASI_NEWTON: self.polishing.quasi_newton,
            Source.COORDINATE_SEARCH: self.polishing.coordinate_search,
            Source.GLOBAL_SEARCH: self.global_search,
            Source.SPACE_FILLING: self.space_filling,
            Source.RESAMPLING: self.resampling,
            Source.NOISE_PROBE: self.polishing.noise_probe,
            Source.ROUNDING_PROBE: self.polishing.rounding_probe,
        }
        self.proposed = 0
        self.results = 0
        self.waiting_since = 0  # the results of evolution, when polishing last had a point to propose
        self.has_contrast = False  # whether any two results differ
        self.has_tried_choices = not cube.categorical.any()
        self.next_polish_at = 0 if self._dense else _FIRST_POLISH  # in results of evolution
        # Evaluations that each of these may take before the others.
        self.resampling_credit = 0.0
        self.global_credit = 0.0
        self.evolution_credit = 0.0

    @property
    def generation(self) -> int:
        steps = self.polishing.trust_region.modeller.fits
        return steps + self.evolution.generation + self.global_search.generation

    def next_move(self, rng: np.random.Generator) -> tuple[Source, Move]:
        self.proposed += 1
        if self.proposed == 1 and self.results <= self._cube.dimension and "centre" not in self._without:
            return Source.GIVEN, Move(np.zeros(self._cube.dimension), "centre")
        source = self._choose(rng)
        move = self._searches[source].propose(rng)
        return source, move._replace(point=self.polishing.rounding_probe.rounded(move.point))

    def _choose(self, rng: np.random.Generator) -> Source:
        if self._is_blind():
            return Source.SPACE_FILLING
        if self._noisy:
            self.resampling_credit = min(self.resampling_credit + _RESAMPLING_SHARE, 2.0)
        if self.resampling_credit >= 1 and self.resampling.ready:
            self.resampling_credit -= 1
            return Source.RESAMPLING
        self._advance_polishing()
        if "global_search" not in self._without:
            head_start = _HEAD_START * self._cube.dimension
            self.global_credit += _GLOBAL_SHARE * max(1 - head_start / self.proposed, 0)
        if self.global_credit >= 1:
            self.global_credit -= 1
            if self.global_search.finished or self.global_search.run == 1:
                self._restart_global_search(rng)
            return Source.GLOBAL_SEARCH
        stage = Source(self.polishing.stage)
        if not self.polishing.active or self._searches[stage].ready:
            self.waiting_since = self.evolution.results
        if self.polishing.active and self._searches[stage].ready:
            self.evolution_credit += self.polishing.ceded_share
            if self.evolution_credit < 1:
                return stage
            self.evolution_credit -= 1
        is_first_turn = self.evolution.run == 1 and not len(self.evolution.offspring)
        if is_first_turn and self.results > self._cube.dimension:
            self.evolution.begin(self.incumbent.point, INITIAL_SIGMA / _NARROWING)
        if self.evolution.finished:
            self._restart_evolution(rng)
        return Source.EVOLUTION

    def _is_blind(self) -> bool:
        """Whether nothing points anywhere yet."""
        if "space_filling" in self._without:
            return False
        if self.incumbent.exists:
            return not self.has_contrast and self.results >= _FLAT_RESULTS
        return self.results > 0 or self.proposed > _BLIND_PROPOSALS

    def _advance_polishing(self) -> None:
        polishing, evolution, incumbent = self.polishing, self.evolution, self.incumbent
        n = self._cube.dimension
        self._allow_for_noise()
        if evolution.results - self.waiting_since > _WAIT_PER_DIMENSION * n + _WAIT_PER_LAG * evolution.lag:
            polishing.abandon()
        if polishing.advance():  # evolution goes on from there, in case the point is no minimum
            evolution.distribution.mean = incumbent.point
            evolution.distribution.sigma = min(evolution.distribution.sigma, INITIAL_SIGMA / _NARROWING)
        if not self.has_tried_choices:
            if not incumbent.exists:
                return
            self.has_tried_choices = True
            polishing.try_choices()
        is_due = evolution.results >= self.next_polish_at or evolution.finished
        if polishing.active or incumbent.is_polished or not is_due:
            return
        interval = _NEXT_POLISH * n * 2 ** min(polishing.rounds, _MAX_DOUBLINGS)
        self.next_polish_at = evolution.results + interval
        if self._dense and not polishing.rounds:
            polishing.begin_first(self._first_radii())
        else:
            finder = self.global_search if incumbent.source == Source.GLOBAL_SEARCH else evolution
            polishing.begin_from(finder.distribution)

    def _allow_for_noise(self) -> None:
        polishing, evolution, region = self.polishing, self.evolution, self.polishing.trust_region
        repeated = self.resampling.noise
        polishing.is_rough |= 0 < repeated < np.inf
        if region.misses > self._cube.dimension and 0 < region.spread < _NOISE_FLOOR * repeated < np.inf:
            region.active = False
        if not polishing.noise_probe.is_rough or "noise_floor" in self._without:
            return
        evolution.noise = polishing.noise_probe.noise_at(self._ranking.key(self.incumbent.outputs)[1])
        is_stuck = region.active and region.misses > _MISSES_AT_FLOOR
        if is_stuck and 0 < region.spread < _PROBED_NOISE_FLOOR * evolution.noise:
            region.active = False
            evolution.follow_valley(self.incumbent.point, _VALLEY_SIGMA * region.radius, region.shape)

    def _first_radii(self) -> Vector:
        """No wider than the known points lie around the incumbent, if there are enough of them to tell.

        On an axis whose bounds stand for none, the start's size is the radius. A start of 0 has no size, so
        it counts as 1 only beside another such axis.
        """
        cube, point = self._cube, self.incumbent.point
        n = cube.dimension
        is_given = self.incumbent.source == Source.GIVEN and bool(point.any())
        radius = _GIVEN_RADIUS if is_given else _FIRST_RADIUS
        if self._dense and len(distances := self.archive.distances(point, np.eye(n))) > n + 2:
            radius = min(radius, max(float(distances[n + 1]), _LEAST_FIRST_RADIUS))
        if not is_given:
            return np.full(n, radius)
        start = np.abs(cube.decode(point)[cube.free_indices])
        sizes = np.maximum(start, 1) / cube.half_widths
        is_unbounded = (sizes < 1 / _UNBOUNDED) & (cube.levels == 0)
        return np.where(is_unbounded & start[is_unbounded].any(), sizes, radius)

    def _restart_evolution(self, rng: np.random.Generator) -> None:
        """Twice somewhere new, then once around the incumbent, at a random scale."""
        if self.evolution.run % 3 == 0:
            sigma = float(np.exp(rng.uniform(*np.log(_LOCAL_RESTART_SIGMAS))))
            self.evolution.begin(self.incumbent.point, sigma)
        else:
            mean = rng.uniform(-_RESTART_BOX, _RESTART_BOX, self._cube.dimension)
            self.evolution.begin(mean, _RESTART_SIGMA)

    def _restart_global_search(self, rng: np.random.Generator) -> None:
        """As in IPOP-CMA-ES (Auger and Hansen 2005)."""
        growth = _GLOBAL_GROWTH * 2 ** min(self.global_search.run - 1, _MAX_DOUBLINGS)
        mean = rng.uniform(-_GLOBAL_BOX, _GLOBAL_BOX, self._cube.dimension)
        self.global_search.begin(mean, INITIAL_SIGMA, growth)

    def record(self, source: Source, point: Vector, outputs: Vector | None) -> None:
        """Take a new result, before the sub-search that asked for it does."""
        incumbent = self.incumbent
        self.results += 1
        self.archive.add(point, outputs)
        if self._noisy and outputs is not None:
            self.resampling.record(point, outputs)
        if source != Source.GLOBAL_SEARCH:
            self.evolution.remember(point, outputs, is_own=source == Source.EVOLUTION)
        key, best_key = self._ranking.key(outputs), self._ranking.key(incumbent.outputs)
        equally_infeasible = key[0] == best_key[0] > 0
        self.has_contrast |= self.results > 1 and key != best_key and not equally_infeasible
        if outputs is None or key >= best_key:
            return
        incumbent.point, incumbent.outputs, incumbent.source = point, outputs, source
        self.polishing.follow_incumbent()
        if source in (Source.GIVEN, Source.SPACE_FILLING) and point.any():
            self._lead_evolution_to(point)

    def _lead_evolution_to(self, point: Vector) -> None:
        distribution = self.evolution.distribution
        is_near = (np.abs(point - distribution.mean) < _NEAR * distribution.deviations).all()
        if self.evolution.results and is_near:
            distribution.mean = point
        else:
            self.evolution.begin(point, 1.0)
            distribution.scales = np.minimum(self._first_radii(), INITIAL_SIGMA / _NARROWING)

    def answer(
        self, source: Source, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator
    ) -> None:
        """Give a sub-search the result of its move, whether that is new or was known."""
        search = self._searches.get(source)
        if search:
            search.observe(point, note, outputs, rng)
        if not isinstance(search, Evolution):
            return
        incumbent = self.incumbent
        all_fail = search.failures_in_a_row >= search.population_size
        if search is self.evolution and all_fail and incumbent.exists:  # it draws in on what is known to work
            sigma = float(np.median(search.distribution.deviations)) / _NARROWING_ON_FAILURES
            search.begin(incumbent.point, max(sigma, 1e-9))
        elif not len(search.evaluated) and (search is self.global_search or not self.polishing.active):
            search.finished |= search.is_hopeless(self._ranking.key(incumbent.outputs), incumbent.is_polished)

    def drop(self, source: Source, point: Vector, note: Note, rng: np.random.Generator) -> None:
        if search := self._searches.get(source):
            search.drop(point, note, rng)
