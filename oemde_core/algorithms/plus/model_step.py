"""The best point of a local model within a trust region, by sequential quadratic programming on the model."""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.local_model import LocalModel
from oemde_core.algorithms.plus.quadratic_program import solve_dual
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.subproblem import constrained_step
from oemde_core.arrays import Matrix, Vector

# Tuned.
_ITERATIONS = 1
_CONSTRAINED_ITERATIONS = 3
_MARGIN_COST = 0.3  # the share of the predicted gain that safety margins may cost
_PENALTY_FACTOR = 2.0  # times the multiplier
_SOFT_MARGIN = 1e-3  # the ridge of the plane between failures and results
_WALL_LEVEL = 0.0  # from -1, at the results nearest to that plane, to 1 at the failures


class Region(NamedTuple):
    """Where a step s may go, in the model's frame: |s| <= radius, and excess + s @ normals <= 0."""

    radius: float
    excess: Vector  # (w,)
    normals: Matrix  # (D, w)


class ModelStep(NamedTuple):
    step: Vector  # in the model's frame
    hessian: Matrix  # of the Lagrangian
    penalties: Vector  # (k,) weights of the excesses that make the step lower the merit


def merit(responses: Matrix, penalties: Vector) -> Vector:
    """The exact penalty function, along the last axis."""
    merits: Vector = responses[..., 0] + np.maximum(responses[..., 1:], 0) @ penalties
    return merits


def model_step(model: LocalModel, ranking: Ranking, region: Region, errors: Vector) -> ModelStep:
    """Minimize the model's objective under its constraints, whose recent `errors` (k,) set safety margins."""
    count = len(errors)
    step = np.zeros(len(model.centre))
    multipliers = margins = penalties = np.zeros(count)
    for iteration in range(_CONSTRAINED_ITERATIONS if count else _ITERATIONS):
        outputs, jacobian, stretches = model.kriging.linearize(step)
        responses = ranking.responses(outputs)
        if iteration == 0:
            at_centre = responses
        else:
            gain = max(float(merit(at_centre, penalties) - merit(responses, penalties)), 0.0)
            margins = errors * min(1.0, _MARGIN_COST * gain / (float(multipliers @ errors) + 1e-300))
        expansion = ranking.expand(outputs)
        hessian = model.kriging.hessian(
            step, (expansion.gradient + expansion.jacobian @ multipliers) * stretches
        )
        if expansion.curvature.any():  # the Gauss-Newton term
            hessian += (jacobian * expansion.curvature) @ jacobian.T
        gradient = jacobian @ expansion.gradient
        normals = jacobian @ expansion.jacobian
        step, multipliers = constrained_step(
            gradient - hessian @ step,
            hessian,
            np.concatenate([responses[1:] + margins - step @ normals, region.excess]),
            np.hstack([normals, region.normals]),
            region.radius,
        )
        multipliers = multipliers[:count]
        balanced = (np.linalg.norm(gradient) or 1.0) / (np.linalg.norm(normals, axis=0) + 1e-100)
        penalties = np.maximum(_PENALTY_FACTOR * multipliers, balanced)
    return ModelStep(step, hessian, penalties)


def failure_wall(model: LocalModel) -> tuple[float, Vector]:
    """A plane between the model's failures and its results, as an excess at the centre and a normal.

    It is a linear support vector machine with a squared hinge loss (Cortes and Vapnik 1995).
    """
    limit = 4 * len(model.centre) + 4
    failures, results = model.failures[:limit], model.points[:limit]
    labels = np.concatenate([np.ones(len(failures)), -np.ones(len(results))])
    points = np.vstack([failures, results])
    scale = float(np.median(np.linalg.norm(points, axis=1))) or 1.0
    signed = np.column_stack([np.ones(len(points)), points / scale]) * labels[:, None]
    plane = solve_dual(signed @ signed.T + _SOFT_MARGIN * np.eye(len(points)), np.ones(len(points))) @ signed
    return min(float(plane[0]) - _WALL_LEVEL, 0.0), plane[1:] / scale
