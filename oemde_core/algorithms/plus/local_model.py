"""A model of every output on the results nearest to a point, in a frame where the valley is round."""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.kriging import KERNELS, Kriging
from oemde_core.algorithms.plus.metric import inverse
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.arrays import Indices, Matrix, Points, Vector

# Tuned.
_CLIFF = 1e4  # a gap of this many times the range of the lower values
_UNIT_QUANTILE = 0.5


class LocalModel(NamedTuple):
    """Its frame is z = (x - centre) @ whitening, in which half of its points lie within 1 of the origin."""

    centre: Vector
    whitening: Matrix
    unit: float  # the frame's unit, in those of the whitening that was asked for
    rows: Indices  # of the archive, nearest first
    points: Points  # those results, in the frame
    failures: Points  # the failures among them, in the frame
    kriging: Kriging

    def to_frame(self, points: Points) -> Points:
        return (points - self.centre) @ self.whitening

    def predict(self, points: Points) -> Matrix:
        """The outputs at points of the cube: (n, D) to (n, m)."""
        return self.kriging.predict(self.to_frame(points))


class Modeller(Part):
    """Fits one model after another. To save time, each tries only the last one's kernels and one more."""

    def __init__(self, archive: Archive, ranking: Ranking, size: int) -> None:
        self._archive = archive
        self._ranking = ranking
        self._size = size  # the most results in a model
        self.kernels = list(range(len(KERNELS)))
        self.fits = 0

    def fit(self, centre: Vector, whitening: Matrix, least_unit: float = 0.0) -> LocalModel | None:
        """None if there are too few results, or no kernel fits them."""
        archive = self._archive
        if not archive.outputs.size:
            return None
        z = (archive.points - centre) @ whitening
        squares = (z * z).sum(axis=1)
        order = squares.argsort()
        order = order[: np.searchsorted((~np.isnan(archive.outputs[order, 0])).cumsum(), self._size) + 1]
        values = self._ranking.responses(archive.outputs[order])[:, 0]
        sound = values < _cliff(values[~np.isnan(values)])
        rows = order[sound]
        if len(rows) < 2:
            return None
        unit = max(least_unit, float(np.sqrt(squares[rows[int(len(rows) * _UNIT_QUANTILE)]])))
        if not 0 < unit < np.inf:
            return None

        self.fits += 1
        others = [index for index in range(len(KERNELS)) if index not in self.kernels]
        tried = [*self.kernels, *([others[self.fits % len(others)]] if others else [])]
        outputs = archive.outputs[rows]
        axes = inverse(whitening)
        axes /= np.linalg.norm(axes, axis=0)
        try:
            kriging = Kriging(z[rows] / unit, outputs, self._ranking.one_sided(outputs.shape[1]), tried, axes)
        except np.linalg.LinAlgError:
            self.kernels = list(range(len(KERNELS)))
            return None
        self.kernels = sorted(set(kriging.kernels.tolist()))
        return LocalModel(
            centre, whitening / unit, unit, rows, z[rows] / unit, z[order[~sound]] / unit, kriging
        )


def _cliff(values: Vector) -> float:
    """Values beyond a vast gap are a penalty, such as 1e10, that stands for a failure."""
    ordered = np.unique(values)
    heights = ordered[3:] - ordered[:1]
    beyond = ordered[4:][heights[1:] > _CLIFF * heights[:-1]]
    return float(beyond[0]) if len(beyond) else np.inf
