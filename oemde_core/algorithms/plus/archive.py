"""The recent results of every sub-search, which the models are fitted to."""

import numpy as np

from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Matrix, Points, Vector


class Archive(Part):
    """A ring, so that a result changes one row of the saved state."""

    def __init__(self, dimension: int, capacity: int) -> None:
        self.point_ring = np.zeros((capacity, dimension))
        self.output_ring = np.zeros((capacity, 0))  # as wide as the first result; NaN for a failure
        self.count = 0  # of all results so far

    @property
    def points(self) -> Points:
        return self.point_ring[: self.count]

    @property
    def outputs(self) -> Matrix:
        return self.output_ring[: self.count]

    def add(self, point: Vector, outputs: Vector | None) -> None:
        """`outputs` is None for a failure."""
        capacity = len(self.point_ring)
        if not capacity:
            return
        if outputs is not None and not self.output_ring.size:
            self.output_ring = np.full((capacity, len(outputs)), np.nan)
        row = self.count % capacity
        self.point_ring[row] = point
        self.output_ring[row] = np.nan if outputs is None else outputs
        self.count += 1

    def distances(self, centre: Vector, whitening: Matrix) -> Vector:
        """From `centre` to each result that did not fail, in order, in the frame (x - centre) @ whitening."""
        if not self.output_ring.size:
            return np.empty(0)
        z = (self.points[~np.isnan(self.outputs[:, 0])] - centre) @ whitening
        return np.sort(np.sqrt((z * z).sum(axis=1)))
