"""The step of sequential quadratic programming: minimize g·s + s·Bs / 2, subject to c + Aᵀs ≤ 0 and the box.

B is positive definite, so the program is solved through its dual, which has only the bounds λ ≥ 0, by the
active sets of Lawson and Hanson's NNLS (1974). Departure: constraints that contradict each other are
relaxed by halves until they do not.
"""

import numpy as np

from oemde_core.algorithms.plus.hessian import Hessian
from oemde_core.algorithms.plus.limits import DENSE_LIMIT
from oemde_core.arrays import Matrix, Vector

_MAX_RELAXATIONS = 8  # tuned
# Numerical guards.
_TOLERANCE = 1e-6  # on the distance to a linearized constraint
_RIDGE = 1e-13  # keeps the dual solvable when constraints repeat or contradict each other


def sqp_step(x: Vector, jacobian: Matrix, excess: Vector, hessian: Hessian) -> tuple[Vector, Vector]:
    """The step from `x` (D,), and the multipliers (k,). `jacobian` (D, 1 + k) is g, then A; `excess` is c.

    Bounds are constraints like the others. Above `DENSE_LIMIT` there are too many for that, so a coordinate
    that presses on its bound is held there, and the rest of the step is cut to the box.
    """
    count = len(excess)
    dense = len(x) <= DENSE_LIMIT
    if dense:
        free = np.ones(len(x), bool)
        jacobian = np.hstack([jacobian, np.eye(len(x)), -np.eye(len(x))])
        excess = np.concatenate([excess, x - 1, -1 - x])
    else:
        mends_a_constraint = (x * jacobian[:, 1:][:, excess > 0].T > 0).any(axis=0)
        free = (np.abs(x) < 1) | (x * jacobian[:, 0] > 0) | mends_a_constraint
    normals = jacobian[:, 1:]
    solved = hessian.solve(free, jacobian[free])
    gram = jacobian[free].T @ solved
    step = np.zeros(len(x))
    for _ in range(_MAX_RELAXATIONS):
        multipliers = solve_dual(gram[1:, 1:], excess - gram[1:, 0])
        step[free] = -solved[:, 0] - solved[:, 1:] @ multipliers
        if not (excess + step @ normals > _TOLERANCE * np.linalg.norm(normals, axis=0)).any():
            break
        excess = np.where(excess > 0, excess / 2, excess)
    moved = np.clip(x + step, -1, 1)
    if dense:
        on_bound = multipliers[count:].reshape(2, -1).any(axis=0)
        moved[on_bound] = np.sign(moved[on_bound])  # exactly, whatever the rounding
    return moved - x, multipliers[:count]


def solve_dual(gram: Matrix, excess: Vector) -> Vector:
    """Minimize λ·Gλ / 2 - λ·excess over λ ≥ 0."""
    count = len(excess)
    norms = np.sqrt(np.maximum(gram.diagonal(), 0))
    norms[norms == 0] = np.inf
    gram = gram / np.outer(norms, norms) + _RIDGE * np.eye(count)
    excess = excess / norms
    multipliers = np.zeros(count)
    active = np.zeros(count, bool)
    for _ in range(3 * count):
        unmet = np.where(active, 0, excess - gram @ multipliers)
        if unmet.max() <= 0:
            break
        active[unmet.argmax()] = True
        while active.any():
            target = np.zeros(count)
            target[active] = np.linalg.solve(gram[np.ix_(active, active)], excess[active])
            negative = np.flatnonzero(target < 0)
            if not negative.size:
                multipliers = target
                break
            shares = multipliers[negative] / (multipliers - target)[negative]
            multipliers = np.maximum(multipliers + shares.min() * (target - multipliers), 0)
            active[negative[shares.argmin()]] = False
    unscaled: Vector = multipliers / norms
    return unscaled
