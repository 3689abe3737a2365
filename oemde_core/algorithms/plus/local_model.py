"""A model of every output on the results nearest to a point."""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.frame import Frame
from oemde_core.algorithms.plus.kriging import KERNELS, PLAIN_KERNELS, Kriging
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.arrays import Indices, Matrix, Points, Vector

# Tuned.
CLIFF = 1e4  # a gap of this many times the range of the lower values
_LOG_TRIALS = 4  # the other kind of axes is tried at one fit in so many


class LocalModel(NamedTuple):
    frame: Frame  # in which half of its points lie within 1 of the origin
    unit: float  # the frame's unit, in those of the whitening that was asked for
    rows: Indices  # of the archive, nearest first
    points: Points  # those results, in the frame
    failures: Points  # the failures among them, in the frame
    kriging: Kriging

    @property
    def centre(self) -> Vector:
        return self.frame.centre

    @property
    def whitening(self) -> Matrix:
        return self.frame.whitening

    def to_frame(self, points: Points) -> Points:
        return self.frame.coordinates(points)

    def predict(self, points: Points) -> Matrix:
        """The outputs at points of the cube: (n, D) to (n, m)."""
        return self.kriging.predict(self.to_frame(points))


class Modeller(Part):
    """Fits one model after another. To save time, each tries only the last one's kernels and one more.

    With `origins` from `log_origins`, it takes logarithmic axes while they make the results likelier.
    """

    def __init__(self, archive: Archive, ranking: Ranking, size: int, origins: Vector | None = None) -> None:
        self._archive = archive
        self._ranking = ranking
        self._size = size  # the most results in a model
        self._origins = origins if origins is not None and np.isfinite(origins).any() else None
        self.kernels = list(range(PLAIN_KERNELS))
        self.logarithmic = False
        self.fits = 0

    def fit(
        self, centre: Vector, whitening: Matrix, least_unit: float = 0.0, interpolate: bool = False
    ) -> LocalModel | None:
        """None if there are too few results, or no kernel fits them."""
        archive = self._archive
        if not archive.outputs.size:
            return None
        frame = Frame(centre, whitening, self._origins if self.logarithmic else None)
        z = frame.coordinates(archive.points)
        order = (z * z).sum(axis=1).argsort()
        order = order[: np.searchsorted((~np.isnan(archive.outputs[order, 0])).cumsum(), self._size) + 1]
        values = self._ranking.responses(archive.outputs[order])[:, 0]
        sound = values < _cliff(values[~np.isnan(values)])
        if np.count_nonzero(sound) < 2:
            return None

        choices = len(KERNELS) if len(self._ranking.scales) else PLAIN_KERNELS
        others = [index for index in range(choices) if index not in self.kernels]
        tried = [*self.kernels, *([others[self.fits % len(others)]] if others else [])]
        frames = [frame]
        if self._origins is not None and self.fits % _LOG_TRIALS == 0:
            frames.append(Frame(centre, whitening, None if self.logarithmic else self._origins))
        self.fits += 1
        fitted = [
            self._fit_in(frame, order[sound], order[~sound], least_unit, tried, interpolate)
            for frame in frames
        ]
        model = min(filter(None, fitted), key=lambda model: model.kriging.cost, default=None)
        self.kernels = (
            np.union1d(model.kriging.kernels, model.kriging.likeliest).tolist()
            if model
            else list(range(PLAIN_KERNELS))
        )
        self.logarithmic = model is not None and model.frame.origins is not None
        return model

    def _fit_in(
        self,
        frame: Frame,
        rows: Indices,
        failed_rows: Indices,
        least_unit: float,
        tried: list[int],
        interpolate: bool,
    ) -> LocalModel | None:
        archive = self._archive
        z = frame.coordinates(archive.points[rows])
        unit = max(least_unit, float(np.linalg.norm(z[len(rows) // 2])))
        if not 0 < unit < np.inf:
            return None
        frame = frame._replace(whitening=frame.whitening / unit)
        outputs = archive.outputs[rows]
        try:
            kriging = Kriging(
                z / unit, outputs, self._ranking.one_sided(outputs.shape[1]), tried, interpolate
            )
        except np.linalg.LinAlgError:
            return None
        return LocalModel(
            frame, unit, rows, z / unit, frame.coordinates(archive.points[failed_rows]), kriging
        )


def _cliff(values: Vector) -> float:
    """Values beyond a vast gap are a penalty, such as 1e10, that stands for a failure."""
    ordered = np.unique(values)
    heights = ordered[3:] - ordered[:1]
    beyond = ordered[4:][heights[1:] > CLIFF * heights[:-1]]
    return float(beyond[0]) if len(beyond) else np.inf
