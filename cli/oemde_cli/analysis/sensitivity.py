"""How the outputs answer to each parameter near the best point, and the best value to each active limit."""

import numpy as np

from oemde_cli.analysis import slopes
from oemde_cli.analysis.nearby import ON_BOUND, Neighbours
from oemde_core import Choice
from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.problem import Problem

_ERRORS = 3  # standard errors
_TOLERANCE = 0.15  # a number is shown if that many errors are within this fraction of it
_NEGLIGIBLE = 0.01  # of the output's steepest slope
_FLAT = 1e-6  # of the output's usual change
_STEEP = 0.1  # of the value's usual change, over a whole range
_DRAWS = 64


class Sensitivity:
    """Rows are the parameters of `indices`, and columns the value and then the metrics of `Nearby`."""

    def __init__(self, problem: Problem, centre: Vector, neighbours: Neighbours) -> None:
        self._problem, self._centre, self._neighbours = problem, centre, neighbours
        space, cube = problem.space, problem.space.cube
        free = cube.free_indices
        is_choice = np.array([isinstance(space.parameters[index], Choice) for index in free])
        applies = cube.applies_x(centre)
        self._axes = np.flatnonzero(applies & ~is_choice & (cube.lower < cube.upper)[free])
        #: The parameters that have a slope: numbers that apply and are not pinned.
        self.indices: list[int] = free[self._axes].tolist()

        # Another choice, or another set of parameters that apply, is another function.
        alike = (cube.applies_x(neighbours.xs) == applies).all(axis=1)
        alike &= ~neighbours.offsets[:, is_choice].any(axis=1) & ~np.isnan(neighbours.outputs[:, 0])
        offsets, outputs = neighbours.offsets[np.ix_(alike, self._axes)], neighbours.outputs[alike]
        with np.errstate(all="ignore"):  # what overflows is not finite, and so is not shown
            self._slopes = slopes.estimate(offsets, outputs)
            #: The change over a parameter's whole range at this slope. NaN where the results cannot tell.
            self.per_range = self._trusted(neighbours)
            #: The derivatives, in the units of the outputs and the parameters.
            self.per_unit = self.per_range * self._ranges_per_unit(neighbours)[:, None]

    def _trusted(self, neighbours: Neighbours) -> Matrix:
        values, errors = self._slopes
        is_known = _ERRORS * errors < _TOLERANCE * np.abs(values)
        steepest = np.where(is_known, np.abs(values), 0).max(axis=0, initial=0)
        nearest = neighbours.outputs[np.abs(neighbours.offsets).max(axis=1).argsort()[:1]].sum(axis=0)
        usual = np.array([neighbours.typical_distance(*each) for each in enumerate(nearest)])
        most = np.abs(values) + _ERRORS * errors
        is_flat = (most <= _FLAT * usual) | (~is_known & (most <= _NEGLIGIBLE * steepest))
        # A steep wall elsewhere must not hide a slope that is plain here.
        is_flat &= ~is_known | (np.abs(values) <= _NEGLIGIBLE * np.abs(nearest))
        return np.where(is_flat, 0.0, np.where(is_known, values, np.nan))

    def _ranges_per_unit(self, neighbours: Neighbours) -> Vector:
        """An axis is linear in its parameter or in the logarithm, so the farthest result gives the scale."""
        scales = np.full(len(self.indices), np.nan)
        applies = self._problem.space.cube.applies_x(neighbours.xs)
        for row, (axis, index) in enumerate(zip(self._axes, self.indices, strict=True)):
            offsets = np.where(applies[:, axis], neighbours.offsets[:, axis], 0)
            if offsets.any():
                farthest = np.abs(offsets).argmax()
                here, there = self._centre[index], neighbours.xs[farthest, index]
                is_log = getattr(self._problem.space.parameters[index], "log", False)
                scales[row] = offsets[farthest] / (here * np.log(there / here) if is_log else there - here)
        return scales

    def changes(self, offsets: Points) -> Vector:
        """Of the value, by its known slopes, at these offsets from the point."""
        return offsets[:, self._axes] @ np.nan_to_num(self.per_range[:, 0], posinf=0, neginf=0)

    def is_on_a_slope(self, value: float, held: set[int]) -> bool:
        """Whether a plainly better value than the point's lies in a direction that bounds and rules allow."""
        rows = self._movable(held)
        directions, slopes = self._free_directions(rows), self.per_range[rows, 0]
        if len(directions) < len(rows) and np.isnan(slopes).any():
            return False
        with np.errstate(all="ignore"):
            steepest = np.abs(directions @ np.nan_to_num(slopes)).max(initial=0)
        is_left_over = steepest > _TOLERANCE * np.abs(np.nan_to_num(slopes)).max(initial=0)
        return bool(is_left_over and steepest > _STEEP * self._neighbours.typical_distance(0, value))

    def multipliers(self, columns: list[int], held: set[int]) -> Vector:
        """The derivative of the best value by the limit on each of these outputs, or NaN.

        These are the Lagrange multipliers: at an optimum, the value's gradient is their sum with the
        gradients of the active limits, in every direction that is free. The parameters of `held` are on a
        bound. Where no such sum fits, the point is no optimum, or lies on a kink, and all are NaN.
        """
        unknown = np.full(len(columns), np.nan)
        rows = self._movable(held)
        values, errors = (part[np.ix_(rows, [0, *columns])] for part in self._slopes)
        if not (rows and columns and np.isfinite(values).all() and np.isfinite(errors).all()):
            return unknown
        directions = self._free_directions(rows)
        sizes = np.abs(values).max(axis=0) + np.finfo(float).tiny
        values, errors = values / sizes, errors / sizes
        gradients = directions @ values
        if len(directions) < len(columns) or np.linalg.matrix_rank(gradients[:, 1:], 1e-6) < len(columns):
            return unknown
        found = np.linalg.pinv(gradients[:, 1:]) @ gradients[:, 0]
        unbalanced = gradients[:, 0] - gradients[:, 1:] @ found
        if np.linalg.norm(unbalanced) > _TOLERANCE * np.linalg.norm(gradients[:, 0]):
            return unknown
        draws = directions @ np.random.default_rng(0).normal(values, errors, (_DRAWS, *values.shape))
        others = (np.linalg.pinv(draws[..., 1:]) @ draws[..., :1])[..., 0]
        spread = np.sqrt(((others - found) ** 2).mean(axis=0))
        with np.errstate(all="ignore"):
            return np.where(
                _ERRORS * spread < _TOLERANCE * np.abs(found), found * sizes[0] / sizes[1:], np.nan
            )

    def _movable(self, held: set[int]) -> list[int]:
        """The rows of the parameters that can make a small move."""
        steps = self._neighbours.steps[self._axes]
        return [row for row, index in enumerate(self.indices) if index not in held and steps[row] <= ON_BOUND]

    def _free_directions(self, rows: list[int]) -> Matrix:
        """An orthonormal basis, by rows, of the moves of these parameters along the rules that are active."""
        cube = self._problem.cube
        excess, normals = cube.linearised(cube.encode(self._centre.copy()))
        normals = normals[np.ix_(self._axes[rows], excess > -2 * ON_BOUND)]
        if not normals.size:
            return np.eye(len(rows))
        basis, singular, _ = np.linalg.svd(normals)
        return np.asarray(basis[:, np.count_nonzero(singular > 1e-6) :].T, np.float64)
