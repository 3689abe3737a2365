"""The map between a space's points and the cube in which the algorithms work."""

import math

import numpy as np

from oemde_core.arrays import Points, Vector
from oemde_core.grids import Grid, Rounded, Steps
from oemde_core.parameters import Choice, Integer, Parameter, Real


class Cube:
    """The parameters that are not pinned, each mapped to [-1, 1].

    The cube is centred so that an opposite is an exact negation, and the opposite of an opposite is
    the same point to the last bit. An integer, a step or a choice owns a cell of its axis. Rounding
    leaves the map as it is, and only moves each `x` to the nearest one that prints exactly.

    An index counts the parameters of `x`, and an axis counts the cube's coordinates.
    """

    def __init__(self, parameters: tuple[Parameter, ...]) -> None:
        ranges = [Integer(0, len(p.values) - 1) if isinstance(p, Choice) else p for p in parameters]
        #: By index, the values of the stepped and the rounded parameters.
        self.grids: dict[int, Grid] = {index: grid for index, r in enumerate(ranges) if (grid := r.grid())}
        #: The parameters that are whole numbers in `x`: integers and choices.
        self.discrete_indices = [index for index, r in enumerate(ranges) if not isinstance(r, Real)]
        self.lower: Vector = np.array([r.min for r in ranges], dtype=np.float64)
        self.upper: Vector = np.array([r.max for r in ranges], dtype=np.float64)
        counts = [r.max - r.min + 1 if isinstance(r, Integer) else 0 for r in ranges]
        steps = np.array([isinstance(r, Integer) for r in ranges], dtype=np.float64)
        for index, grid in self.grids.items():
            if isinstance(grid, Steps):
                self.upper[index], counts[index], steps[index] = grid.last, grid.size, grid.step

        # With everything pinned, one axis stays, with no width, so that no algorithm sees an empty point.
        self._free = (
            np.flatnonzero(self.lower < self.upper) if (self.lower < self.upper).any() else np.arange(1)
        )
        free = self._free.tolist()
        self._low, self._high, self._steps = self.lower[free], self.upper[free], steps[free]
        self._log = np.flatnonzero([ranges[index].log for index in free])
        self._grids = {axis: self.grids[index] for axis, index in enumerate(free) if index in self.grids}
        self._whole = np.flatnonzero([counts[index] > 0 and index not in self.grids for index in free])
        self._snapped = np.array([*self._whole, *self._grids], np.intp)

        self.dimension = len(free)
        #: The number of values on each axis; 0 for a real one with no step, rounded or not.
        self.levels = np.array([counts[index] for index in free], np.int64)
        #: The axes whose values have no order.
        self.categorical = np.array([isinstance(parameters[index], Choice) for index in free])
        self._counts = [(self.grids[i].size or 0) if i in self.grids else counts[i] for i in free]
        #: How many points the grid has, if they can be counted.
        self.size = math.prod(self._counts) or (1 if self._low[0] == self._high[0] else None)
        #: Whether the points that a session can hold are exactly those of the grid. A rounded space
        #: takes results from between its values too.
        self.is_regular = not any(isinstance(grid, Rounded) for grid in self._grids.values())

        below = self._steps / 2
        below[self._log] = np.minimum(below, self._low / 2)[self._log]
        start, end = self._warp(self._low - below), self._warp(self._high + self._steps / 2)
        self._centre = start / 2 + end / 2  # halved first: the widest finite box must not overflow
        self._radius = np.maximum(end / 2 - start / 2, np.finfo(np.float64).smallest_subnormal)

    def decode(self, points: Points) -> Points:
        """From the cube to the user's `x`, never outside the bounds, not even by rounding."""
        values = self._values(points)
        if self.dimension == len(self.lower):
            return values
        x = np.tile(self.lower + 0.0, (*points.shape[:-1], 1))
        x[..., self._free] = values
        return x

    def encode(self, x: Points) -> Points:
        return self._positions(x[..., self._free])

    def snap(self, points: Points) -> Points:
        """Move each coordinate that has a grid to its value, so that points with the same `x` are equal."""
        snapped = points + 0.0
        if self._snapped.size:
            snapped[..., self._snapped] = self._positions(self._values(points))[..., self._snapped] + 0.0
        return snapped

    def spacing(self, points: Points) -> Points:
        """How far apart, in the cube, each coordinate's values lie around these points; 0 with no grid."""
        values = self._values(points)
        gaps = np.zeros_like(values) + self._steps
        for axis, grid in self._grids.items():
            gaps[..., axis] = grid.spacing(values[..., axis])
        gaps[..., self._log] = np.log1p(gaps[..., self._log] / values[..., self._log])
        return np.minimum(gaps, 2 * self._radius) / self._radius

    def neighbours(self, axis: int, position: float, reach: int) -> Vector:
        """Where the values around `position` lie on an axis that has a grid, nearest first."""
        log = axis in self._log
        warped = self._centre[axis] + self._radius[axis] * position
        value = np.exp(warped) if log else warped
        steps = np.outer(np.arange(1, reach + 1), [1, -1]).ravel()
        if grid := self._grids.get(axis):
            value = grid.nearest(value)
            gap = grid.spacing(value)
            values = value + steps * gap
            values = grid.nearest(values[(values > grid.first - gap / 2) & (values < grid.last + gap / 2)])
        else:
            values = np.rint(value) + steps
            values = values[(values >= self._low[axis]) & (values <= self._high[axis])]
        positions: Vector = ((np.log(values) if log else values) - self._centre[axis]) / self._radius[axis]
        return positions

    def rounded(self, x: Vector) -> Vector:
        """A point of the space, with no more decimals and digits than its parameters have."""
        x = x.copy()
        for index, grid in self.grids.items():
            x[index] = grid.nearest(x[index])
        return x + 0.0

    def grid_point(self, number: int) -> Vector:
        """The `x` with this number, in a space that has a size."""
        x = self.lower.copy()
        for index, count in zip(self._free.tolist(), self._counts, strict=True):
            number, step = divmod(number, max(count, 1))
            x[index] = self.grids[index].value(step) if index in self.grids else x[index] + step
        return x + 0.0

    def _values(self, points: Points) -> Points:
        """The value on each axis."""
        values = self._centre + self._radius * points
        if self._log.size:
            values[..., self._log] = np.exp(values[..., self._log])
        if self._whole.size:
            values[..., self._whole] = np.rint(values[..., self._whole])
        for axis, grid in self._grids.items():
            values[..., axis] = grid.nearest(values[..., axis])
        return np.minimum(np.maximum(values, self._low), self._high) + 0.0  # + 0.0 turns -0.0 into 0.0

    def _positions(self, values: Points) -> Points:
        return np.clip((self._warp(values) - self._centre) / self._radius, -1.0, 1.0)

    def _warp(self, values: Points) -> Points:
        warped = values.copy()
        warped[..., self._log] = np.log(values[..., self._log])
        return warped
