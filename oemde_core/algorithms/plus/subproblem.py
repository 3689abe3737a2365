"""The trust-region subproblem: minimize g·s + s·Hs / 2 over |s| <= radius, perhaps with linear constraints.

Without them, it is Newton's method on the secular equation (Moré and Sorensen 1983), in the eigenvectors of
H. Departure: in the hard case the step stops short of the boundary, since a model with no slope in a
direction has seldom seen it. Constraints are held by a steep quadratic penalty on an active set, so that
those which cannot be met within the radius are broken as little as can be.
"""

import math

import numpy as np

from oemde_core.arrays import Matrix, Vector

# Numerical guards.
_PENALTY = 1e8  # times the objective's curvature
_TOLERANCE = 1e-3  # on the step's length


def ball_step(gradient: Vector, hessian: Matrix, radius: float) -> Vector:
    """The step (D,), with no constraints."""
    values, vectors = np.linalg.eigh(hessian)
    along = gradient @ vectors
    least = 1e-15 * max(abs(values[-1]), abs(values[0])) + 1e-150
    values = values - min(values[0], 0.0) + least
    shift = max(float((np.abs(along) / radius - values).max()), 0.0)
    for _ in range(30):
        step = along / (values + shift)
        length = math.sqrt(step @ step)
        if length <= radius * (1 + _TOLERANCE):
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / (values + shift)))
    solution: Vector = -(vectors @ step)
    return solution


def constrained_step(
    gradient: Vector, hessian: Matrix, excess: Vector, normals: Matrix, radius: float
) -> tuple[Vector, Vector]:
    """The step (D,) subject to `excess` (k,) + s @ `normals` (D, k) <= 0, and the multipliers (k,)."""
    multipliers = np.zeros(len(excess))
    norms = np.sqrt((normals * normals).sum(axis=0))
    reachable = np.flatnonzero((excess > -radius * norms) & (norms > 0))
    if not reachable.size:
        return ball_step(gradient, hessian, radius), multipliers
    norms = norms[reachable]
    excess, normals = excess[reachable] / norms, normals[:, reachable] / norms
    penalty = _PENALTY * (np.linalg.norm(gradient) / radius + np.linalg.norm(hessian)) or 1.0
    step = np.zeros(len(gradient))
    residuals = excess
    active = residuals > -1e-9 * radius
    for _ in range(2 * len(excess) + 2):
        held = normals[:, active]
        target = ball_step(
            gradient + penalty * (held @ excess[active]), hessian + penalty * (held @ held.T), radius
        )
        reached = excess + target @ normals
        blocking = np.flatnonzero(~active & (reached > 0))
        if blocking.size:
            slack = np.minimum(residuals[blocking], -1e-300)
            shares = slack / (slack - reached[blocking])
            active[blocking[shares.argmin()]] = True
            step = step + shares.min() * (target - step)
            residuals = excess + step @ normals
            continue
        step, residuals = target, reached
        slack = np.where(active, residuals, 0)
        if slack.min() >= 0:
            break
        active[slack.argmin()] = False
    multipliers[reachable] = penalty * np.maximum(residuals, 0) / norms
    return step, multipliers
