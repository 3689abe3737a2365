"""The points that a trust region evaluates for its model's sake, and not for their own."""

import math

import numpy as np

from oemde_core.algorithms.plus.frame import inverse
from oemde_core.algorithms.plus.local_model import LocalModel
from oemde_core.algorithms.plus.rule_slopes import linearized_rules
from oemde_core.arrays import Mask, Points, Vector
from oemde_core.cube import Cube

# Tuned.
_POISED = 0.1  # one point at a distance of 1 covers its direction with 0.25
_LEAST_ROOM = 0.25  # a step that the box would cut to less than this share goes the other way


def axis_step(centre: Vector, axis: int, offset: float) -> Vector:
    """One of a pair of opposite steps. On a bound, both go inwards."""
    point = centre.copy()
    if 1 - centre[axis] * math.copysign(1, offset) < _LEAST_ROOM * abs(offset):
        offset *= -0.5 if offset > 0 else -2
    point[axis] += offset
    return point


def is_poised(points: Points, fixed_directions: int) -> bool:
    """Whether points at about a distance of 1 from the origin cover all but so many directions."""
    weighted = points / (1 + (points * points).sum(axis=1))[:, None]
    return bool((np.linalg.eigvalsh(weighted.T @ weighted)[fixed_directions:] >= _POISED).all())


def least_covered(cube: Cube, model: LocalModel, others: Points, held: Mask, length: float) -> Points:
    """A few points, about `length` from the centre, that add the most to what the near points cover.

    They are the two opposite ones along the least covered direction, unless the box cuts those short.
    `others` are points in the frame that count as covered too. Departure from Powell's geometry steps:
    these serve the slopes only, and need no Lagrange polynomials.
    """
    points = np.vstack([model.points, others]) / length
    weighted = points / (2 + (points * points).sum(axis=1))[:, None]
    basis = inverse(model.whitening)
    normals = basis[:, held]
    if cube.equalities.any():
        normals = np.hstack([normals, basis @ linearized_rules(cube, model.centre)[1][:, cube.equalities]])
    normals = normals / (np.linalg.norm(normals, axis=0) + 1e-300)
    coverage, directions = np.linalg.eigh(weighted.T @ weighted + len(points) * normals @ normals.T)
    offset = np.where(held, 0, length * directions[:, 0] @ basis)
    offsets = np.array([offset, -offset])
    cut = (np.abs(model.frame.point_at(offsets)) > 1).any(axis=0)
    if cut.any():  # then one coordinate alone may go inwards
        inward = -np.sign(model.centre) * length / np.linalg.norm(model.whitening, axis=1)
        offsets = np.vstack([offsets, np.diag(inward)[cut]])
    candidates = np.clip(model.frame.point_at(offsets), -1, 1)
    z = model.to_frame(candidates) / length
    leverages = (z @ directions) ** 2 @ (1 / (np.maximum(coverage, 0) + 1e-6))
    leverages /= np.maximum((z * z).sum(axis=1), 1) ** 2  # cutting can lengthen a step, in this frame
    chosen: Points = candidates[~(leverages < leverages.max() / 2)]
    return chosen
