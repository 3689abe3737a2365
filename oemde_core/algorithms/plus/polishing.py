"""The order of the local sub-searches that take the incumbent to the bottom of its valley.

A round is a descent, by the trust region or by the quasi-Newton search. The first round has more to it. If
its trust region takes long, that waits while others try: the coordinate search, which is the quickest on a
separable function; the probes for noise and for rounded inputs; and, if those find the values exact, the
quasi-Newton search, which is then the quickest in a narrow valley.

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
from oemde_core.algorithms.plus.metric import radius_and_shape
from oemde_core.algorithms.plus.noise_probe import NoiseProbe
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.quasi_newton import QuasiNewton
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.rounding import RoundingProbe, are_printed
from oemde_core.algorithms.plus.trust_region import TrustRegion
from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube

# Tuned: dimensions.
_FEW_DIMENSIONS = 12  # up to here the trust region takes the later rounds, and all that have constraints
_TRUST_REGION_LIMIT = 20  # up to here it takes them if the values are rough; above, it never goes on
# Tuned: the trust region's results for each dimension, after which another sub-search tries.
_JUDGED_AFTER = 4  # from here on, the function may come to look rugged
_AXES_AFTER = 8  # if it does
_QUASI_NEWTON_AFTER = 10  # if it looks smooth
_RUGGED_QUASI_NEWTON_AFTER = 15
_RUGGED = 0.78  # the trust region's ruggedness that parts the two
_HAND_OVER = 5  # above `_TRUST_REGION_LIMIT`
# Tuned: where a descent starts.
_RADIUS_PER_DEVIATION = 0.5  # times the length of a typical sample of the distribution that found the point
_RADIUS_AFTER_AXES = 0.01
_PROBE_PER_RADIUS = 0.3  # over the root of the dimension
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
        self.noise_probe = NoiseProbe(cube, ranking)
        self.rounding_probe = RoundingProbe(cube)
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
            share = _MAX_CEDED
        return min(share, _MAX_CEDED)

    def try_choices(self) -> None:
        """Before the first round, since a descent cannot change a choice."""
        self._begin_axes(choices_only=True)

    def begin_first(self, radii: Vector) -> None:
        """The first round, where there are models. It needs no result to start."""
        n = self._cube.dimension
        self.rounds += 1
        self._begin_trust_region(*radius_and_shape(np.diag(radii)))
        # A long history is past the quasi-Newton search's turn. Deep in a valley that search only crawls.
        is_late = self._incumbent.source == Source.GIVEN and self._archive.count > _QUASI_NEWTON_AFTER * n
        self.has_tried_quasi_newton = is_late and n <= _FEW_DIMENSIONS

    def begin_from(self, distribution: Distribution) -> None:
        """A round with the size and the shape of the distribution that found the incumbent."""
        n = self._cube.dimension
        self.rounds += 1
        self.is_last_descent = False
        if self._prefers_trust_region():
            deviation, shape = radius_and_shape(inverse(distribution.whitening()))
            self._begin_trust_region(_RADIUS_PER_DEVIATION * math.sqrt(n) * deviation, shape)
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
        if ended in (Source.NOISE_PROBE, Source.ROUNDING_PROBE):
            self._advance_probes()
            return False
        if ended == Source.TRUST_REGION or (ended == Source.QUASI_NEWTON and not self.quasi_newton.active):
            self._after_descent()
        elif ended == Source.COORDINATE_SEARCH and not self.coordinate_search.active:
            self._after_axes()
        else:
            return False
        return self._incumbent.source == ended

    def abandon(self) -> None:
        """End a stage that waits for a result which has not come. A later round starts afresh."""
        self.trust_region.active = False
        for search in (self.quasi_newton, self.coordinate_search, self.noise_probe, self.rounding_probe):
            search.stop()
        self.stage = Source.EVOLUTION
        self._incumbent.is_polished = False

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
            return
        if not self.has_seen_digits and region.results > _ROUGH_LEAD * n:
            self.has_seen_digits = True
            self.is_rough |= are_printed(self._archive.outputs[:, 0])
        is_judged = self.rounds == 1 and _JUDGED_AFTER * n < region.results <= _QUASI_NEWTON_AFTER * n
        self.is_rugged |= is_judged and region.ruggedness > _RUGGED
        wait = _RUGGED_QUASI_NEWTON_AFTER if self.is_rugged else _QUASI_NEWTON_AFTER
        axes_wait = _AXES_AFTER if self.is_rugged else _QUASI_NEWTON_AFTER
        wants_axes = not self.coordinate_search.searches and not self._is_constrained
        stays = self.is_rough or (self._is_constrained and self._prefers_trust_region())
        if wants_axes and region.results > axes_wait * n:
            self._begin_axes()
        elif region.results > _QUASI_NEWTON_AFTER * n and not stays and not len(self.noise_probe.base):
            self.stage = Source.NOISE_PROBE
            offset = region.radius * region.shape.mean(axis=0)
            self.noise_probe.begin(region.centre, region.outputs, offset, region.spread)
        elif region.results > wait * n and not self.has_tried_quasi_newton:
            self.has_tried_quasi_newton = True
            if not stays and "quasi_newton" not in self._without:
                self._begin_quasi_newton(region.radius, flat=not self._is_constrained)

    def _advance_probes(self) -> None:
        noise_probe, region = self.noise_probe, self.trust_region
        if noise_probe.active or self.rounding_probe.active:
            return
        self.is_rough |= noise_probe.is_rough
        if (
            self.stage == Source.NOISE_PROBE
            and noise_probe.has_ties
            and "rounding_probe" not in self._without
        ):
            self.rounding_probe.begin(region.centre, region.outputs)
        self.stage = Source.ROUNDING_PROBE if self.rounding_probe.active else Source.TRUST_REGION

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

    def _begin_quasi_newton(self, radius: float, flat: bool = False) -> None:
        n, incumbent = self._cube.dimension, self._incumbent
        self.stage = Source.QUASI_NEWTON
        self.trust_region.active = False
        incumbent.is_polished = True
        if "quasi_newton" in self._without or not incumbent.exists:
            return
        spread, noise = self.trust_region.spread, self.noise_probe.noise
        if flat and spread > 0:
            self.quasi_newton.begin_flat(incumbent.point, incumbent.outputs, radius, spread, noise)
        else:
            distance = max(_PROBE_PER_RADIUS * radius / math.sqrt(n), 1e-9)
            self.quasi_newton.begin(incumbent.point, incumbent.outputs, distance)

    def _begin_axes(self, choices_only: bool = False) -> None:
        if "coordinate_search" not in self._without and self._incumbent.exists:
            self.stage = Source.COORDINATE_SEARCH
            self.coordinate_search.begin(self._incumbent.point, self._incumbent.outputs, choices_only)
