"""Which sub-search gets the next evaluation, and where each of them starts."""

from enum import IntEnum

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.coordinate_search import CoordinateSearch
from oemde_core.algorithms.plus.evolution import INITIAL_SIGMA, Evolution
from oemde_core.algorithms.plus.limits import DENSE_LIMIT, MAX_MODEL_POINTS, quadratic_terms
from oemde_core.algorithms.plus.metric import inverse
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.quasi_newton import QuasiNewton
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.space_filling import SpaceFilling
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.algorithms.plus.trust_region import TrustRegion
from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube


class Source(IntEnum):
    """Where a point came from. The number is saved with each open candidate."""

    GIVEN = 0
    EVOLUTION = 1
    TRUST_REGION = 2
    QUASI_NEWTON = 3
    COORDINATE_SEARCH = 4
    GLOBAL_SEARCH = 5
    SPACE_FILLING = 6


# Tuned. These count evaluations for each dimension.
_NEXT_POLISH = 20  # doubled each time: where polishing does not settle the matter, it pays less and less
_HEAD_START = 100  # before the global search begins
_TRUST_REGION_LEAD = 10
_HAND_OVER = 5
# Tuned.
_GLOBAL_SHARE = 0.8  # which its share of the evaluations grows towards
_FIRST_RADIUS = 0.4
_GIVEN_RADIUS = 0.2
_FLAT_RESULTS = 3
_BLIND_PROPOSALS = 5
_STRAIN = 0.6
_CEDE = 4.0
_MAX_CEDE = 0.8
_NEWTON_FROM = 21
_FOLLOW = 1


class Schedule(Part):
    """Polishing has the first call. Evolution takes the evaluations that it leaves, and finds new starts."""

    def __init__(self, cube: Cube, ranking: Ranking, noisy: bool, without: frozenset[str]) -> None:
        n = cube.dimension
        self._cube = cube
        self._ranking = ranking
        self._noisy = noisy
        self._without = without
        self._dense = n <= DENSE_LIMIT
        self.archive = Archive(
            n, 2 * min(2 * quadratic_terms(n) + 20, MAX_MODEL_POINTS) if self._dense else 0
        )
        self.evolution = Evolution(cube, ranking, with_model="model" not in without)
        self.trust_region = TrustRegion(cube, self.archive, ranking, n if self._dense else 0)
        self.quasi_newton = QuasiNewton(cube, ranking)
        self.coordinate_search = CoordinateSearch(cube, ranking)
        self.global_search = Evolution(cube, ranking, with_model=False)
        self.space_filling = SpaceFilling(n, self.archive)
        self._searches: dict[Source, SubSearch] = {
            Source.EVOLUTION: self.evolution,
            Source.TRUST_REGION: self.trust_region,
            Source.QUASI_NEWTON: self.quasi_newton,
            Source.COORDINATE_SEARCH: self.coordinate_search,
            Source.GLOBAL_SEARCH: self.global_search,
            Source.SPACE_FILLING: self.space_filling,
        }
        self.best = np.zeros(n)
        self.best_outputs = np.empty(0)
        self.best_source = int(Source.GIVEN)
        self.proposed = 0
        self.results = 0
        self.has_contrast = False  # whether any two results differ
        self.stage = int(Source.EVOLUTION)  # the sub-search that has the first call
        self.polished = False  # whether the best point needs no more polishing
        self.polishes = 0
        self.next_polish_at = 0 if self._dense else 100  # in results of evolution
        self.polishing_after_axis = False
        self.global_credit = 0.0  # evaluations that the global search may still take
        self.evolution_credit = 0.0  # evaluations that polishing owes to evolution

    @property
    def searches(self) -> dict[Source, SubSearch]:
        return self._searches

    @property
    def generation(self) -> int:
        return self.evolution.generation + self.global_search.generation + self.trust_region.modeller.fits

    def next_move(self, rng: np.random.Generator) -> tuple[Source, Move]:
        self.proposed += 1
        if self.proposed == 1 and "centre" not in self._without:
            return Source.GIVEN, Move(np.zeros(self._cube.dimension), "centre")
        source = self._choose(rng)
        return source, self._searches[source].propose(rng)

    def _choose(self, rng: np.random.Generator) -> Source:
        n = self._cube.dimension
        all_failed = (self.results > 0 or self.proposed > _BLIND_PROPOSALS) and not len(self.best_outputs)
        is_flat = not self.has_contrast and self.results >= _FLAT_RESULTS
        if (all_failed or is_flat) and "filling" not in self._without:
            return Source.SPACE_FILLING
        self._advance()
        if "global" not in self._without:
            self.global_credit += _GLOBAL_SHARE * max(1 - _HEAD_START * n / self.proposed, 0)
        if self.global_credit >= 1:
            self.global_credit -= 1
            search = self.global_search
            if search.finished or search.run == 1:  # each run has twice the population of the last
                search.begin(rng.uniform(-0.8, 0.8, n), INITIAL_SIGMA, 3 * 2 ** min(search.run - 1, 9))
            return Source.GLOBAL_SEARCH
        stage = Source(self.stage)
        if stage != Source.EVOLUTION and self._searches[stage].ready:
            self.evolution_credit += self._ceded_share()
            if self.evolution_credit < 1:
                return stage
            self.evolution_credit -= 1
        if self.evolution.finished:
            self._restart_evolution(rng)
        return Source.EVOLUTION

    def _ceded_share(self) -> float:
        """Kinks and dents make for poor steps. Evolution may then do better, so the two race."""
        n = self._cube.dimension
        if self.stage == Source.QUASI_NEWTON:
            return 0.7 * self.quasi_newton.poor_step_rate * min(n / DENSE_LIMIT, 1) ** 2
        if self.stage == Source.TRUST_REGION and self.results > _TRUST_REGION_LEAD * n:
            return min(max(_CEDE * (self.trust_region.strain - _STRAIN), 0), _MAX_CEDE)
        return 0.0

    def _advance(self) -> None:
        evolution, n = self.evolution, self._cube.dimension
        if (
            self.stage == Source.TRUST_REGION
            and n >= _NEWTON_FROM
            and self.trust_region.results > _HAND_OVER * n
        ):
            self.trust_region.active = False
            self.stage = Source.QUASI_NEWTON
            self.quasi_newton.begin(self.best, self.best_outputs, 0.3 * self.trust_region.radius / np.sqrt(n))
        if self.stage == Source.QUASI_NEWTON and not self.polished and self.quasi_newton.poor_step_rate > 0.5:
            self.quasi_newton.stop()
        if (self.stage == Source.QUASI_NEWTON and not self.quasi_newton.active) or (
            self.stage == Source.TRUST_REGION and not self.trust_region.active
        ):
            if self.best_source in (Source.TRUST_REGION, Source.QUASI_NEWTON) and _FOLLOW:
                evolution.distribution.mean = self.best  # in case the point is no minimum
                evolution.distribution.sigma /= 2
            self.stage = Source.COORDINATE_SEARCH
            wanted = self.polishes == 1 or self._cube.levels.any()
            if (
                wanted
                and not self.polishing_after_axis
                and "axis" not in self._without
                and len(self.best_outputs)
            ):
                self.coordinate_search.begin(self.best, self.best_outputs)
        if self._cube.categorical.any() and not self.polishes and "axis" not in self._without:
            if not self.coordinate_search.batch and len(self.best_outputs):
                self.coordinate_search.begin(self.best, self.best_outputs, choices_only=True)
                self.stage = Source.COORDINATE_SEARCH
            if self.coordinate_search.active or not len(self.best_outputs):
                return
            self.stage, self.polished = Source.EVOLUTION, False
        if self.stage == Source.COORDINATE_SEARCH and not self.coordinate_search.active:
            self.stage = Source.EVOLUTION
            if self.best_source == Source.COORDINATE_SEARCH and not self.polishing_after_axis:
                evolution.distribution.mean = self.best
                self._polish(1e-2, after_axis=True)
            elif self.polishing_after_axis:  # the axes may have more to give from here
                self.polished = not self._cube.levels.any()
        due = evolution.results >= self.next_polish_at or evolution.finished
        if self.stage == Source.EVOLUTION and not self.polished and due:
            self.next_polish_at = evolution.results + _NEXT_POLISH * n * 2 ** min(self.polishes, 10)
            self._polish(self._first_radius() if not self.polishes else 0.0)

    def _first_radius(self) -> float:
        """As wide as the known points lie around the best, if there are enough of them to tell."""
        n = self._cube.dimension
        distances = self.archive.distances(self.best, np.eye(n)) if self._dense else np.empty(0)
        radius = _GIVEN_RADIUS if self.best.any() and self.best_source == Source.GIVEN else _FIRST_RADIUS
        return min(radius, float(distances[n + 1]) or radius) if len(distances) > n + 1 else radius

    def _polish(self, radius: float, after_axis: bool = False) -> None:
        """With no radius, it takes the size and the shape of the distribution that found the best."""
        n = self._cube.dimension
        finder = self.global_search if self.best_source == Source.GLOBAL_SEARCH else self.evolution
        first = not self.polishes
        self.polishing_after_axis = after_axis
        self.polished = True
        self.polishes += 0 if after_axis else 1
        if self._dense and (n < _NEWTON_FROM or first):
            self.stage = Source.TRUST_REGION
            shape: Matrix = np.eye(n)
            if not radius:
                shape = inverse(finder.distribution.whitening())
                radius = float(np.exp(np.linalg.slogdet(shape)[1] / n))
                shape /= radius
                radius *= np.sqrt(n) / 2
            if "trust" not in self._without:
                self.trust_region.begin(self.best, self.best_outputs, radius, shape)
        else:
            self.stage = Source.QUASI_NEWTON
            distance = 0.1 * radius if after_axis else 0.3 * float(np.median(finder.distribution.deviations))
            if "newton" not in self._without and len(self.best_outputs):
                self.quasi_newton.begin(self.best, self.best_outputs, max(distance, 1e-9))

    def _restart_evolution(self, rng: np.random.Generator) -> None:
        """Twice somewhere new, then once around the best, at a random scale."""
        if self.evolution.run % 3 == 0:
            self.evolution.begin(self.best, 0.02 * 10 ** rng.uniform(-1, 1))
        else:
            self.evolution.begin(rng.uniform(-0.9, 0.9, self._cube.dimension), 0.15)

    def record(self, source: Source, point: Vector, outputs: Vector | None) -> None:
        """Take a new result, before the sub-search that asked for it does."""
        self.results += 1
        self.archive.add(point, outputs)
        if source != Source.GLOBAL_SEARCH:
            self.evolution.remember(point, outputs, is_own=source == Source.EVOLUTION)
        key, best_key = self._ranking.key(outputs), self._ranking.key(self.best_outputs)
        if self.results > 1 and key != best_key and (key[0] != best_key[0] or not key[0]):
            self.has_contrast = True
        if outputs is None or key >= best_key:
            return
        self.best, self.best_outputs, self.best_source = point, outputs, source
        polishers = (Source.TRUST_REGION, Source.QUASI_NEWTON, Source.COORDINATE_SEARCH)
        self.polished = source in polishers or self.trust_region.active
        if source != Source.TRUST_REGION and self.trust_region.active:
            self._hand_to_trust_region(point, outputs)
        if source in (Source.GIVEN, Source.SPACE_FILLING) and point.any():
            self._lead_evolution_to(point)

    def _hand_to_trust_region(self, point: Vector, outputs: Vector) -> None:
        region = self.trust_region
        distance = float(np.linalg.norm((point - region.centre) @ inverse(region.shape)))
        if distance > 10 * region.radius:
            region.active = self.polished = False
        else:
            region.offer(point, outputs)
            region.radius = max(region.radius, min(distance / 2, _FIRST_RADIUS))

    def _lead_evolution_to(self, point: Vector) -> None:
        evolution = self.evolution
        distribution = evolution.distribution
        if evolution.results and (np.abs(point - distribution.mean) < 5 * distribution.deviations).all():
            distribution.mean = point
        else:
            evolution.begin(point, min(self._first_radius(), INITIAL_SIGMA / 2))

    def answer(
        self, source: Source, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator
    ) -> None:
        """Give a sub-search the result of its move, whether that is new or was known."""
        search = self._searches.get(source)
        if search:
            search.observe(point, note, outputs, rng)
        if not isinstance(search, Evolution):
            return
        if (
            search is self.evolution
            and search.failures_in_a_row >= search.population_size
            and len(self.best_outputs)
        ):
            # Everything around it fails, so it draws in on what is known to work.
            search.begin(self.best, max(float(np.median(search.distribution.deviations)) / 4, 1e-9))
        elif not len(search.evaluated) and (self.stage == Source.EVOLUTION or search is self.global_search):
            search.finished |= search.is_hopeless(self._ranking.key(self.best_outputs), self.polished)
