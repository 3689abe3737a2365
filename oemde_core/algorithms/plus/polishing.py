"""The order of the local sub-searches that take the incumbent to the bottom of its valley.

A round is a descent, by the trust region or by the quasi-Newton search. The first round has more to it. If
its trust region takes long, that waits while two others try: the coordinate search, which is the quickest on
a separable function, and the quasi-Newton search, which is the quickest in a narrow valley of exact values.

A function is *rugged* if it has dents, and its values are *rough* if they are rounded or noisy.
"""

import math

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.cma import Distribution
from oemde_core.algorithms.plus.coordinate_search import CoordinateSearch
from oemde_core.algorithms.plus.frame import inverse
from oemde_core.algorithms.plus.incumbent import Incumbent, Source
from oemde_core.algorithms.plus.limits import DENSE_LIMIT
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.quasi_newton import QuasiNewton
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.trust_region import TrustRegion
from oemde_core.arrays import Matrix
from oemde_core.cube import Cube

# Tuned: dimensions.
_FEW_DIMENSIONS = 12  # up to here the trust region takes the later rounds, and all that have constraints
_TRUST_REGION_LIMIT = 20  # up to here it takes them if the values are rough; above, it never goes on
# Tuned: the trust region's results for each dimension, after which another sub-search tries.
_AXES_AFTER = 8  # if the function looks rugged
_QUASI_NEWTON_AFTER = 10  # if it looks smooth
_AT_LATEST = 30  # however it looks
_RUGGED = 0.9  # the trust region's ruggedness that parts the two
_HAND_OVER = 5  # above `_TRUST_REGION_LIMIT`
# Tuned: where a descent starts.
_RADIUS_PER_DEVIATION = 0.5  # times the length of a typical sample of the distribution that found the point
_RADIUS_AFTER_AXES = 0.01
_PROBE_PER_RADIUS = 0.3  # over the root of the dimension
_FEW_FAILURES = 0.04  # the share of the results; with more, most gradients would lack a probe
_PRINTED_DIGITS = 9  # values with no more digits than this are rounded
# Tuned: a better point from elsewhere.
_REACH = 10  # radii: one that is further away ends the trust region's run
_MAX_WIDENED_RADIUS = 0.4
_OVERTAKEN_RATE = 0.5  # of poor steps, at which the quasi-Newton search yields to it
# Tuned: the share of evaluations that a descent cedes to evolution when its steps are poor.
_LEAD = 10  # results for each dimension, in which the trust region cedes none
_ROUGH_LEAD = 4  # the same for rough values, where no quasi-Newton search will follow
_TOLERATED_RATE = 0.6  # of poor steps
_TOLERATED_IF_CONSTRAINED = 0.8
_TOLERATED_IF_RUGGED = 0.5
_SLIGHTLY_RUGGED = 0.6
_CEDED_PER_RUGGEDNESS = 2.0
_CEDED_PER_RATE = 4.0
_CEDED_IF_RUGGED = 0.7
_MAX_CEDED = 0.8
_QUASI_NEWTON_CEDED = 0.7  # at `DENSE_LIMIT` dimensions and above


class Polishing(Part):
    def __init__(
        self,
        cube: Cube,
        archive: Archive,
        ranking: Ranking,
        incumbent: Incumbent,
        without: frozenset[str],
    ) -> None:
        self._cube = cube
        self._archive = archive
        self._ranking = ranking
        self._incumbent = incumbent
        self._without = without
        self.trust_region = TrustRegion(cube, archive, ranking)
        self.quasi_newton = QuasiNewton(cube, ranking)
        self.coordinate_search = CoordinateSearch(cube, ranking)
        self.stage = int(Source.EVOLUTION)  # the sub-search at work; evolution stands for none
        self.rounds = 0
        self.is_last_descent = False  # of this round
        self.has_tried_quasi_newton = False
        self.is_rugged = False  # whether the function has dents at the trust region's scale
        self.has_seen_digits = False  # whether it has looked if the values are printed ones
        self.is_rough = False  # whether the values are too coarse for close probes

    @property
    def active(self) -> bool:
        return self.stage != Source.EVOLUTION

    @property
    def ceded_share(self) -> float:
        """Kinks and dents make for poor steps. Evolution may then do better, so the two race."""
        n = self._cube.dimension
        if self.stage == Source.QUASI_NEWTON:
            weight = min(n / DENSE_LIMIT, 1) ** 2
            return _QUASI_NEWTON_CEDED * self.quasi_newton.poor_step_rate * weight
        region = self.trust_region
        lead = _ROUGH_LEAD if self.is_rough else _LEAD
        if self.stage != Source.TRUST_REGION or self._archive.count <= lead * n:
            return 0.0
        tolerated = _TOLERATED_IF_CONSTRAINED if self._is_constrained else _TOLERATED_RATE
        share = _CEDED_PER_RATE * max(region.poor_step_rate - tolerated, 0)
        if self.is_rough and not self._is_constrained and region.poor_step_rate > _TOLERATED_IF_RUGGED:
            share += _CEDED_PER_RUGGEDNESS * max(region.ruggedness - _SLIGHTLY_RUGGED, 0)
        if self.is_rugged and not self._is_constrained:  # the bottom of one dent is worth little
            share = max(share, _CEDED_IF_RUGGED)
        return min(share, _MAX_CEDED)

    def try_choices(self) -> None:
        """Before the first round, since a descent cannot change a choice."""
        self._begin_axes(choices_only=True)

    def begin_first(self, radius: float) -> None:
        """The first round, where there are models. It needs no result to start."""
        n = self._cube.dimension
        self.rounds += 1
        self._begin_trust_region(radius, np.eye(n))
        # A long history is past the quasi-Newton search's turn. Deep in a valley that search only crawls.
        is_late = self._incumbent.source == Source.GIVEN and self._archive.count > _QUASI_NEWTON_AFTER * n
        self.has_tried_quasi_newton = is_late and n <= _FEW_DIMENSIONS

    def begin_from(self, distribution: Distribution) -> None:
        """A round with the size and the shape of the distribution that found the incumbent."""
        n = self._cube.dimension
        self.rounds += 1
        self.is_last_descent = False
        if self._prefers_trust_region():
            shape = inverse(distribution.whitening())
            deviation = math.exp(np.linalg.slogdet(shape)[1] / n)
            self._begin_trust_region(_RADIUS_PER_DEVIATION * math.sqrt(n) * deviation, shape / deviation)
        else:
            self._begin_quasi_newton(math.sqrt(n) * float(np.median(distribution.deviations)))

    def advance(self) -> bool:
        """Go on to the next stage, if it is time. Returns whether a stage has ended on a new incumbent."""
        ended = self.stage
        if not self._incumbent.is_polished and self.quasi_newton.poor_step_rate > _OVERTAKEN_RATE:
            self.quasi_newton.stop()
        if ended == Source.TRUST_REGION and self.trust_region.active:
            self._interrupt_trust_region()
            return False
        if ended == Source.TRUST_REGION:
            self._after_descent()
        elif ended == Source.QUASI_NEWTON and not self.quasi_newton.active:
            self._after_quasi_newton()
        elif ended == Source.COORDINATE_SEARCH and not self.coordinate_search.active:
            self._after_axes()
        else:
            return False
        return self._incumbent.source == ended

    def follow_incumbent(self) -> None:
        """See a new incumbent. The trust region moves to one that is near, and yields to one that is not."""
        incumbent, region = self._incumbent, self.trust_region
        incumbent.is_polished = self.active and incumbent.source == self.stage
        if not region.active or incumbent.source == Source.TRUST_REGION:
            return
        distance = float(np.linalg.norm((incumbent.point - region.centre) @ inverse(region.shape)))
        region.active = distance <= _REACH * region.radius
        if region.active:
            incumbent.is_polished = True
            region.offer(incumbent.point, incumbent.outputs)
            region.radius = max(region.radius, min(distance / 2, _MAX_WIDENED_RADIUS))

    @property
    def _is_constrained(self) -> bool:
        return len(self._ranking.scales) + len(self._cube.equalities) > 0

    def _prefers_trust_region(self) -> bool:
        has_needs = self.is_rough or len(self._cube.equalities) > 0 or self._cube.levels.all()
        return self._cube.dimension <= (_TRUST_REGION_LIMIT if has_needs else _FEW_DIMENSIONS)

    def _interrupt_trust_region(self) -> None:
        n, region = self._cube.dimension, self.trust_region
        if n > _TRUST_REGION_LIMIT:
            if region.results > _HAND_OVER * n:
                self._begin_quasi_newton(region.radius)
                region.active = False
            return
        if not self.has_seen_digits and region.results > _ROUGH_LEAD * n:
            self.has_seen_digits = True
            self.is_rough |= _are_rounded(self._archive.outputs[:, 0])
        is_judged = self.rounds == 1 and _AXES_AFTER * n < region.results <= _QUASI_NEWTON_AFTER * n
        self.is_rugged |= is_judged and region.ruggedness > _RUGGED
        wait = _AT_LATEST if self.is_rugged else _QUASI_NEWTON_AFTER
        axes_wait = _AXES_AFTER if self.is_rugged else _AT_LATEST
        wants_axes = not self.coordinate_search.searches and not self._is_constrained
        if wants_axes and region.results > axes_wait * n:
            self._begin_axes()
        elif region.results > wait * n and not self.has_tried_quasi_newton:
            self.has_tried_quasi_newton = True
            has_needs = self._is_constrained or np.isnan(self._archive.outputs[:, 0]).mean() > _FEW_FAILURES
            is_suited = not (self.is_rough or (has_needs and self._prefers_trust_region()))
            if is_suited and "quasi_newton" not in self._without:
                self._begin_quasi_newton(region.radius)

    def _after_quasi_newton(self) -> None:
        self.is_rough |= self.quasi_newton.met_noise
        self.trust_region.active &= self.quasi_newton.met_noise
        if self.trust_region.active:
            self.stage = Source.TRUST_REGION
        else:
            self._after_descent()

    def _after_descent(self) -> None:
        self.stage = Source.EVOLUTION
        has_grid = bool(self._cube.levels.any())
        if self.is_last_descent:
            self._incumbent.is_polished &= not has_grid  # the axes may have more to give from here
        elif has_grid or not self.coordinate_search.searches:
            self._begin_axes()

    def _after_axes(self) -> None:
        self.stage = Source.EVOLUTION
        has_gained = self._incumbent.source == Source.COORDINATE_SEARCH
        widths = self.coordinate_search.widths
        if not self.rounds:
            self._incumbent.is_polished = False
        elif self.trust_region.active and not (has_gained and self.coordinate_search.is_additive):
            self.stage = Source.TRUST_REGION
        elif has_gained:
            self.is_last_descent = True
            self.trust_region.active = False
            if self._prefers_trust_region():
                self._begin_trust_region(_RADIUS_AFTER_AXES / widths.max(), np.diag(widths))
            else:
                self._begin_quasi_newton(_RADIUS_AFTER_AXES)

    def _begin_trust_region(self, radius: float, shape: Matrix) -> None:
        self.stage = Source.TRUST_REGION
        self._incumbent.is_polished = True
        if "trust_region" not in self._without:
            self.trust_region.begin(self._incumbent.point, self._incumbent.outputs, radius, shape)

    def _begin_quasi_newton(self, radius: float) -> None:
        """While the trust region could go on, the quasi-Newton search gives up at the first sign of noise."""
        n, incumbent = self._cube.dimension, self._incumbent
        self.stage = Source.QUASI_NEWTON
        incumbent.is_polished = True
        if "quasi_newton" not in self._without and incumbent.exists:
            distance = max(_PROBE_PER_RADIUS * radius / math.sqrt(n), 1e-9)
            exact_only = self.trust_region.active and n <= _TRUST_REGION_LIMIT
            self.quasi_newton.begin(incumbent.point, incumbent.outputs, distance, exact_only)

    def _begin_axes(self, choices_only: bool = False) -> None:
        if "coordinate_search" not in self._without and self._incumbent.exists:
            self.stage = Source.COORDINATE_SEARCH
            self.coordinate_search.begin(self._incumbent.point, self._incumbent.outputs, choices_only)


def _are_rounded(values: Matrix) -> bool:
    some = values[np.isfinite(values)][-10:].tolist()
    return all(float(f"{value:.{_PRINTED_DIGITS}g}") == value for value in some)
