"""The sub-search for noise: it says which point is best on average, and repeats points to make sure.

A repeat goes to the best point or to its closest rival, whichever it would tell more about, as in top-two
sampling (Russo 2020). There is none while the noise is small beside the gaps between the best results.
A noisy constraint must be kept with a margin for its noise, or the best point would be one that broke it and
was lucky.
"""

import math

import numpy as np

from oemde_core.algorithms.base import Estimate
from oemde_core.algorithms.plus.posterior import posterior, student_factor
from oemde_core.algorithms.plus.ranking import Ranking, best_first
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Indices, Mask, Points, Vector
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
_MISFIT = 0.1  # the squared bias that smoothing may bring, as a share of the variance of a point's own mean
_MARGIN = 2.0  # standard errors by which a point must keep a noisy constraint
_MAX_SMOOTHED = 4  # noisy constraints that get a posterior, the tightest first
_ROUNDING = 1e-12  # numerical guard: scatter below this share of a mean is no noise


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
        self.squares = np.zeros((capacity, 0))  # the sums of their squared deviations
        self.next_row = 0
        self.unreviewed = 0  # results
        self.best_row = -1
        self.value = math.inf  # the estimate at the best row
        self.standard_error = math.inf  # if the noise and the posterior's model are right
        self.reported_error = math.inf  # which allows for doubt about both
        self.noise = math.inf  # the standard deviation of one result near the best
        self.excess_noises = np.empty(0)  # the same of each excess, times Student's factor; 0 if it is exact
        self.wanted = np.empty(0)  # the point to evaluate next, if any

    def estimate(self) -> Estimate | None:
        if self.best_row < 0 or not math.isfinite(self.reported_error):
            return None
        return Estimate(self.points[self.best_row].copy(), self.value, self.reported_error)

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
            self.squares = np.zeros_like(self.means)
            self.excess_noises = np.zeros(len(responses) - 1)
        row = self._row_of(point)
        is_repeat = row >= 0
        if not is_repeat:
            row = self._free_row()
            self.points[row] = point
            self.counts[row] = self.squares[row] = self.means[row] = 0
        deviation = responses - self.means[row]  # Welford's update
        self.counts[row] += 1
        self.means[row] += deviation / self.counts[row]
        self.squares[row] += deviation * (responses - self.means[row])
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
        """The rows by their own means less what luck may have given: surely feasible, feasible, the rest."""
        rows = np.flatnonzero(self.counts)
        luck = self.noise / np.sqrt(self.counts[rows]) if math.isfinite(self.noise) else 0.0
        margins = _MARGIN * self.excess_noises / np.sqrt(self.counts[rows, None])
        is_unsure = (self.means[rows, 1:] + margins > 0).any(axis=1)
        classes = np.where(self._is_feasible(rows), is_unsure, 2)
        return rows[best_first(np.column_stack([classes, self.means[rows, 0] + luck]))]

    def _is_feasible(self, rows: Indices) -> Mask:
        """By the means of their own results."""
        is_feasible: Mask = np.all(self.means[rows, 1:] <= 0, axis=1)
        return is_feasible

    def _review(self) -> None:
        self.unreviewed = 0
        self.wanted = np.empty(0)
        ranked = self._ranked()
        leaders = ranked[:_LEADERS]
        leaders = leaders[self._is_feasible(leaders)]
        if not leaders.size:
            self.best_row = -1
            return
        freedom = self.counts[ranked] - 1
        if not freedom.any():
            self.wanted = self.points[leaders[0]].copy()
            return
        pooled = ranked[: np.searchsorted(freedom.cumsum(), _POOLED) + 1]
        widening = student_factor(float((self.counts[pooled] - 1).sum()))
        noise = self._pooled_noise(pooled)
        self.noise, self.excess_noises = float(noise[0]), widening * noise[1:]
        is_negligible = self.noise <= _NEGLIGIBLE * np.ptp(self.means[leaders[:3], 0]) and freedom.sum() > 1
        if is_negligible and not self.excess_noises.any():
            self.best_row = int(leaders[0])
            self.value = float(self.means[self.best_row, 0])
            self.standard_error = self.noise / math.sqrt(self.counts[self.best_row])
            self.reported_error = widening * self.standard_error
            return

        rows, z = self._neighbourhood(ranked, leaders)
        counts, means = self.counts[rows], self.means[rows, 0]
        noises = self._variances(rows, 0, self.noise)
        if is_negligible:
            values, variances = means, noises / counts
        else:
            noises += (_HEIGHT_NOISE * np.maximum(means - np.median(self.means[leaders, 0]), 0)) ** 2
            values, variances = posterior(z, means, noises / counts)
        risks = self._risks(rows, z)
        is_feasible = self._is_feasible(rows)
        # If no point is surely feasible, the likeliest one stands in.
        is_eligible = is_feasible & (risks <= max(-_MARGIN, risks[is_feasible].min()))
        cautious = np.where(is_eligible, values + _CAUTION * np.sqrt(variances), np.inf)
        best = int(cautious.argmin())
        self.best_row, self.value = int(rows[best]), float(values[best])
        self.standard_error = math.sqrt(variances[best])
        self.reported_error = widening * math.sqrt(variances[best] + _MISFIT * noises[best] / counts[best])

        doubts = np.full(len(rows), np.inf)
        if not is_negligible:
            gaps = (values - values[best]) / np.sqrt(variances + variances[best])
            doubts[is_eligible] = gaps[is_eligible]
        doubts[best] = np.inf
        rival = int(doubts.argmin())
        less_known = max(best, rival, key=lambda index: variances[index])
        # What each point would gain if it proved feasible, times about the chance of that.
        hopes = np.where(risks > -_MARGIN, (values[best] - values) * (1 - np.tanh(risks)), 0)
        if freedom[: 3 * _LEADERS].sum() < _POOLED / 2 or counts[best] < 2 or risks[best] > -_MARGIN:
            self.wanted = self.points[self.best_row].copy()
        elif hopes.max() > self.standard_error:
            self.wanted = self._towards(int(rows[hopes.argmax()]))
        elif doubts[rival] < _SETTLED and variances[less_known] > _WORTH_A_REPEAT * noises[less_known]:
            self.wanted = self.points[rows[less_known]].copy()
        elif doubts[rival] < _SETTLED:
            self.wanted = self._blend(rows[cautious.argsort()[: min(_LEADERS, len(leaders))]])

    def _pooled_noise(self, rows: Indices) -> Vector:
        """The standard deviation of the objective and of each excess, from the repeats at these rows."""
        noise: Vector = np.sqrt(self.squares[rows].sum(axis=0) / (self.counts[rows] - 1).sum())
        repeated = rows[self.counts[rows] > 1]
        noise[1:] = np.where(noise > _ROUNDING * np.abs(self.means[repeated]).max(axis=0), noise, 0)[1:]
        return noise

    def _variances(self, rows: Indices, column: int, noise: float) -> Vector:
        """Of one result at each row, from the noise of all and the row's own scatter."""
        squares: Vector = _PRIOR_FREEDOM * noise**2 + self.squares[rows, column]
        freedom: Vector = _PRIOR_FREEDOM + self.counts[rows] - 1
        return squares / freedom

    def _risks(self, rows: Indices, z: Points) -> Vector:
        """Each row's largest excess, in standard errors. That of an exact constraint is infinite."""
        risks = np.where(self.means[rows, 1:] > 0, np.inf, -np.inf)
        noisy = np.flatnonzero(self.excess_noises)
        tightness = np.median(self.means[rows][:, 1 + noisy], axis=0) / self.excess_noises[noisy]
        for place, index in enumerate(noisy[np.argsort(-tightness)]):
            excesses = self.means[rows, 1 + index]
            variances = self._variances(rows, 1 + index, self.excess_noises[index]) / self.counts[rows]
            if place < _MAX_SMOOTHED:
                excesses, variances = posterior(z, excesses, variances)
            risks[:, index] = excesses / np.sqrt(variances)
        largest: Vector = risks.max(axis=1, initial=-np.inf)
        return largest

    def _towards(self, row: int) -> Vector:
        """Halfway from the best point to this better but doubtful one, or this one if it is less known."""
        halfway = self._blend(np.array([row, self.best_row]))
        known = self._row_of(halfway)
        return halfway if known < 0 or self.counts[known] <= self.counts[row] else self.points[row].copy()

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
