"""The neighbourhood of one result, and the search of a model within it."""

from collections.abc import Callable

import numpy as np

from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned.
CANDIDATES = 50
_ROUNDS = 8
_ELITE = 12
_STEP_DECADES = 1.5
_MAX_INDICATORS = 16  # a choice of more values is modelled along its axis
_DIFFERENCE = 1e-6  # the step that measures a rule's slope


def features(cube: Cube, points: Points) -> Points:
    """What the model sees: the points, with an indicator for each value of a choice that has no order."""
    axes = np.flatnonzero(cube.categorical & (cube.levels > 2) & (cube.levels <= _MAX_INDICATORS))
    if not axes.size:
        return points
    columns = [np.delete(points, axes, axis=1)]
    for axis, levels in zip(axes, cube.levels[axes], strict=True):
        cells = np.minimum((points[:, axis] + 1) * levels // 2, levels - 1)
        columns.append((cells[:, None] == np.arange(levels)) / 2)
    return np.hstack(columns)


def _across_equalities(cube: Cube, centre: Vector) -> Matrix:
    """The projection of a step on the directions in which it would break the rules that are equalities."""
    steps = np.diag(np.maximum(cube.spacing(centre), _DIFFERENCE))
    ahead, behind = np.minimum(centre + steps, 1), np.maximum(centre - steps, -1)
    changes = (cube.excess(ahead) - cube.excess(behind))[:, cube.equalities]
    normals = np.nan_to_num(changes / (ahead - behind).diagonal()[:, None], posinf=0, neginf=0)
    normals /= np.maximum(np.abs(normals).max(axis=0), np.finfo(float).tiny)
    return np.asarray(normals @ np.linalg.pinv(normals))


class Region:
    """A box around `centre` within the cube. It reaches at least the next value of each grid."""

    def __init__(self, cube: Cube, centre: Vector, widths: Vector) -> None:
        self._cube, self._centre = cube, centre
        self._spacing = cube.spacing(centre)
        self._widths = np.where(cube.categorical, 2.0, np.maximum(widths, self._spacing))
        self._low, self._high = np.maximum(centre - self._widths, -1), np.minimum(centre + self._widths, 1)
        self._across = _across_equalities(cube, centre) if cube.equalities.any() else None

    def uniform(self, rng: np.random.Generator) -> Points:
        return rng.uniform(self._low, self._high, (CANDIDATES, len(self._centre)))

    def best(
        self, merit: Callable[[Points], Vector], points: Points, rng: np.random.Generator
    ) -> Vector | None:
        """Differential evolution from `points`. None if every point that it tries has a merit of -inf."""
        count, dimension = points.shape
        elite, merits = points[:0], np.empty(0)
        for _ in range(_ROUNDS):
            rates = np.array([1 / dimension, 0.5, 1])[rng.integers(3, size=(count, 1))]
            sizes = self._widths * 10 ** rng.uniform(-_STEP_DECADES, 0, (count, 1))
            steps = rng.normal(size=points.shape) * np.maximum(sizes, self._spacing / 2)
            points = self._inside(points + np.where(rng.random(points.shape) < rates, steps, 0))
            merits = np.concatenate([merits, merit(points)])
            kept = np.argsort(-merits, kind="stable")[:_ELITE]
            elite, merits = np.vstack([elite, points])[kept], merits[kept]
            base, plus, minus = rng.integers(len(elite), size=(3, count))
            points = elite[base // 3] + rng.uniform(0.1, 1, (count, 1)) * (elite[plus] - elite[minus])
        return elite[0] if merits[0] > -np.inf else None

    def _inside(self, points: Points) -> Points:
        points = np.clip(points, self._low, self._high)
        if self._across is not None:
            for _ in range(3):
                points = np.clip(points - (points - self._centre) @ self._across, -1, 1)
        return self._cube.snap(points)
