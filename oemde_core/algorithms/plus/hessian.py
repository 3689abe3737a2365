"""Quasi-Newton estimates of a Hessian, learned from steps s and the changes of gradient y along them.

Both are in Nocedal and Wright 2006: BFGS with Powell's damping, and limited-memory BFGS. Departures:
`rescale` takes in measured second derivatives; and the dense estimate is scaled down before an update
if it is too steep along the step (self-scaling), since BFGS is slow to mend that.
"""

from typing import TypeAlias

import numpy as np

from oemde_core.algorithms.plus.limits import DENSE_LIMIT
from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Mask, Matrix, Vector

# Tuned.
_LEAST_SELF_SCALING = 0.25
_DAMPING = 0.9  # where the function curves down, the estimate loses this share of its curvature
_MAX_PAIRS = 30
_MIN_PAIRS = 5
_MAX_PAIR_COORDINATES = 20_000  # pairs times dimensions
# Numerical guards.
_LEAST_CURVATURE = 1e-8  # of the expected one
_MAX_CONDITION = 1e15


class DenseHessian(Part):
    def __init__(self, dimension: int) -> None:
        self.matrix = np.eye(dimension)

    def reset(self, diagonal: Vector) -> None:
        self._keep(np.diag(diagonal))

    def solve(self, free: Mask, columns: Matrix) -> Matrix:
        """The inverse of the free coordinates' block, times `columns`."""
        values, axes = self._eigen(free)
        solved: Matrix = (axes / values) @ (axes.T @ columns)
        return solved

    def axes(self, free: Mask) -> tuple[Matrix | None, Vector]:
        """Orthonormal directions in columns, and the curvature along each. They mix only free coordinates."""
        axes = np.eye(len(free))
        values = self.matrix.diagonal().copy()
        if free.any():
            values[free], axes[np.ix_(free, free)] = self._eigen(free)
        return axes, values

    def rescale(self, axes: Matrix | None, factors: Vector) -> None:
        """Multiply the curvature along each of `axes` by its factor."""
        assert axes is not None
        stretch = (axes * np.sqrt(factors)) @ axes.T
        self._keep(stretch @ self.matrix @ stretch)

    def update(self, s: Vector, y: Vector) -> None:
        b = self.matrix
        sy = s @ y
        if sy > 0:
            b = b * np.clip(sy / (s @ b @ s), _LEAST_SELF_SCALING, 1)
        bs = b @ s
        sbs = s @ bs
        if sy <= _LEAST_CURVATURE * sbs:
            y = bs + _DAMPING * sbs / (sbs - sy) * (y - bs)
        self._keep(b + np.outer(y, y / (s @ y)) - np.outer(bs, bs / sbs))

    def _keep(self, matrix: Matrix) -> None:
        """An update that overflowed, or was lost in rounding, is skipped."""
        if np.isfinite(matrix).all() and matrix.diagonal().min() > 0:
            self.matrix = matrix

    def _eigen(self, free: Mask) -> tuple[Vector, Matrix]:
        values, axes = np.linalg.eigh(self.matrix[np.ix_(free, free)])
        return np.maximum(values, values[-1] / _MAX_CONDITION), axes


class LimitedMemoryHessian(Part):
    """A diagonal, and a ring of the last few pairs (s, y). Its axes are the coordinate axes."""

    def __init__(self, dimension: int) -> None:
        self.reset(np.ones(dimension))

    def reset(self, diagonal: Vector) -> None:
        size = min(_MAX_PAIRS, max(_MAX_PAIR_COORDINATES // len(diagonal), _MIN_PAIRS))
        self.diagonal = diagonal
        self.pairs = np.zeros((size, 2, len(diagonal)))
        self.count = 0

    def solve(self, free: Mask, columns: Matrix) -> Matrix:
        """The two-loop recursion, on the free coordinates."""
        rows = np.arange(max(0, self.count - len(self.pairs)), self.count) % len(self.pairs)
        pairs = [(s, y) for s, y in self.pairs[rows][:, :, free] if s @ y > 0]
        alphas = []
        for s, y in reversed(pairs):
            alphas.append(s @ columns / (s @ y))
            columns = columns - np.outer(y, alphas[-1])
        columns = columns / self.diagonal[free, None]
        for s, y in pairs:
            columns = columns + np.outer(s, alphas.pop() - y @ columns / (s @ y))
        return columns

    def axes(self, free: Mask) -> tuple[Matrix | None, Vector]:
        return None, self.diagonal

    def rescale(self, axes: Matrix | None, factors: Vector) -> None:
        self.diagonal = self.diagonal * factors

    def update(self, s: Vector, y: Vector) -> None:
        factor = y @ (y / self.diagonal) / (s @ y)
        if 0 < factor < np.inf:
            self.pairs[self.count % len(self.pairs)] = s, y
            self.diagonal = self.diagonal * factor
            self.count += 1


Hessian: TypeAlias = DenseHessian | LimitedMemoryHessian


def for_dimension(dimension: int) -> Hessian:
    return DenseHessian(dimension) if dimension <= DENSE_LIMIT else LimitedMemoryHessian(dimension)
