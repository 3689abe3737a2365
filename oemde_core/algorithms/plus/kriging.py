"""Gaussian-process regression of several outputs on the same points (Rasmussen and Williams 2006).

The kernel is a quadratic polynomial, plus a Matérn 5/2 term for what a quadratic misses, plus a nugget for
noise. Departures from the textbook:

- The polynomial leans towards a round bowl, so a few points suffice where the frame fits the function.
- The hyperparameters are not optimized. Each output takes the likeliest of a short list.
- Far points count as noisy, since the model is wanted near the origin.
- An output with a heavy upper tail is fitted as log(1 + height / shift), if that is likelier (Snelson and
  others 2004).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from oemde_core.arrays import Indices, Mask, Matrix, Points, Vector


class Kernel(NamedTuple):
    """Variances, beside a polynomial's of about 1."""

    roughness: float  # of the Matérn term
    nugget: float
    kinks: float = 0.0  # of an error that grows with the distance from the origin


# Tuned. Lengths are in units of the distance of a typical point from the origin.
KERNELS = (
    Kernel(1e-4, 1e-12),
    Kernel(1e-1, 1e-10),
    Kernel(10, 1e-8),
    Kernel(1e-1, 1e-4),
    Kernel(10, 1e-1),
    Kernel(1e-1, 1e-1),
    Kernel(1e-1, 1e-8, kinks=1e-1),  # for constraints, which are often the largest of several stresses
    Kernel(10, 1e-8, kinks=1.0),
)
PLAIN_KERNELS = 6  # the first ones, which have no kinks
_NOISY_NUGGET = 1e-2
_MATERN_LENGTH = 1.5
_LINEAR = 2.0  # the variance of each slope
_BOWL = 1.0  # the variance of the curvature that all directions share
_FAR_NOISE = 1e-4  # times the roughness and the sixth power of the distance
_SHIFTS = (1.0, 0.1)  # of the warps, in units of the median height above the lowest output
# Numerical guards.
_JITTER = 1e-11
_MAX_EXPONENT = 50


class Kriging:
    """A fit to `outputs` (n, m) at `points` (n, D), of which the first is the nearest to the origin.

    Only the `one_sided` outputs may be warped. `tried` are indices into `KERNELS`. With `interpolate`, those
    with much noise are tried, but not used.
    Raises `numpy.linalg.LinAlgError` if none of them can be fitted.
    """

    def __init__(
        self, points: Points, outputs: Matrix, one_sided: Mask, tried: Collection[int], interpolate: bool
    ) -> None:
        count, width = outputs.shape
        self._points = points
        self._squares = (points * points).sum(axis=1)
        ordered = np.sort(outputs, axis=0)
        self._low = ordered[0]
        spread = ordered[count // 2] - self._low
        spread = np.where(spread > 0, spread, ordered[-1] - self._low)
        self._spread = np.where(spread > 0, spread, 1.0)

        heights = (outputs - self._low) / self._spread
        shifts = np.array(_SHIFTS if one_sided.any() else ())[:, None]
        logs = np.log1p(heights[:, None] / shifts)
        targets = np.concatenate([heights[:, None], shifts * logs], axis=1)  # (n, warps, m)
        log_jacobians = np.vstack([np.zeros(width), np.where(one_sided, logs.sum(axis=0), np.inf)])
        offsets = targets[0]
        targets = (targets - offsets).reshape(count, -1)

        # Maximum likelihood, with the overall variance profiled out.
        self._polynomial, self._matern = covariances(points, self._points)
        costs = np.full((len(KERNELS), targets.shape[1]), np.inf)
        for index in tried:
            try:
                factor, whitened = _factor(self._gram(KERNELS[index]), targets)
            except np.linalg.LinAlgError:
                continue
            variances = (whitened * whitened).sum(axis=0) / count + 1e-300
            log_determinant = np.log(factor.diagonal()).sum()
            costs[index] = count / 2 * np.log(variances) + log_determinant + log_jacobians.ravel()
        by_kernel = costs.reshape(len(KERNELS), -1, width).min(axis=1)
        if not np.isfinite(by_kernel.min(axis=0)).all():
            raise np.linalg.LinAlgError("no kernel fits")
        #: For each output, the index of its likeliest kernel.
        self.likeliest: Indices = by_kernel.argmin(axis=0)
        is_noisy = np.array(KERNELS)[:, 1] >= _NOISY_NUGGET
        #: The share of the outputs whose likeliest kernel takes much of them for noise.
        self.noisy_share = float(is_noisy[self.likeliest].mean())
        if interpolate and np.isfinite(by_kernel[~is_noisy].min(axis=0)).all():
            costs[is_noisy] = np.inf
        kernels, warps = np.divmod(costs.reshape(-1, width).argmin(axis=0), len(log_jacobians))

        columns = np.arange(width)
        targets = targets[:, warps * width + columns]
        #: For each output, the index of its kernel.
        self.kernels: Indices = kernels
        #: The negative log-likelihood of all outputs, up to a constant.
        self.cost = float(costs.reshape(-1, width).min(axis=0)[ordered[-1] > self._low].sum())
        self._offsets = offsets[warps, columns]
        self._rates = np.array([0, *(1 / shifts[:, 0])])[warps]
        self._weights = np.empty((count, width))
        for index in set(kernels.tolist()):
            chosen = kernels == index
            self._weights[:, chosen] = np.linalg.solve(self._gram(KERNELS[index]), targets[:, chosen])
        self._rough_weights = self._weights * np.array(KERNELS)[kernels, 0]

    def predict(self, points: Points) -> Matrix:
        """The outputs at each point: (n, D) to (n, m)."""
        polynomial, matern = covariances(points, self._points)
        return self._unwarp(polynomial @ self._weights + matern @ self._rough_weights)[0]

    def linearize(self, point: Vector) -> tuple[Vector, Matrix, Vector]:
        """The outputs (m,), their Jacobian (D, m), and their derivatives by the warped outputs (m,)."""
        gaps = point - self._points
        dot = self._points @ point
        rate = 5 / _MATERN_LENGTH**2
        r = np.sqrt((gaps * gaps).sum(axis=1) * rate)
        decay = np.exp(-r)
        polynomial = 1 + dot * (_LINEAR + dot) + _BOWL * (point @ point) * self._squares
        matern = (1 + r * (1 + r / 3)) * decay
        polynomial_slopes = self._points.T * (_LINEAR + 2 * dot) + np.outer(2 * _BOWL * point, self._squares)
        matern_slopes = gaps.T * (-rate / 3 * (1 + r) * decay)
        outputs, stretches = self._unwarp(polynomial @ self._weights + matern @ self._rough_weights)
        jacobian = polynomial_slopes @ self._weights + matern_slopes @ self._rough_weights
        return outputs, jacobian * stretches, stretches

    def hessian(self, point: Vector, factors: Vector) -> Matrix:
        """Of the sum of the warped outputs, each times its factor: (D, D)."""
        weights = self._weights @ factors
        gaps = point - self._points
        rate = 5 / _MATERN_LENGTH**2
        r = np.sqrt((gaps * gaps).sum(axis=1) * rate)
        decay = (self._rough_weights @ factors) * np.exp(-r)
        hessian: Matrix = (self._points.T * (2 * weights)) @ self._points
        hessian += (gaps.T * (rate**2 / 3 * decay)) @ gaps
        hessian.flat[:: len(point) + 1] += 2 * _BOWL * (weights @ self._squares) - rate / 3 * (
            decay @ (1 + r)
        )
        return hessian

    def _gram(self, kernel: Kernel) -> Matrix:
        gram = self._polynomial + kernel.roughness * self._matern
        far_noise = kernel.roughness * _FAR_NOISE * self._squares**3
        gram.flat[:: len(gram) + 1] += (
            kernel.nugget + kernel.kinks * self._squares + far_noise + _JITTER * self._polynomial.diagonal()
        )
        return gram

    def _unwarp(self, warped: Matrix) -> tuple[Matrix, Matrix]:
        """The outputs, and their derivatives by the warped outputs. Below the lowest output it is linear."""
        warped = warped + self._offsets
        exponent = np.minimum(self._rates * np.maximum(warped, 0), _MAX_EXPONENT)
        heights = np.where(exponent > 0, np.expm1(exponent) / np.maximum(self._rates, 1e-300), warped)
        return self._low + self._spread * heights, self._spread * np.exp(exponent)


def covariances(a: Points, b: Points) -> tuple[Matrix, Matrix]:
    """The polynomial and the Matérn term, between each point of `a` and each of `b`."""
    dot = a @ b.T
    a_squares, b_squares = (a * a).sum(axis=1)[:, None], (b * b).sum(axis=1)
    r = np.sqrt(np.abs(a_squares + b_squares - 2 * dot) * (5 / _MATERN_LENGTH**2))
    return 1 + dot * (_LINEAR + dot) + (_BOWL * a_squares) * b_squares, (1 + r * (1 + r / 3)) * np.exp(-r)


def _factor(gram: Matrix, targets: Matrix) -> tuple[Matrix, Matrix]:
    """The Cholesky factor L of `gram`, and L⁻¹ `targets`.

    NumPy has no triangular solver. A few targets are quicker to take as a border of the matrix.
    """
    count, width = targets.shape
    if width > count:
        factor = np.asarray(np.linalg.cholesky(gram), np.float64)
        return factor, np.asarray(np.linalg.solve(factor, targets), np.float64)
    bordered = np.zeros((count + width, count + width))
    np.fill_diagonal(bordered, 1e200)
    bordered[:count, :count] = gram
    bordered[count:, :count] = targets.T
    factor = np.linalg.cholesky(bordered)
    return factor[:count, :count], factor[count:, :count].T
