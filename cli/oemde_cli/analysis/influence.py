"""Which parameters matter: their total Sobol indices over the whole space, in a model of well-spread results.

A search crowds round its best point, and moves some parameters much farther than others. A correlation, or
any measure taken on the visited points, therefore describes the search more than the function. A Gaussian
process with a length scale for each parameter describes the function, as far as the results determine it.
Where they do not, nothing is shown.
"""

import heapq
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from oemde_cli.analysis.model import Model
from oemde_core.arrays import Indices, Points, Vector
from oemde_core.space import Cube

_CELLS = 9  # on each axis; odd, so that the centre of the box is inside a cell
_MAX_CELLS, _MAX_NUMBERS = 1000, 10**6
_MIN_POINTS, _MAX_POINTS = 18, 210
MAX_FITTED = 30  # parameters
_FOLDS = 3  # each model is fitted without one of them
_SAMPLES, _STRIDE = 233, 144  # for the indices: a Fibonacci lattice, which covers a square evenly
_MIN_EXPLAINED = 0.8
_MAX_UNSEEN = 0.1  # of a range, at either end
_EXACT = 1e-9  # of the variance
_MAX_DOUBT = 0.1  # a model's own variance over the space, as a fraction of that of its predictions
_MAX_DISAGREEMENT = 0.1  # between the models, in any share
_LEAST_SHARE = 0.005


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
        unknown = Shares({}, 0, len(chosen))
        if len(chosen) < _MIN_POINTS or not (targets := _standardised(values[chosen])).any():
            return unknown
        axes = _promising(points[chosen], targets)
        points = points[chosen][:, axes]
        samples = _samples(self._cube, axes)
        # Held-out results cannot show an error where there are none, and 1/x varies most at one end.
        if _unseen(points, samples[0]) > _MAX_UNSEEN and not _is_sum_of_parabolas(points, targets):
            return unknown
        found, errors = [], []
        for fold in range(_FOLDS):
            held = np.arange(len(chosen)) % _FOLDS == fold
            model = Model(points[~held], targets[~held], self._cube.categorical[axes])
            errors += ((model.predict(points[held]) - targets[held]) ** 2).tolist()
            before, *after = map(model.predict, samples)
            # Jansen's estimate (1999): the mean square change when one parameter is drawn again.
            effects = ((np.array(after) - before) ** 2).mean(axis=1)
            if not effects.any() or model.doubt(samples[0]) > _MAX_DOUBT * before.var():
                return unknown
            found.append(effects / effects.sum())
        explained = 1 - float(np.mean(errors))
        if explained < _MIN_EXPLAINED or np.ptp(found, axis=0).max() > _MAX_DISAGREEMENT:
            return unknown
        shares = np.median(found, axis=0)
        shares = np.where(shares < _LEAST_SHARE, 0, shares)
        by_axis = dict(zip(axes.tolist(), (shares / shares.sum()).round(3).tolist(), strict=True))
        return Shares(by_axis, explained, len(chosen))


def _farthest(points: Points) -> list[int]:
    """Each next point is the one farthest from those before it."""
    squares = (points**2).sum(axis=1)
    chosen, nearest = [0], np.full(len(points), np.inf)
    while len(chosen) < min(len(points), _MAX_POINTS):
        nearest = np.minimum(nearest, squares + squares[chosen[-1]] - 2 * (points @ points[chosen[-1]]))
        nearest[chosen[-1]] = -1
        chosen.append(int(nearest.argmax()))
    return chosen


def _unseen(points: Points, everywhere: Points) -> float:
    """The longest stretch at an end of an axis that has no point, as a fraction of the axis."""
    below, above = points.min(axis=0) - everywhere.min(axis=0), everywhere.max(axis=0) - points.max(axis=0)
    return float(np.maximum(below, above).max()) / 2


def _is_sum_of_parabolas(points: Points, targets: Vector) -> bool:
    """Whether the results follow one exactly, as a mass does that is linear in each thickness."""
    terms = np.column_stack([np.ones(len(points)), points, points**2])
    solved, _, rank, _ = np.linalg.lstsq(terms, targets, rcond=None)
    return bool(rank < len(points) and np.mean((terms @ solved - targets) ** 2) < _EXACT)


def _standardised(values: Vector) -> Vector:
    scaled = values / (np.abs(values).max() or 1)
    standard: Vector = (scaled - scaled.mean()) / (scaled.std() or 1)
    return standard


def _promising(points: Points, targets: Vector) -> Indices:
    """Among many parameters, those in which a parabola fits best."""
    centred = points - points.mean(axis=0)
    terms = (centred, centred**2 - centred.var(axis=0))
    fits = sum((targets @ term) ** 2 / ((term**2).sum(axis=0) + 1e-12) for term in terms)
    return np.sort(np.argsort(fits)[-MAX_FITTED:])


def _samples(cube: Cube, axes: Indices) -> list[Points]:
    """Points over the whole space, and for each of the axes the same points with that axis drawn again.

    Every axis has the same pairs of values in another order, so parameters that act alike get equal shares.
    """
    random = np.random.default_rng(0)
    evenly = (2 * np.arange(_SAMPLES) + 1) / _SAMPLES - 1
    pairs = np.column_stack([evenly, evenly[_STRIDE * np.arange(_SAMPLES) % _SAMPLES]])
    draws = np.array([random.permutation(pairs) for _ in range(cube.dimension)]).T
    samples = [cube.snap(draws[0])[:, axes]]
    for axis in axes:
        redrawn = draws[0].copy()
        redrawn[:, axis] = draws[1, :, axis]
        samples.append(cube.snap(redrawn)[:, axes])
    return samples
