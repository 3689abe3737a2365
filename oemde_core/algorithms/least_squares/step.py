"""The least sum of squares of a model within a ball and a box, under the model's constraints.

It is Newton's method on the model, or that of Gauss and Newton where the Hessian is not positive definite,
with a line search on an exact penalty function.
"""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.least_squares.model import ResidualModel
from oemde_core.algorithms.plus.subproblem import constrained_step
from oemde_core.arrays import Mask, Matrix, Vector

# Tuned.
_ITERATIONS = 8
_SETTLED = 1e-3  # of the step's length
_PENALTY_FACTOR = 2.0  # times the multiplier


class Region(NamedTuple):
    """Where a step s may go: |s| <= radius, lower <= s <= upper, and excess + s @ normals <= 0."""

    radius: float
    lower: Vector
    upper: Vector
    excess: Vector  # (w,)
    normals: Matrix  # (D, w)


class Step(NamedTuple):
    offset: Vector  # in the model's frame
    multipliers: Vector  # (k,)
    penalties: Vector  # (k,) weights of the excesses that make the step lower the merit


def merit(outputs: Vector, width: int, penalties: Vector | None = None) -> float:
    """The sum of squares, and each constraint's excess times its penalty."""
    residuals, excess = outputs[:width], outputs[width + 1 :]
    penalty = np.maximum(excess, 0) @ penalties if penalties is not None and len(penalties) else 0.0
    return float(residuals @ residuals + outputs[width] + penalty)


def best_step(model: ResidualModel, width: int, region: Region, margins: Vector) -> Step:
    """`margins` (k,) are added to the constraints' excesses."""
    count = len(margins)
    shift = np.concatenate([np.zeros(width + 1), margins])
    offset = np.clip(0.0, region.lower, region.upper)
    multipliers = penalties = np.zeros(count)
    outputs = model.predict(offset) + shift
    for iteration in range(_ITERATIONS):
        jacobian = model.jacobian(offset)
        slopes, normals = jacobian[:, :width], jacobian[:, width + 1 :]
        gradient = 2 * slopes @ outputs[:width] + jacobian[:, width]
        hessian = 2 * slopes @ slopes.T
        if iteration:
            full = hessian + model.hessian(offset, np.concatenate([2 * outputs[:width], [1], multipliers]))
            hessian = full if np.linalg.eigvalsh(full)[0] > 0 else hessian
        limited = region._replace(
            excess=np.concatenate([outputs[width + 1 :] - offset @ normals, region.excess]),
            normals=np.hstack([normals, region.normals]),
        )
        pressed = np.where(gradient > 0, offset <= region.lower, offset >= region.upper)
        held = (region.lower == region.upper) | (pressed & (not len(limited.excess)))
        target, multipliers = _boxed_step(gradient - hessian @ offset, hessian, limited, offset, held)
        multipliers = multipliers[:count]
        balanced = (np.linalg.norm(gradient) or 1.0) / (np.linalg.norm(normals, axis=0) + 1e-100)
        penalties = np.maximum(_PENALTY_FACTOR * multipliers, balanced if not iteration else penalties)
        move, before = target - offset, merit(outputs, width, penalties)
        for _ in range(6):
            outputs = model.predict(offset + move) + shift
            if merit(outputs, width, penalties) < before:
                break
            move = move / 3
        else:
            break
        offset = offset + move
        if np.linalg.norm(move) <= _SETTLED * np.linalg.norm(offset):
            break
    return Step(offset, multipliers, penalties)


def _boxed_step(
    gradient: Vector, hessian: Matrix, region: Region, start: Vector, held: Mask
) -> tuple[Vector, Vector]:
    """Minimize g·s + s·Hs / 2. Each coordinate that meets its bound on the way from `start` stays there."""
    step, held = start.copy(), held.copy()
    multipliers = np.zeros(len(region.excess))
    while not held.all():
        free = ~held
        room = region.radius**2 - step[held] @ step[held]
        if room <= 0:
            break
        target = step.copy()
        target[free], multipliers = constrained_step(
            gradient[free] + hessian[np.ix_(free, held)] @ step[held],
            hessian[np.ix_(free, free)],
            region.excess + step[held] @ region.normals[held],
            region.normals[free],
            float(np.sqrt(room)),
        )
        inside = np.clip(target, region.lower, region.upper)
        beyond = np.flatnonzero(inside != target)
        if not beyond.size or not np.isfinite(target).all():
            return target, multipliers
        shares = (inside - step)[beyond] / (target - step)[beyond]
        first = beyond[shares.argmin()]
        step = np.clip(step + shares.min() * (target - step), region.lower, region.upper)
        step[first], held[first] = inside[first], True
    return step, multipliers
