"""The residuals' slopes at the best fit, how well they are known, and the probes that measure them.

The search's last results lie too close together to give slopes from outputs with few digits. So probes go
to both sides along each axis, far enough to change the residuals clearly. Where a combination of the
parameters still shows no clear effect, a second, longer pair goes along it.
"""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.least_squares.model import ResidualModel, separate
from oemde_core.algorithms.least_squares.results import Results
from oemde_core.arrays import Indices, Mask, Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned. Lengths are in the cube, whose side is 2.
_SHORTEST_PROBE = 1e-4
_USUAL_PROBE = 5e-3
_LONGEST_PROBE = 0.02
_LONGEST_NOISY_PROBE = 0.2
_SECOND_PROBE = 0.04
_CHANGE = 1.0  # what a probe should change the residuals by, as a share of their norm
_CHANGE_OVER_NOISE = 1000.0
_LEAST_OVER_NOISE = 20.0  # only this takes a probe beyond its usual longest
_APART = 0.15  # probe lengths: of results that are nearer to each other, one is used
_POINTS_PER_DIMENSION = 12
_MAX_POINTS = 200
_CLEAR = 20.0  # times its error: a slope that needs no second probe
_FALSE_NOISE = 100.0  # times the least sum of squares
_LUCKY_SHARE = 0.1  # of the sums of squares
_TOO_STEEP = 100.0  # times the change that a result shows
_REACH = 0.5
_BEYOND = 3.0  # times the longest probe


class Slopes(NamedTuple):
    point: Vector
    axes: Mask  # those that are modelled: D of them
    lengths: Vector  # (D,) of a probe along each
    autocorrelation: float  # of the residuals, at a lag of one
    value: float
    residual_count: int
    #: (D, m), or None if there are too few results.
    jacobian: Matrix | None = None
    gradient: Vector = np.empty(0)  # (D,) of the sum of squares
    error: Matrix = np.empty(0)  # E (D, D): v·Ev is the expected squared error of v @ jacobian
    excess: Vector = np.empty(0)  # (k,) of the constraints
    normals: Matrix = np.empty(0)  # (D, k)


def rows_around(results: Results, point: Vector, is_measured: bool) -> Indices:
    """Nearest first. Once the probes are in, later results from far beyond them would spoil the slopes."""
    rows = results.comparable(point)
    distances = np.abs(results.points[rows] - point).max(axis=1)
    if is_measured and (is_probe := results.kept[rows]).any():
        serials = results.serials[rows]
        used = (serials <= serials[is_probe].max()) | (distances <= _BEYOND * distances[is_probe].max())
        rows, distances = rows[used], distances[used]
    order = distances.argsort(kind="stable")
    count = max(int(np.count_nonzero(distances < _REACH)), 2 * len(point) + 2)
    return np.asarray(rows[order[:count]])


def measure(
    cube: Cube, results: Results, rows: Indices, point: Vector, outputs: Vector, noisy: bool
) -> Slopes:
    width = results.width
    spacing = cube.spacing(point)
    axes = ~cube.categorical & cube.applies(point[None])[0] & (spacing < _LONGEST_PROBE)
    axes &= cube.lower[cube.free_indices] < cube.upper[cube.free_indices]
    nearest = rows[0]
    rows = rows[(results.points[rows] == point)[:, ~axes].all(axis=1)]
    value = float(outputs[:width] @ outputs[:width] + outputs[width])
    lengths = np.maximum(_USUAL_PROBE, spacing[axes])
    found = Slopes(point, axes, lengths, results.autocorrelations[nearest], value, results.residual_count)
    offsets = (results.points[rows] - point)[:, axes]
    most_noise = _most_noise(results.outputs[rows, :width])
    try:
        for is_final in (False, False, True):  # the lengths and the slopes depend on each other
            if not (fitted := _fit_near(offsets / lengths, results.outputs[rows], width, noisy, most_noise)):
                return found._replace(lengths=lengths)
            model, unit = fitted
            frame = lengths * unit
            jacobian = model.jacobian(np.zeros(len(lengths))) / frame[:, None]
            if not is_final:
                noise = np.sqrt(model.noise) if model.noise <= most_noise else 0.0
                change = max(_CHANGE * np.sqrt(value), _CHANGE_OVER_NOISE * noise)
                effects = np.linalg.norm(jacobian[:, :width], axis=1) + 1e-300
                least = np.minimum(_LEAST_OVER_NOISE * noise / effects, _LONGEST_NOISY_PROBE)
                lengths = np.clip(change / effects, _SHORTEST_PROBE, _LONGEST_PROBE)
                lengths = np.maximum(np.maximum(lengths, least), spacing[axes])
        error = model.slope_error() / np.outer(frame, frame)
    except np.linalg.LinAlgError:
        return found
    if not (np.isfinite(error).all() and np.isfinite(jacobian).all()):
        return found
    changes = jacobian[:, :width] * lengths[:, None]
    if model.noise > most_noise or _is_refuted(offsets / lengths, results.outputs[rows, :width], changes):
        return found._replace(lengths=lengths)
    return found._replace(
        lengths=lengths,
        jacobian=jacobian[:, :width],
        gradient=2 * jacobian[:, :width] @ outputs[:width] + jacobian[:, width],
        error=error,
        excess=outputs[width + 1 :],
        normals=jacobian[:, width + 1 :],
    )


def _is_refuted(points: Points, residuals: Matrix, jacobian: Matrix) -> bool:
    """Whether the slopes are far steeper than a near result allows, as after residuals that have blown up."""
    distances = np.linalg.norm(points, axis=1)
    order = distances.argsort(kind="stable")
    near = order[distances[order] > _APART][: 2 * points.shape[1]]
    changes = np.linalg.norm(residuals[near] - residuals[0], axis=1)
    if not changes.any():
        return False
    least = np.linalg.norm(residuals[0]) + np.quantile(changes[changes > 0], 0.25, method="lower")
    return bool((np.linalg.norm(points[near] @ jacobian, axis=1) > _TOO_STEEP * (changes + least)).any())


def _most_noise(residuals: Matrix) -> float:
    """True noise is a part of each sum of squares, so it cannot be far larger than the least of them.

    The very least may be luck, and a sum of 0 says nothing, since rounding can make a fit exact.
    """
    squares = (residuals**2).sum(axis=1)
    if not squares.any():
        return np.inf
    return _FALSE_NOISE * float(np.quantile(squares[squares > 0], _LUCKY_SHARE, method="lower"))


def _fit_near(
    points: Points, outputs: Matrix, width: int, noisy: bool, most_noise: float
) -> tuple[ResidualModel, float] | None:
    """As `_fit`, without results that lie so far out that their curvature passes for noise."""
    distances = np.linalg.norm(points, axis=1)
    fitted = _fit(points, outputs, width, noisy)
    while fitted and fitted[0].noise > most_noise:
        model, unit = fitted
        reach = unit * np.linalg.norm(model.points, axis=1).max()
        near = distances < reach / 3
        if not (nearer := _fit(points[near], outputs[near], width, noisy)):
            break
        fitted = nearer
    return fitted


def _fit(points: Points, outputs: Matrix, width: int, noisy: bool) -> tuple[ResidualModel, float] | None:
    """A model of the nearest results that lie apart, and the length that is 1 in its frame."""
    dimension = points.shape[1]
    most = _MAX_POINTS if noisy else min(_POINTS_PER_DIMENSION * dimension + 6, _MAX_POINTS)
    distances = np.linalg.norm(points, axis=1)
    chosen: list[int] = []
    for row in distances.argsort(kind="stable").tolist():
        if len(chosen) == max(most, 3 * dimension):
            break
        if noisy or np.linalg.norm(points[chosen] - points[row], axis=1).min(initial=np.inf) > _APART:
            chosen.append(row)
    if len(chosen) <= 2 * dimension or not dimension:
        return None
    unit = max(float(distances[chosen[2 * dimension]]), 1.0)
    return ResidualModel(points[chosen] / unit, outputs[chosen], width, noisy), unit


def probes(cube: Cube, slopes: Slopes | None, is_first: bool) -> Points:
    if slopes is None or not slopes.axes.any() or (slopes.jacobian is None and not is_first):
        return np.empty((0, cube.dimension))
    if is_first:
        steps = np.diag(slopes.lengths)
    else:
        assert slopes.jacobian is not None
        directions, sizes = separate(slopes.jacobian, slopes.error, np.eye(len(slopes.lengths)))
        unclear = directions[:, sizes < _CLEAR].T
        unclear /= np.linalg.norm(unclear, axis=1, keepdims=True)
        reaches = 1.5 / np.linalg.norm(unclear / slopes.lengths, axis=1, keepdims=True)
        steps = unclear * np.maximum(reaches, _SECOND_PROBE)
    offsets = np.zeros((len(steps), cube.dimension))
    offsets[:, slopes.axes] = steps
    both = np.vstack([offsets, -offsets])
    has_room = np.abs(slopes.point + both).max(axis=1, keepdims=True) <= 1
    points = np.clip(slopes.point + np.where(has_room, both, -both / 2), -1, 1)
    return cube.snap(cube.repair(points)) if len(points) else points
