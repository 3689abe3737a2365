"""What the search for a front remembers: a bounded number of results, and which are on the front."""

import numpy as np

from oemde_core import pareto
from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Indices, Matrix, Points, Vector
from oemde_core.outcomes import Score

# Tuned.
_MAX_RESULTS = 1000
_MAX_COORDINATES = 30_000
_MAX_FRONT_SHARE = 0.6  # of the results that are kept
_MAX_LIMITS = 32  # more are modelled in blocks, each by its worst
_SCALE_SAMPLES = 30  # the first results, which are spread over the cube
_HUGE = 1e100  # numerical guard: squares of this still fit a double


class Results(Part):
    """A result's outputs are its m objectives, then the excess over each limit; NaN for a failure.

    Each result has a trust radius, for the steps that start from it. The oldest off the front makes room.
    """

    def __init__(self, dimension: int, thresholds: tuple[float, ...]) -> None:
        self._thresholds = np.array(thresholds)
        capacity = min(_MAX_RESULTS, _MAX_COORDINATES // dimension)
        self.count = 0  # of all results so far
        self.all_points = np.zeros((capacity, dimension))
        self.all_outputs = np.full((capacity, len(thresholds)), np.nan)  # widened by the first limits
        self.ages = np.zeros(capacity, np.int64)  # `count` when each came
        self.radii = np.zeros(capacity)
        self.on_front = np.zeros(capacity, bool)
        self.samples = np.empty((0, len(thresholds)))
        #: How much each output varies over the cube.
        self.scales = np.ones(len(thresholds))

    @property
    def points(self) -> Points:
        return self.all_points[: self.count]

    @property
    def outputs(self) -> Matrix:
        return self.all_outputs[: self.count]

    @property
    def front(self) -> Indices:
        return np.flatnonzero(self.on_front)

    @property
    def successes(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.outputs[:, 0]))

    def excess(self, outputs: Matrix) -> Matrix:
        """Over each threshold and then each limit, in units of the outputs' scales: (n, q) to (n, q)."""
        bounds = np.zeros(outputs.shape[1])
        bounds[: len(self._thresholds)] = self._thresholds
        return (outputs - bounds) / self.scales

    def violations(self, outputs: Matrix) -> Vector:
        return np.asarray(np.maximum(self.excess(outputs), 0).sum(axis=1))

    def add(self, point: Vector, score: Score, radius: float) -> int:
        """Returns its row."""
        row = self.count
        if row >= len(self.ages):
            row = int(np.where(self.on_front, self.count + 1, self.ages).argmin())
        self.count += 1
        self.all_points[row], self.ages[row], self.radii[row] = point, self.count, radius
        self.all_outputs[row] = np.nan
        if not score.failed:
            outputs = _outputs(score)
            self._learn_scales(outputs)
            self.all_outputs[row] = outputs
            if not self.violations(outputs[None])[0]:
                self._offer(row)
        return row

    def _learn_scales(self, outputs: Vector) -> None:
        if not len(self.samples):
            self.all_outputs = np.full((len(self.ages), len(outputs)), np.nan)
            self.samples = np.empty((0, len(outputs)))
        if len(self.samples) < _SCALE_SAMPLES:
            self.samples = np.vstack([self.samples, outputs])
            self.scales = spread(self.samples, np.ones(len(outputs)))

    def _offer(self, row: int) -> None:
        front, objectives = self.front, self.all_outputs[:, : len(self._thresholds)]
        if (objectives[front] <= objectives[row]).all(axis=1).any():
            return
        self.on_front[front[(objectives[row] <= objectives[front]).all(axis=1)]] = False
        self.on_front[row] = True
        if len(front := self.front) > _MAX_FRONT_SHARE * len(self.ages):
            self.on_front[front[pareto.crowding(objectives[front]).argmin()]] = False


def spread(outputs: Matrix, otherwise: Vector) -> Vector:
    """Each column's median deviation; its range, if most values are equal; or `otherwise`, if all are."""
    middle = len(outputs) // 2
    deviations = np.sort(np.abs(outputs - np.sort(outputs, axis=0)[middle]), axis=0)
    typical = np.where(deviations[middle] > 0, deviations[middle], deviations[-1])
    return np.maximum(np.where(typical > 0, typical, otherwise), 1 / _HUGE)


def _outputs(score: Score) -> Vector:
    excess = np.array(score.excess)
    if len(excess) > _MAX_LIMITS:
        excess = np.array([block.max() for block in np.array_split(excess, _MAX_LIMITS)])
    return np.asarray(np.clip(np.concatenate([score.objectives, excess]), -_HUGE, _HUGE))
