"""The best point of a local model within a trust region, by sequential quadratic programming on the model."""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.frame import inverse
from oemde_core.algorithms.plus.local_model import LocalModel
from oemde_core.algorithms.plus.quadratic_program import solve_dual
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.rule_slopes import linearized_rules, rules_hessian
from oemde_core.algorithms.plus.subproblem import constrained_step
from oemde_core.arrays import Mask, Matrix, Vector
from oemde_core.cube import Cube

# Tuned.
_CONSTRAINED_ITERATIONS = 3  # with no constraints, one does as well as more
_MARGIN = 0.6  # times the recent error
_CAUTION = 0.5  # the margins' growth with each overshoot
_MAX_CAUTION = 5.0
_MARGIN_COST = 0.1  # the share of the predicted gain that safety margins may cost
_PENALTY_FACTOR = 2.0  # times the multiplier
_SOFT_MARGIN = 1e-3  # the ridge of the plane between failures and results
_WALL_POINTS = 4  # of either kind, for each dimension


class Limits(NamedTuple):
    """What limits a step, besides the box, the rules and the modelled constraints."""

    radius: float  # in the model's frame
    held: Mask  # the coordinates that stay as they are
    errors: Vector  # (k,) of the recent predictions of each constraint, which set its safety margin
    overshoots: int  # steps in a row that broke a constraint, which widen the margins
    record: float  # the best feasible objective so far
    avoid_failures: bool


class ModelStep(NamedTuple):
    point: Vector  # in the cube
    hessian: Matrix  # of the Lagrangian, in the model's frame
    penalties: Vector  # (k,) weights of the excesses, with which the step lowers the merit


def merit(responses: Matrix, penalties: Vector) -> Vector:
    """The exact penalty function, along the last axis."""
    merits: Vector = responses[..., 0] + np.maximum(responses[..., 1:], 0) @ penalties
    return merits


def model_step(cube: Cube, model: LocalModel, ranking: Ranking, limits: Limits) -> ModelStep:
    """Coordinates on a grid are rounded, and the others are then solved for again."""
    lower = np.where(limits.held, model.centre, -1.0)
    upper = np.where(limits.held, model.centre, 1.0)
    relaxed = _solve(cube, model, ranking, limits, lower, upper)
    point = np.where(cube.levels > 0, cube.snap(relaxed.point), relaxed.point)
    gridded = (cube.levels > 0) & ~limits.held
    if gridded.any() and not cube.levels.all():
        lower[gridded] = upper[gridded] = point[gridded]
        radius = max(limits.radius, float(np.linalg.norm(model.to_frame(point))))
        point = _solve(cube, model, ranking, limits._replace(radius=radius), lower, upper).point
    return relaxed._replace(point=cube.snap(point))


def _solve(
    cube: Cube, model: LocalModel, ranking: Ranking, limits: Limits, lower: Vector, upper: Vector
) -> ModelStep:
    frame, count, rule_count = model.frame, len(limits.errors), len(cube.equalities)
    basis = inverse(frame.whitening)
    least, most = frame.offsets(np.array([lower, upper]))
    walls = [(np.concatenate([-most, least]), np.hstack([basis, -basis]))]
    if limits.avoid_failures and len(model.failures) > 1:
        walls.append(failure_wall(model))

    point, step = model.centre, np.zeros(len(basis))
    multipliers, margins, penalties = np.zeros((3, count))
    rule_multipliers = np.zeros(rule_count)
    for iteration in range(_CONSTRAINED_ITERATIONS if count or rule_count else 1):
        outputs, jacobian, stretches = model.kriging.linearize(step)
        responses = ranking.responses(outputs)
        if iteration == 0:
            at_centre = responses
        elif count:
            gain = max(limits.record, float(merit(at_centre, penalties))) - float(merit(responses, penalties))
            cost = float(multipliers @ limits.errors) + 1e-300
            caution = min(1 + _CAUTION * limits.overshoots, _MAX_CAUTION)
            margins = limits.errors * caution * min(_MARGIN, _MARGIN_COST * max(gain, 0.0) / cost)
        expansion = ranking.expand(outputs)
        gradient = jacobian @ expansion.gradient
        normals = jacobian @ expansion.jacobian
        hessian = model.kriging.hessian(
            step, (expansion.gradient + expansion.jacobian @ multipliers) * stretches
        )
        if expansion.curvature.any():  # the Gauss-Newton term
            hessian += (jacobian * expansion.curvature) @ jacobian.T
        planes = [(responses[1:] + margins - step @ normals, normals)]
        if rule_count:
            to_cube = basis * frame.stretches(point)
            hessian += to_cube @ rules_hessian(cube, point, rule_multipliers) @ to_cube.T
            excess, gradients = linearized_rules(cube, point)
            rule_normals = to_cube @ gradients
            excess = excess - step @ rule_normals
            planes += [(excess, rule_normals), (-excess[cube.equalities], -rule_normals[:, cube.equalities])]
        all_excess, all_normals = (np.hstack(parts) for parts in zip(*planes, *walls, strict=True))
        step, found = constrained_step(
            gradient - hessian @ step, hessian, all_excess, all_normals, limits.radius
        )

        offsets = np.nan_to_num(step) @ basis
        point = np.where(offsets <= least, lower, np.where(offsets >= most, upper, frame.point_at(offsets)))
        multipliers, rule_multipliers, opposed = np.split(found, [count, count + rule_count])
        rule_multipliers[cube.equalities] -= opposed[: np.count_nonzero(cube.equalities)]
        if count:
            balanced = (np.linalg.norm(gradient) or 1.0) / (np.linalg.norm(normals, axis=0) + 1e-100)
            penalties = np.maximum(_PENALTY_FACTOR * multipliers, balanced)
    return ModelStep(np.clip(point, lower, upper), hessian, penalties)


def failure_wall(model: LocalModel) -> tuple[Vector, Matrix]:
    """A plane between the model's failures and its results: the excess (1,) at the centre, and the normal.

    It is a linear support vector machine with a squared hinge loss (Cortes and Vapnik 1995).
    """
    limit = _WALL_POINTS * (min(len(model.centre), 20) + 1)
    failures, results = model.failures[:limit], model.points[:limit]
    labels = np.concatenate([np.ones(len(failures)), -np.ones(len(results))])
    points = np.vstack([failures, results])
    scale = float(np.median(np.linalg.norm(points, axis=1))) or 1.0
    signed = np.column_stack([np.ones(len(points)), points / scale]) * labels[:, None]
    plane = solve_dual(signed @ signed.T + _SOFT_MARGIN * np.eye(len(points)), np.ones(len(points))) @ signed
    return np.minimum(plane[:1], 0.0), plane[1:, None] / scale
