"""What the results around the centre of a search give: its model, and the best of them."""

import numpy as np

from oemde_core.algorithms.least_squares.model import ResidualModel
from oemde_core.algorithms.least_squares.results import Results
from oemde_core.algorithms.least_squares.step import merit
from oemde_core.arrays import Vector

# Tuned.
_POINTS_PER_DIMENSION = 5
_MAX_POINTS = 160
_STEEPEST = 30.0  # times the slope to the nearest results: a steeper one is an outlier
_REACH = 2.0  # radii
_TOO_NEAR_TO_BEND = 1e-4  # in the cube: within this, what looks like noise is noise or rounding
# A numerical guard.
_SHORTEST = 1e-11


def model_size(dimension: int, noisy: bool) -> int:
    size = _POINTS_PER_DIMENSION * dimension * (4 if noisy else 1) + 1
    return max(min(size, _MAX_POINTS), 3 * dimension // 2)


def model_around(
    results: Results, centre: Vector, radius: float, free_count: int, noisy: bool
) -> tuple[ResidualModel, float] | None:
    """The model, and the length in the cube that is 1 in its frame."""
    rows = results.comparable(centre)
    if len(rows) < max(2, (free_count + 1) // 2):
        return None
    distances = np.linalg.norm(results.points[rows] - centre, axis=1)
    order = distances.argsort(kind="stable")[: model_size(len(centre), noisy)]
    rows, distances = rows[order], distances[order]
    changes = results.outputs[rows, : results.width] - results.outputs[rows[0], : results.width]
    slopes = np.abs(changes).max(axis=1) / np.maximum(distances, _SHORTEST)
    sound = slopes <= _STEEPEST * (slopes[: free_count + 2].max() or np.inf)
    unit = max(radius / 2, distances[min(free_count, len(rows) - 1)])
    rows = rows[sound & (distances < 1e6 * unit)]
    points = (results.points[rows] - centre) / unit
    wary = not noisy and unit > _TOO_NEAR_TO_BEND
    return ResidualModel(points, results.outputs[rows], results.width, noisy, wary), unit


def best_around(results: Results, centre: Vector, radius: float, penalties: Vector) -> tuple[Vector, Vector]:
    """The point and the outputs of the least merit."""
    rows = results.comparable(centre)
    distances = np.linalg.norm(results.points[rows] - centre, axis=1)
    near = rows[distances <= max(_REACH * radius, distances.min())]
    best = min(near.tolist(), key=lambda row: merit(results.outputs[row], results.width, penalties))
    return results.points[best].copy(), results.outputs[best].copy()
