"""Which parameters matter, by a model of well-spread results.

A search crowds round its best point. There every parameter is near its best value and every result is
good, so a correlation, or any fit of one parameter at a time, credits idle parameters too. A Gaussian
process with a length scale for each parameter does not: it needs only those that it takes to tell the
values apart.
"""

import heapq
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from oemde_cli.analysis.model import Model
from oemde_core.arrays import Points, Vector
from oemde_core.space import Cube

_CELLS = 9  # on each axis; odd, so that the centre of the box is inside a cell
_MAX_CELLS, _MAX_NUMBERS = 1000, 10**6
_MIN_POINTS, _MAX_POINTS = 24, 240
MAX_FITTED = 30  # parameters
_MIN_EXPLAINED = 0.25


class Shares(NamedTuple):
    by_axis: dict[int, float]  # they add up to 1; empty if the model is of no use
    explained: float  # of the variance of results that the model was not given
    points: int


class Influence:
    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        # With few parameters the grid is finer, or it would have too few cells. Each choice has its own.
        cells = max(_CELLS, round(500 ** (1 / cube.dimension)) | 1)
        self._grid = np.where(cube.categorical, 2 * cube.levels, cells)
        self._limit = min(_MAX_CELLS, _MAX_NUMBERS // cube.dimension)
        # One result from each of the cells with the highest hashes: a fair sample of the visited cells.
        self._cells: dict[bytes, tuple[Vector, float]] = {}
        self._hashes: list[bytes] = []
        self._shares, self._news = Shares({}, 0, 0), 0

    def add(self, xs: Points, values: Sequence[float]) -> None:
        points = self._cube.encode(xs)
        cells = np.rint(points * (self._grid / 2 - 1e-9)).astype(np.int32)
        for point, cell, value in zip(points, cells, values, strict=True):
            key = blake2b(cell.tobytes(), digest_size=8).digest()
            if key in self._cells or (len(self._cells) == self._limit and key < self._hashes[0]):
                continue
            self._cells[key] = point.copy(), value
            self._news += 1
            heapq.heappush(self._hashes, key)
            if len(self._cells) > self._limit:
                del self._cells[heapq.heappop(self._hashes)]

    def shares(self) -> Shares:
        """Fitted again only when a twentieth of the sample is new."""
        if self._news > len(self._cells) / 20:
            self._shares, self._news = self._fit(), 0
        return self._shares

    def _fit(self) -> Shares:
        points, values = map(np.array, zip(*self._cells.values(), strict=True))
        chosen = _farthest(points)
        if len(chosen) < _MIN_POINTS or not (targets := _tamed(values[chosen])).any():
            return Shares({}, 0, len(chosen))
        points, held = points[chosen], np.arange(len(chosen)) % 4 == 3
        axes = _promising(points[~held], targets[~held])
        points = points[:, axes]
        model = Model(points[~held], targets[~held], self._cube.categorical[axes])
        explained = 1 - float(
            np.mean((model.predict(points[held]) - targets[held]) ** 2) / max(targets[held].var(), 1e-3)
        )
        if explained < _MIN_EXPLAINED or not (effects := _effects(model, points)).any():
            return Shares({}, 0, len(chosen))
        shares = dict(zip(axes.tolist(), (effects / effects.sum()).round(3).tolist(), strict=True))
        return Shares(shares, explained, len(chosen))


def _farthest(points: Points) -> list[int]:
    """Each next point is the one farthest from those before it."""
    squares = (points**2).sum(axis=1)
    chosen, nearest = [0], np.full(len(points), np.inf)
    while len(chosen) < min(len(points), _MAX_POINTS):
        nearest = np.minimum(nearest, squares + squares[chosen[-1]] - 2 * (points @ points[chosen[-1]]))
        nearest[chosen[-1]] = -1
        chosen.append(int(nearest.argmax()))
    return chosen


def _tamed(values: Vector) -> Vector:
    """Standardised, with the tails drawn in so that a few huge values do not decide everything."""
    offsets = values / (np.abs(values).max() or 1)
    offsets -= np.median(offsets)
    tamed = np.arcsinh(offsets / max(np.quantile(np.abs(offsets), 0.75) or np.abs(offsets).max(), 1e-300))
    standard: Vector = (tamed - tamed.mean()) / (tamed.std() or 1)
    return standard


def _promising(points: Points, targets: Vector) -> np.ndarray:
    """Among many parameters, those in which a parabola fits best."""
    centred = points - points.mean(axis=0)
    terms = (centred, centred**2 - centred.var(axis=0))
    fits = sum((targets @ term) ** 2 / ((term**2).sum(axis=0) + 1e-12) for term in terms)
    return np.sort(np.argsort(fits)[-MAX_FITTED:])


def _effects(model: Model, points: Points) -> Vector:
    """The mean square change of the prediction when one parameter is shuffled among the points."""
    random, before = np.random.default_rng(0), model.predict(points)
    effects = np.zeros(points.shape[1])
    for axis in [*range(len(effects))] * 3:
        shuffled = points.copy()
        shuffled[:, axis] = random.permutation(points[:, axis])
        effects[axis] += np.mean((model.predict(shuffled) - before) ** 2)
    return effects
