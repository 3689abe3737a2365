"""The slopes of several outputs at a point, each with its standard error, from scattered results.

This is local polynomial regression. A search leaves results at every distance from its best point, and which
distance shows a slope best depends on the output: near ones suffer from noise and rounding, and far ones from
curvature. So several distances and degrees are tried, and each output takes the fit with the least error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oemde_core.arrays import Matrix, Points, Vector

_SPARE_POINTS = 5  # beyond the number of terms
_MAX_TERMS = 240
_MAX_CONDITION = 1e10
_CLOSE = 0.01  # of a range
_UNIFORM_DEVIATION = 12**-0.5  # of an error of rounding, in units of the last digit
_ROUNDING = 1e-9  # of an output's steepest slope


class Slopes(NamedTuple):
    """Both are (D, m). The error is infinite where the results do not show a slope."""

    values: Matrix
    errors: Matrix


def estimate(offsets: Points, outputs: Matrix) -> Slopes:
    """At the origin of `offsets` (n, D). An output of `outputs` (n, m) that is ever NaN has no slopes."""
    shape = offsets.shape[1], outputs.shape[1]
    values, errors = np.zeros(shape), np.full(shape, np.inf)
    varied, whole = np.flatnonzero(offsets.any(axis=0)), np.flatnonzero(~np.isnan(outputs).any(axis=0))
    if not (varied.size and whole.size):
        return Slopes(values, errors)
    offsets, outputs = offsets[:, varied], outputs[:, whole]
    distances = np.linalg.norm(offsets, axis=1)
    sizes = np.abs(outputs).max(axis=0) + np.finfo(float).tiny
    changes = outputs / sizes - outputs[distances.argmin()] / sizes

    gaps = np.diff(np.sort(changes, axis=0), axis=0)
    resolutions = np.where(gaps > 0, gaps, 1).min(axis=0, initial=1) * gaps.any(axis=0)

    least = np.full(len(whole), np.inf)
    for terms, degree in _polynomials(offsets):
        for radius in _radii(distances, terms.shape[1]):
            # What the polynomial leaves out grows with this power of the distance.
            weights = 1 / (1 + (distances / radius) ** (degree + 1))
            # Close results may be equal only because the simulator prints few digits.
            least_noise = resolutions * _UNIFORM_DEVIATION if radius < _CLOSE else 0 * resolutions
            weighted = terms * weights[:, None], changes * weights[:, None]
            if fit := _regression(*weighted, len(varied), least_noise):
                total = np.linalg.norm(fit.errors, axis=0)
                better = total < least
                least[better] = total[better]
                place = np.ix_(varied, whole[better])
                values[place], errors[place] = (part[:, better] * sizes[better] for part in fit)
    return Slopes(values, errors + _ROUNDING * np.abs(values).max(axis=0))


def _polynomials(offsets: Points) -> Iterator[tuple[Matrix, int]]:
    """The terms of each, the linear ones first, and the degree up to which it is complete."""
    count, dimension = offsets.shape
    most = min(count - _SPARE_POINTS, _MAX_TERMS)
    linear = np.column_stack([offsets, np.ones(count)])
    if dimension + 1 <= most:
        yield linear, 1
    if dimension > 1 and 2 * dimension + 1 <= most:
        yield np.hstack([linear, offsets**2]), 1
    if (dimension + 1) * (dimension + 2) // 2 <= most:
        first, second = np.triu_indices(dimension)
        yield np.hstack([linear, offsets[:, first] * offsets[:, second]]), 2


def _radii(distances: Vector, term_count: int) -> Iterator[float]:
    """From the smallest that holds enough points to the largest, each at least four times the last."""
    last = 0.0
    for radius in np.sort(distances)[term_count + _SPARE_POINTS - 1 :].tolist():
        if radius > 4 * last:
            yield (last := radius)


def _regression(terms: Matrix, targets: Matrix, dimension: int, least_noise: Vector) -> Slopes | None:
    """Least squares, or None if the points do not determine every term.

    The error is the larger of the usual one and the jackknife's, which allows for unequal noise.
    """
    norms = np.linalg.norm(terms, axis=0)
    if not norms.all():
        return None
    left, singular, right = np.linalg.svd(terms / norms, full_matrices=False)
    if singular[-1] * _MAX_CONDITION < singular[0]:
        return None
    solver = ((right.T / singular)[:dimension] @ left.T) / norms[:dimension, None]
    residuals = targets - left @ (left.T @ targets)
    leverages = (left**2).sum(axis=1)
    left_out = residuals / np.maximum(1 - leverages, 1e-14)[:, None]
    variances = (residuals**2).sum(axis=0) / (len(terms) - terms.shape[1])
    usual = np.outer((solver**2).sum(axis=1), np.maximum(variances, least_noise**2))
    return Slopes(solver @ targets, np.sqrt(np.maximum(usual, solver**2 @ left_out**2)))
