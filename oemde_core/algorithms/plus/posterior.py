"""What noisy means at nearby points say together about the true value at each of them.

It is stochastic kriging (Ankenman, Nelson and Staum 2010): a Gaussian process whose noise is known from
repeats. The process has a smooth part, through which neighbours inform each other, and a part that is each
point's own. Their sizes are the likeliest of a grid, so on a rugged function each point stands alone.
"""

import math

import numpy as np

from oemde_core.algorithms.plus.kriging import covariances
from oemde_core.arrays import Matrix, Points, Vector

# Tuned. Variances of the quadratic, the Matérn term and each point's own part.
_MIXES = ((1.0, 1e-2, 1e-6), (0.1, 1.0, 1e-3), (0.1, 1.0, 0.3))
_SIZES = np.logspace(-2, 8, 31)  # of the whole process, in units of the least noise
_LEVEL = 100.0  # the variance of the common level, in units of the process


def posterior(points: Points, means: Vector, variances: Vector) -> tuple[Vector, Vector]:
    """The mean and the variance of the true value at each point, from its own mean and that one's variance.

    Half of the points should lie within 1 of the origin. If the fit fails, each point stands alone.
    """
    try:
        values, remaining = _kriged(points, means, variances)
    except np.linalg.LinAlgError:
        return means, variances
    remaining = np.maximum(remaining, 1 / (1 / variances).sum())  # no surer than the mean of all
    return (values, remaining) if np.isfinite(values + remaining).all() else (means, variances)


def student_factor(freedom: float) -> float:
    """How much to widen a standard error whose noise was estimated with so many degrees of freedom.

    Two widened errors then cover the truth as often as two exact ones. The formula is a fit, within 2%, to
    half the quantile of Student's t at 97.7%.
    """
    return math.exp(1.25 / freedom + 0.7 / freedom**2)


def _kriged(points: Points, means: Vector, variances: Vector) -> tuple[Vector, Vector]:
    level = float(np.median(means))
    deviations = np.sqrt(variances)
    scaled = (means - level) / deviations
    weights = deviations.min() / deviations
    polynomial, matern = covariances(points, points)
    fits: list[tuple[float, Vector, Matrix]] = []
    for quadratic, rough, own in _MIXES:
        prior = _LEVEL + quadratic * polynomial + rough * matern + own * np.eye(len(points))
        strengths, vectors = np.linalg.eigh(prior * np.outer(weights, weights))
        signals = _SIZES[:, None] * np.maximum(strengths, 0)  # each over a noise of 1
        costs = (np.log1p(signals) + (scaled @ vectors) ** 2 / (1 + signals)).sum(axis=1)
        fits.append((float(costs.min()), signals[costs.argmin()], vectors))
    _, signal, vectors = min(fits, key=lambda fit: fit[0])
    kept = signal / (1 + signal)
    return level + deviations * (vectors @ (kept * (scaled @ vectors))), variances * (vectors**2 @ kept)
