"""The map between a space's points and the cube in which the algorithms work."""

import math

import numpy as np

from oemde_core.arrays import Mask, Points, Vector
from oemde_core.conditions import Conditions
from oemde_core.grids import Grid, Rounded, Steps
from oemde_core.parameters import Choice, Integer, Parameter, Real


class Cube:
    """The parameters that are not pinned, each mapped to [-1, 1].

    The cube is centred so that an opposite is an exact negation, and the opposite of an opposite is
    the same point to the last bit. An integer, a step or a choice owns a cell of its axis. Rounding
    leaves the map as it is, and only moves each `x` to the nearest one that prints exactly.

    A parameter that does not apply is idle: it has its lowest value in `x`, and comes back as 0 on its axis.
    With `sort_choices`, a choice of numbers lies along its axis in their order, and not as listed.

    An index counts the parameters of `x`, and an axis counts the cube's coordinates.
    """

    def __init__(
        self,
        parameters: tuple[Parameter, ...],
        conditions: Conditions | None = None,
        sort_choices: bool = False,
    ) -> None:
        self._conditions = conditions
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
        self.free_indices = (
            np.flatnonzero(self.lower < self.upper) if (self.lower < self.upper).any() else np.arange(1)
        )
        free = self.free_indices.tolist()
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
        self._orders = {}  # by axis, the index of the choice in each cell
        for axis, index in enumerate(free):
            if sort_choices and isinstance(choice := parameters[index], Choice) and choice.is_numeric:
                self._orders[axis], self.categorical[axis] = np.argsort(choice.values), False
        #: For each column of `excess`, whether it is an equality's. Empty if there are no rules.
        self.equalities: Mask = np.zeros(0, dtype=bool)
        self._counts = [(self.grids[i].size or 0) if i in self.grids else counts[i] for i in free]
        #: How many points the grid has, if they can be counted.
        self.size = math.prod(self._counts) or (1 if self._low[0] == self._high[0] else None)
        #: Whether the points that a session can hold are exactly those of the grid. A rounded space
        #: takes results from between its values too; conditions and rules leave fewer.
        self.is_regular = not (conditions or any(isinstance(g, Rounded) for g in self._grids.values()))
        #: What `x` holds for each parameter while it does not apply.
        self.lowest = self.lower + 0.0
        for index, grid in self.grids.items():
            self.lowest[index] = grid.first + 0.0

        below = self._steps / 2
        below[self._log] = np.minimum(below, self._low / 2)[self._log]
        start, end = self._warp(self._low - below), self._warp(self._high + self._steps / 2)
        self._centre = start / 2 + end / 2  # halved first: the widest finite box must not overflow
        self._radius = np.maximum(end / 2 - start / 2, np.finfo(np.float64).smallest_subnormal)

    @property
    def half_widths(self) -> Vector:
        """What a length of 1 along each axis is in its parameter's units, or in their logarithm."""
        return np.asarray(self._radius)

    @property
    def zeros(self) -> Vector:
        """Where on each axis its parameter is 0, which may be outside the cube. Infinite on a log scale."""
        with np.errstate(over="ignore"):
            zeros: Vector = -self._centre / self._radius
        zeros[self._log] = -np.inf
        return zeros

    def decode(self, points: Points) -> Points:
        """From the cube to the user's `x`, never outside the bounds, not even by rounding."""
        values = self._values(points)
        for axis, order in self._orders.items():
            values[..., axis] = order[values[..., axis].astype(np.intp)]
        if self.dimension == len(self.lower):
            return self.without_idle(values)
        x = np.tile(self.lower + 0.0, (*points.shape[:-1], 1))
        x[..., self.free_indices] = values
        return self.without_idle(x)

    def encode(self, x: Points) -> Points:
        values = x[..., self.free_indices]
        for axis, order in self._orders.items():
            values[..., axis] = order.argsort()[values[..., axis].astype(np.intp)]
        positions = self._positions(values)
        return np.where(self.applies_x(x), positions, 0.0) if self._conditions else positions

    def snap(self, points: Points) -> Points:
        """Move each coordinate that has a grid to its value, so that points with the same `x` are equal."""
        snapped = points + 0.0
        if self._snapped.size:
            snapped[..., self._snapped] = self._positions(self._values(points))[..., self._snapped] + 0.0
        return np.where(self.applies(points), snapped, 0.0) if self._conditions else snapped

    def applies(self, points: Points) -> Mask:
        """For each axis, whether its parameter applies at these points."""
        return self.applies_x(self.decode(points))

    def is_continuous(self, point: Vector) -> Mask:
        """For each axis, whether its parameter applies at this point, and can change by any small amount."""
        has_no_grid: Mask = self.spacing(point) == 0
        return self.applies(point) & has_no_grid

    def applies_x(self, x: Points) -> Mask:
        applies = self._conditions.applies(x) if self._conditions else np.ones(x.shape, dtype=bool)
        return applies[..., self.free_indices]

    def without_idle(self, x: Points) -> Points:
        """With one value in each parameter that does not apply, so that the same points have the same `x`."""
        return np.where(self._conditions.applies(x), x, self.lowest) if self._conditions else x

    def excess(self, points: Points) -> Points:
        """How far each point lies beyond each rule, in the rule's own units; below 0 inside.

        An equality holds at 0. A rule that is no comparison gives 1 if it is broken, and -1 if not.
        """
        return np.zeros((*points.shape[:-1], 0))

    def linearised(self, point: Vector) -> tuple[Vector, Points]:
        """The rules near a point that keeps them, as excess + step @ normals <= 0.

        `excess` is (w,) and `normals` (D, w), with columns of length 1. An equality gives two opposite ones.
        """
        return np.zeros(0), np.zeros((self.dimension, 0))

    def allows(self, points: Points) -> Mask:
        """Whether each point keeps every rule."""
        return self.allows_x(self.decode(points))

    def allows_x(self, x: Points) -> Mask:
        return np.ones(x.shape[:-1], dtype=bool)

    def realised(self, points: Points) -> tuple[Points, Points]:
        """The `x` to evaluate for each point, and the point itself, moved if it broke a rule."""
        return self.decode(points), points

    def repair(self, points: Points) -> Points:
        """The nearest points that keep every rule."""
        return self.realised(points)[1] if self.equalities.size else points

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        """Random points that keep every rule."""
        return rng.uniform(-1, 1, (count, self.dimension))

    def spacing(self, points: Points) -> Points:
        """How far apart, in the cube, each coordinate's values lie around these points; 0 with no grid."""
        values = self._values(points)
        gaps = np.zeros_like(values) + self._steps
        for axis, grid in self._grids.items():
            gaps[..., axis] = grid.spacing(values[..., axis])
        gaps[..., self._log] = np.log1p(gaps[..., self._log] / values[..., self._log])
        return np.asarray(np.minimum(gaps, 2 * self._radius) / self._radius)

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

    def planned(self, x: Vector) -> Vector:
        """A user's point as it is handed out: with no more decimals and digits than its parameters have."""
        x = x.copy()
        for index, grid in self.grids.items():
            x[index] = grid.nearest(x[index])
        return self.without_idle(x + 0.0)

    def grid_points(self, numbers: range) -> Points:
        """The `x` of those points with these numbers that keep the rules, in a space that has a size."""
        xs = np.tile(self.lower, (len(numbers), 1))
        rest = list(numbers)
        for index, count in zip(self.free_indices.tolist(), self._counts, strict=True):
            steps = [number % max(count, 1) for number in rest]
            rest = [number // max(count, 1) for number in rest]
            grid = self.grids.get(index)
            xs[:, index] = [grid.value(step) for step in steps] if grid else xs[:, index] + steps
        xs = self.without_idle(xs + 0.0)
        return xs[self.allows_x(xs)]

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
