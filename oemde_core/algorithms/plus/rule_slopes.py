"""Derivatives of the constraints on the parameters. They cost no evaluation, so differences will do."""

import numpy as np

from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube

# Numerical guards.
_SLOPE_STEP = 1e-7
_CURVATURE_STEP = 1e-3
_MAX_CURVED_AXES = 30  # above, the rules count as flat: their Hessian costs D² points


def linearized_rules(cube: Cube, point: Vector) -> tuple[Vector, Matrix]:
    """Each rule's excess (r,) and its gradient (D, r). A rule that has no value here has neither."""
    steps = _inward_steps(cube, point, _SLOPE_STEP)
    probes = np.vstack([point, point + np.diag(steps)])
    excess, applies = cube.excess(probes), cube.applies(probes)
    is_smooth = (applies[1:] == applies[0]).all(axis=1) & ~cube.categorical
    gradients = np.where(is_smooth[:, None], (excess[1:] - excess[0]) / steps[:, None], 0.0)
    return np.where(np.isfinite(excess[0]), excess[0], -1.0), np.where(np.isfinite(gradients), gradients, 0.0)


def rules_hessian(cube: Cube, point: Vector, multipliers: Vector) -> Matrix:
    """Of the sum of the rules' excesses, each times its multiplier: (D, D)."""
    n = len(point)
    held = np.flatnonzero(multipliers)
    if not held.size or n > _MAX_CURVED_AXES:
        return np.zeros((n, n))
    steps = _inward_steps(cube, point, _CURVATURE_STEP)
    offsets = np.vstack([np.zeros(n), np.diag(steps)])
    sums = cube.excess(point + offsets[:, None] + offsets)[..., held] @ multipliers[held]
    differences = sums[1:, 1:] - sums[1:, :1] - sums[:1, 1:] + sums[0, 0]
    is_real = cube.levels == 0
    counts = np.isfinite(differences) & np.outer(is_real, is_real)
    return np.where(counts, differences / np.outer(steps, steps), 0.0)


def _inward_steps(cube: Cube, point: Vector, length: float) -> Vector:
    return np.where(point > 0, -1.0, 1.0) * np.maximum(cube.spacing(point), length)
