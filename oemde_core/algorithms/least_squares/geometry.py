"""Where the results around a point leave the model blind, and on which side of it evaluations fail."""

import math
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.least_squares.model import ResidualModel, separate
from oemde_core.algorithms.least_squares.results import Results
from oemde_core.algorithms.plus.quadratic_program import solve_dual
from oemde_core.arrays import Mask, Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned. Lengths are in the cube, whose side is 2.
_NEAR = 4.0  # radii
_CHANGE_OVER_NOISE = 12.0
_LONGEST_NOISE_PROBE = 0.5
_WALL_POINTS = 4  # failures for each dimension, and as many results
_SOFT_MARGIN = 1e-5
_WALL_LEVEL = -0.3  # from -1, at the results nearest to the wall, to 1 at the failures


class Geometry(NamedTuple):
    cube: Cube
    results: Results
    free: Mask  # the axes that may move
    open_points: Points

    def thinnest(self, centre: Vector, radius: float) -> tuple[Vector, float]:
        """The direction in which the points near `centre` span least, and how many radii they span there."""
        cube, known = self.cube, self.results.points[self.results.comparable(centre)]
        offsets = (np.vstack([known, self.open_points]) - centre) / radius
        near = offsets[np.linalg.norm(offsets, axis=1) <= _NEAR]
        held = ~self.free | (cube.spacing(centre) > radius)
        blocked = np.diag(held.astype(float))
        if cube.equalities.any():
            excess, normals = cube.linearised(centre)
            blocked += normals[:, excess > -1e-9] @ normals[:, excess > -1e-9].T
        values, vectors = np.linalg.eigh(near.T @ near + 1e3 * blocked)
        return np.where(held, 0, vectors[:, 0]), math.sqrt(max(values[0], 0))

    def probe(self, centre: Vector, length: float, rng: np.random.Generator) -> Vector:
        """A step in the thinnest direction, to the side that has room and is further from any failure."""
        jitter = 0.1 * rng.standard_normal(len(centre)) * self.free / math.sqrt(len(centre))
        direction = self.thinnest(centre, length)[0] + jitter
        pair = np.clip(centre + np.outer([length, -length], direction), -1, 1)
        room = np.linalg.norm(pair - centre, axis=1) * rng.uniform(0.8, 1, 2)
        failures = self.results.points[self.results.comparable(centre, failed=True)]
        clearance = np.linalg.norm(pair[:, None] - failures, axis=2).min(axis=1, initial=2 * length)
        return np.asarray(pair[(room * clearance).argmax()])

    def probe_through_noise(
        self, centre: Vector, model: ResidualModel, unit: float, rng: np.random.Generator
    ) -> Vector:
        """Along a direction whose slope is unclear, just far enough for the change to stand out."""
        width, origin = self.results.width, np.zeros(len(centre))
        at_centre, slopes = model.predict(origin)[:width], model.jacobian(origin)[:, :width]
        directions, sizes = separate(slopes, model.slope_error(), np.eye(len(centre))[:, self.free])
        if not len(sizes):
            return centre
        direction = directions[:, (sizes * rng.uniform(1, 3, len(sizes))).argmin()]
        offset = rng.choice([-1, 1]) * direction / np.linalg.norm(direction) * _LONGEST_NOISE_PROBE
        for _ in range(30):
            change = model.predict(offset / unit)[:width] - at_centre
            if change @ change < _CHANGE_OVER_NOISE**2 * model.noise and np.abs(centre + offset).max() <= 1:
                break
            offset *= -0.75
        return np.asarray(centre + offset)

    def wall(self, centre: Vector) -> tuple[Vector, Matrix]:
        """A plane that parts the nearest failures from the results, as excess + step @ normals <= 0.

        It is a linear support vector machine (Cortes and Vapnik 1995). Failures that no plane parts from the
        results are taken for bad luck, and both arrays are then empty.
        """
        results, count = self.results, _WALL_POINTS * (min(len(centre), 20) + 1)
        offsets = (results.points[results.comparable(centre, failed)] - centre for failed in (True, False))
        failures, values = (each[np.linalg.norm(each, axis=1).argsort()[:count]] for each in offsets)
        none = np.empty(0), np.empty((len(centre), 0))
        if len(failures) < 2:
            return none
        labels = np.repeat([1.0, -1.0], [len(failures), len(values)])
        points = np.vstack([failures, values])
        scale = float(np.median(np.linalg.norm(points, axis=1))) or 1.0
        signed = np.column_stack([np.ones(len(points)), points / scale]) * labels[:, None]
        gram = signed @ signed.T + _SOFT_MARGIN * np.eye(len(points))
        plane = solve_dual(gram, np.ones(len(points))) @ signed
        if np.count_nonzero(signed @ plane < 0) > len(points) // 10:
            return none
        return np.minimum(plane[:1] - _WALL_LEVEL, 0.0), plane[1:, None] / scale
