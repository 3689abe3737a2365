"""Results that fit as well as the best. One that lies far outside an interval shows it to be false."""

import numpy as np

from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube

_AS_GOOD = 4.0  # residual variances above the least sum of squares: the edge of a 95% interval


class Rivals(Part):
    """For each axis, the lowest and the highest position among such results, each with its sum of squares."""

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self.positions = np.zeros((2, cube.dimension))
        self.values = np.full((2, cube.dimension), np.inf)
        self.least = np.inf
        self.most = np.inf  # of a result that is as good

    def add(self, point: Vector, value: float, residual_count: int) -> None:
        """Take a feasible result."""
        self.least = min(self.least, value)
        self.most = self.least * (1 + _AS_GOOD / max(residual_count - len(point), 1))
        if value <= self.most:
            is_further = np.array([point < self.positions[0], point > self.positions[1]])
            taken = (is_further | (self.values > self.most)) & self._cube.applies(point[None])[0]
            self.positions = np.where(taken, point, self.positions)
            self.values = np.where(taken, value, self.values)

    def distances(self, best: Vector) -> Vector:
        """Along each axis, from the best to the furthest of them."""
        counts = (self.values <= self.most) & np.isfinite(self.values)
        distances: Matrix = np.where(counts, np.abs(self.positions - best), 0)
        return np.asarray(distances.max(axis=0, initial=0))
