"""The results that the models of a fit are built on."""

import numpy as np

from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Indices, Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import Score

_AROUND_BEST = 0.15  # in the cube: older results are kept this near to the best, for its standard errors
_TELLING_DISTANCE = 2e-3
_PENALTY = 1e3  # residuals that are all one number of this size stand for a failure


class Results(Part):
    """A result's outputs are its sketched residuals, then the remainder, then each constraint's excess.

    The remainder is the sum of squares less that of the sketch, and 0 unless there are very many residuals.
    Modelled as one more output, it gives the sum the right slope: only its curvature rests on the sketch.
    """

    def __init__(self, cube: Cube, capacity: int) -> None:
        self._cube = cube
        self.points = np.zeros((capacity, cube.dimension))
        self.outputs = np.zeros((capacity, 0))  # as wide as the first result
        self.values = np.full(capacity, np.inf)  # the sums of squares; infinite for a failure
        self.serials = np.zeros(capacity, np.int64)  # from 1, in order of arrival; 0 for an empty row
        self.autocorrelations = np.zeros(capacity)
        self.kept = np.zeros(capacity, bool)  # the probes that measure the best fit
        self.residual_count = 0
        self.width = 0  # of the sketch

    def outputs_of(self, score: Score) -> Vector | None:
        """None for a failure, and for a result that lacks residuals or has another number of them."""
        sketch = score.residuals
        if sketch is None or self.residual_count not in (0, sketch.size):
            return None
        if (
            sketch.size > 2
            and (sketch.numbers == sketch.numbers[0]).all()
            and abs(sketch.numbers[0]) >= _PENALTY
        ):
            return None
        remainder = score.value - sketch.numbers @ sketch.numbers if sketch.size > len(sketch.numbers) else 0
        outputs = np.concatenate([sketch.numbers, [remainder], np.clip(score.excess, -1e100, 1e100)])
        return outputs if np.isfinite(outputs).all() else None

    def add(self, point: Vector, score: Score, best: Vector, keep: bool) -> None:
        outputs, row = self.outputs_of(score), self._spare_row(best)
        self.points[row], self.kept[row] = point, keep
        self.values[row] = np.inf if outputs is None else score.value
        self.serials[row] = self.serials.max() + 1
        if outputs is None or score.residuals is None:
            return
        if not self.residual_count:
            self.residual_count, self.width = score.residuals.size, len(score.residuals.numbers)
            self.outputs = np.zeros((len(self.points), len(outputs)))
        self.outputs[row], self.autocorrelations[row] = outputs, score.residuals.autocorrelation

    def _spare_row(self, best: Vector) -> int:
        """An empty one, or that of an older failure or result that says least of the best's slopes."""
        older = np.argsort(self.serials, kind="stable")[: len(self.serials) // 2]
        distances = np.abs(self.points[older] - best).max(axis=1)
        if np.isinf(self.values[older]).any():
            return int(older[np.isinf(self.values[older]).argmax()])
        if distances[~self.kept[older]].max(initial=0) > _AROUND_BEST:
            return int(older[np.where(self.kept[older], 0, distances).argmax()])
        is_best = distances == 0
        misfits = np.abs(np.log(np.maximum(distances, 1e-20) / _TELLING_DISTANCE))
        misfits[self.kept[older] | (is_best & (np.count_nonzero(is_best) == 1))] = -1
        return int(older[misfits.argmax()])

    def comparable(self, centre: Vector, failed: bool = False) -> Indices:
        """The rows of the values, or of the failures, that have the centre's choices and idle parameters."""
        rows = np.flatnonzero((self.serials > 0) & (np.isinf(self.values) == failed))
        cube, points = self._cube, self.points[rows]
        same = (points == centre)[:, cube.categorical].all(axis=1)
        if not cube.is_regular and rows.size:
            same &= (cube.applies(points) == cube.applies(centre[None])).all(axis=1)
        return np.asarray(rows[same])
