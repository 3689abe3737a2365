"""The sub-search for noise: it says which point is best on average, and repeats points to make sure.

A repeat goes to the best point or to its closest rival, whichever it would tell more about, as in top-two
sampling (Russo 2020). There is none while the noise is small beside the gaps between the best results.
"""

import math

import numpy as np

from oemde_core.algorithms.base import Estimate
from oemde_core.algorithms.plus.posterior import posterior
from oemde_core.algorithms.plus.ranking import Ranking, best_first
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Indices, Points, Vector
from oemde_core.cube import Cube

# Tuned.
_CAPACITY = 300  # distinct points
_MAX_COORDINATES = 30_000
_LEADERS = 8  # the best points, which are never forgotten
_NEIGHBOURS = 90  # of the best, in the posterior
_REVIEW_EVERY = 6  # results, unless one of them may be the best
_POOLED = 8  # degrees of freedom that the estimate of the noise should have
_PRIOR_FREEDOM = 3  # how much that estimate counts beside a point's own scatter
_HEIGHT_NOISE = 0.05  # of a point's height above the best: noise often grows with the value
_CAUTION = 0.5  # standard errors that are added to an estimate before it is ranked
_SETTLED = 2.0  # standard errors of a gap that is beyond doubt
_WORTH_A_REPEAT = 0.15  # the least variance of a point's estimate, as a share of the noise's
_NEGLIGIBLE = 0.1  # noise, as a share of the gap between the leaders
_MAX_FULL_COVARIANCE = 20  # dimensions


class Resampling(SubSearch):
    def __init__(self, cube: Cube, ranking: Ranking, wanted: bool) -> None:
        n = cube.dimension
        capacity = max(min(_CAPACITY, _MAX_COORDINATES // n), 2 * _LEADERS) if wanted else 0
        self._cube = cube
        self._ranking = ranking
        # A row for each distinct point.
        self.points = np.zeros((capacity, n))
        self.counts = np.zeros(capacity)
        self.means = np.zeros((capacity, 0))  # of the objective, and of each excess in its own units
        self.squares = np.zeros(capacity)  # the sum of the objective's squared deviations
        self.next_row = 0
        self.unreviewed = 0  # results
        self.best_row = -1
        self.value = math.inf  # the estimate at the best row
        self.standard_error = math.inf
        self.noise = math.inf  # the standard deviation of one result near the best
        self.wanted = np.empty(0)  # the point to evaluate next, if any

    def estimate(self) -> Estimate | None:
        if self.best_row < 0 or not math.isfinite(self.standard_error):
            return None
        return Estimate(self.points[self.best_row].copy(), self.value, self.standard_error)

    @property
    def ready(self) -> bool:
        return len(self.wanted) > 0

    def propose(self, rng: np.random.Generator) -> Move:
        point, self.wanted = self.wanted, np.empty(0)
        return Move(point, "repeat" if self._row_of(point) >= 0 else "model")

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        """Every result comes to `record`, whoever asked for it."""

    def record(self, point: Vector, outputs: Vector) -> None:
        responses = self._ranking.responses(outputs) * np.concatenate([[1.0], self._ranking.scales])
        if not self.means.size:
            self.means = np.zeros((len(self.points), len(responses)))
        row = self._row_of(point)
        is_repeat = row >= 0
        if not is_repeat:
            row = self._free_row()
            self.points[row] = point
            self.counts[row] = self.squares[row] = self.means[row] = 0
        deviation = responses - self.means[row]  # Welford's update
        self.counts[row] += 1
        self.means[row] += deviation / self.counts[row]
        self.squares[row] += deviation[0] * (responses[0] - self.means[row, 0])
        self.unreviewed += 1
        may_be_best = responses[0] < self.value - self.standard_error or self.best_row < 0
        if is_repeat or may_be_best or self.unreviewed >= _REVIEW_EVERY:
            self._review()

    def _row_of(self, point: Vector) -> int:
        rows = np.flatnonzero((self.points == point).all(axis=1) & (self.counts > 0))
        return int(rows[0]) if rows.size else -1

    def _free_row(self) -> int:
        """The oldest, but for the leaders."""
        kept = [self.best_row, *self._ranked()[:_LEADERS].tolist()] if self.counts.all() else []
        while self.next_row in kept:
            self.next_row = (self.next_row + 1) % len(self.points)
        row, self.next_row = self.next_row, (self.next_row + 1) % len(self.points)
        return row

    def _ranked(self) -> Indices:
        """The rows, feasible first, by their own means less what luck may have given."""
        rows = np.flatnonzero(self.counts)
        luck = self.noise / np.sqrt(self.counts[rows]) if math.isfinite(self.noise) else 0.0
        is_infeasible = (self.means[rows, 1:] > 0).any(axis=1)
        return rows[best_first(np.column_stack([is_infeasible, self.means[rows, 0] + luck]))]

    def _review(self) -> None:
        self.unreviewed = 0
        self.wanted = np.empty(0)
        ranked = self._ranked()
        leaders = ranked[:_LEADERS]
        leaders = leaders[(self.means[leaders, 1:] <= 0).all(axis=1)]
        if not leaders.size:
            self.best_row = -1
            return
        freedom = self.counts[ranked] - 1
        if not freedom.any():
            self.wanted = self.points[leaders[0]].copy()
            return
        pooled = ranked[: np.searchsorted(freedom.cumsum(), _POOLED) + 1]
        self.noise = math.sqrt(self.squares[pooled].sum() / (self.counts[pooled] - 1).sum())
        if self.noise <= _NEGLIGIBLE * np.ptp(self.means[leaders[:3], 0]) and freedom.sum() > 1:
            self.best_row = int(leaders[0])
            self.value = float(self.means[self.best_row, 0])
            self.standard_error = self.noise / math.sqrt(self.counts[self.best_row])
            return

        rows, z = self._neighbourhood(ranked, leaders)
        counts, means = self.counts[rows], self.means[rows, 0]
        noises = (_PRIOR_FREEDOM * self.noise**2 + self.squares[rows]) / (_PRIOR_FREEDOM + counts - 1)
        noises += (_HEIGHT_NOISE * np.maximum(means - np.median(self.means[leaders, 0]), 0)) ** 2
        try:
            values, variances = posterior(z, means, noises / counts)
        except np.linalg.LinAlgError:
            values = variances = np.full(len(rows), np.nan)
        if not np.isfinite(values + variances).all():
            values, variances = means, noises / counts
        cautious = np.where(
            (self.means[rows, 1:] <= 0).all(axis=1), values + _CAUTION * np.sqrt(variances), np.inf
        )
        best = int(cautious.argmin())
        self.best_row, self.value = int(rows[best]), float(values[best])
        self.standard_error = math.sqrt(variances[best])

        doubts = np.where(
            np.isfinite(cautious), (values - values[best]) / np.sqrt(variances + variances[best]), np.inf
        )
        doubts[best] = np.inf
        rival = int(doubts.argmin())
        less_known = max(best, rival, key=lambda index: variances[index])
        if freedom[: 3 * _LEADERS].sum() < _POOLED / 2 or counts[best] < 2:
            self.wanted = self.points[self.best_row].copy()
        elif doubts[rival] < _SETTLED and variances[less_known] > _WORTH_A_REPEAT * noises[less_known]:
            self.wanted = self.points[rows[less_known]].copy()
        elif doubts[rival] < _SETTLED:
            self.wanted = self._blend(rows[cautious.argsort()[: min(_LEADERS, len(leaders))]])

    def _neighbourhood(self, ranked: Indices, leaders: Indices) -> tuple[Indices, Points]:
        """The leaders and the rows nearest to the best, in a frame in which the better points lie round."""
        n = self._cube.dimension
        offsets = self.points[ranked] - self.points[self.best_row if self.best_row >= 0 else leaders[0]]
        better = offsets[: max(len(ranked) // 4, 4 * n)]
        spread = np.sqrt((better * better).mean(axis=0))
        spread = np.where(spread > 0, spread, 1.0)
        z = offsets / spread
        if n <= _MAX_FULL_COVARIANCE and len(better) > n:
            variances, axes = np.linalg.eigh((better / spread).T @ (better / spread))
            z = z @ (axes / np.sqrt(variances + 1e-6 * variances[-1] + 1e-300))
        distances = np.linalg.norm(z, axis=1)
        chosen = np.union1d(distances.argsort()[:_NEIGHBOURS], np.arange(len(leaders)))
        z = z[chosen] / (float(np.median(distances[chosen])) or 1.0)
        return ranked[chosen], z / np.maximum(np.linalg.norm(z, axis=1) / 10, 1)[:, None]

    def _blend(self, rows: Indices) -> Vector:
        """The mean of points that are about equally good, which in a bowl is better than each of them."""
        points = self.points[rows]
        return self._cube.snap(np.where(self._cube.categorical, points[0], points.mean(axis=0)))
