"""Local coordinates, in which the valley around a point is round.

A size such as a thickness often acts by a power law, which is nearly linear in its logarithm (as in the
convex approximations of structural design; Schmit and Farshi 1974). So an axis of positive values may be
logarithmic. Either way, a short step from the centre has the same length.
"""

from typing import NamedTuple

import numpy as np

from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned.
_LEAST_RATIO = 1.5  # of the bounds: in a narrower range the logarithm is as good as linear
_MAX_RATIO = 1000


def inverse(matrix: Matrix) -> Matrix:
    return np.asarray(np.linalg.inv(matrix), np.float64)


def log_origins(cube: Cube) -> Vector:
    """For each axis, where the parameter would be 0, below the cube; -inf where it has no logarithm."""
    lower, upper = cube.lower[cube.free_indices], cube.upper[cube.free_indices]
    is_linear = np.abs(cube.encode(cube.lower / 2 + cube.upper / 2)) < 1e-3
    suits = is_linear & ~cube.categorical & (lower > 0) & (upper / _LEAST_RATIO >= lower)
    shares = np.maximum(lower[suits] / upper[suits], 1 / _MAX_RATIO)
    origins = np.full(cube.dimension, -np.inf)
    origins[suits] = -(1 + shares) / (1 - shares)
    return origins


class Frame(NamedTuple):
    """z = offsets(x) @ whitening, where the offsets are x - centre but for the logarithmic axes."""

    centre: Vector
    whitening: Matrix
    origins: Vector | None = None  # as from `log_origins`; None if all axes are linear

    def offsets(self, points: Points) -> Points:
        offsets = points - self.centre
        if self.origins is not None:
            logarithmic = np.isfinite(self.origins)
            sizes = (self.centre - self.origins)[logarithmic]
            offsets[..., logarithmic] = sizes * np.log1p(offsets[..., logarithmic] / sizes)
        return offsets

    def point_at(self, offsets: Points) -> Points:
        points = self.centre + offsets
        if self.origins is not None:
            logarithmic = np.isfinite(self.origins)
            sizes = (self.centre - self.origins)[logarithmic]
            points[..., logarithmic] = self.centre[logarithmic] + sizes * np.expm1(
                offsets[..., logarithmic] / sizes
            )
        return points

    def stretches(self, point: Vector) -> Vector:
        """The derivative of each coordinate by its offset."""
        if self.origins is None:
            return np.ones(len(point))
        return 1 + (point - self.centre) / (self.centre - self.origins)

    def coordinates(self, points: Points) -> Points:
        return self.offsets(points) @ self.whitening
