"""Radial-basis models of several outputs on the same points.

The search for one value wants a smooth model close to one point. A step along a front is longer, and meets
kinks and sums of separate terms. So each output takes the kernel, on its own scale or in logarithms, that
predicts best the results that are left out one at a time (Rippa 1999).
"""

from functools import cached_property

import numpy as np

from oemde_core.arrays import Matrix, Points

# Tuned. Lengths are in units of the farthest point's distance from the first.
_LINEAR = 1e4  # the weight of the linear terms, which are all but free
_QUADRATIC = 1e3
_CUBIC_IN_ADDITIVE = 0.03
_SMOOTHING = 0.1
_LOG_FLOOR = 0.2  # how far below the lowest output the logarithm's pole lies, in median heights
_ERROR_UNIT = 0.3  # errors count by their logarithm beyond this share of a typical difference
_MAX_HEIGHT = 1e3  # in median heights: a higher output is a penalty, and says nothing of the shape
# Numerical guards.
_NUGGET = 1e-9
_MAX_EXPONENT = 30

KERNELS = ("cubic", "quadratic", "separable", "additive", "smooth")


def squared_distances(these: Points, those: Points) -> Matrix:
    squares = (these * these).sum(axis=1)[:, None] + (those * those).sum(axis=1)
    return np.asarray(np.maximum(squares - 2 * these @ those.T, 0))


class _Kernels:
    """Between two sets of points. Each is worked out when it is first needed."""

    def __init__(self, these: Points, those: Points) -> None:
        self._these, self._those = these, those
        self._dot = these @ those.T
        squares = squared_distances(these, those)
        self._cubes = squares * np.sqrt(squares)
        self._linear = _LINEAR * (1 + self._dot)

    @cached_property
    def cubic(self) -> Matrix:
        return self._cubes + self._linear

    @cached_property
    def quadratic(self) -> Matrix:
        return self.cubic + _QUADRATIC * self._dot**2

    @cached_property
    def separable(self) -> Matrix:
        return self.cubic + (_QUADRATIC * self._these**2) @ (self._those**2).T

    @cached_property
    def additive(self) -> Matrix:
        """A piecewise linear function of each coordinate."""
        kernel: Matrix = self._linear + _CUBIC_IN_ADDITIVE * self._cubes
        for mine, theirs in zip(self._these.T, self._those.T.copy(), strict=True):
            kernel -= np.abs(mine[:, None] - theirs)
        return kernel

    @property
    def smooth(self) -> Matrix:
        """Fitted with a nugget, for noise and ripples."""
        return self.separable


class RadialModel:
    """A fit to `outputs` (n, m) at `points` (n, D), which are in the order of their distance from the first.

    The `judges` nearest results choose the kernels. Raises `numpy.linalg.LinAlgError` if none can be fitted.
    """

    def __init__(self, points: Points, outputs: Matrix, judges: int) -> None:
        count, width = outputs.shape
        self._origin = points[0]
        self._unit = float(np.linalg.norm(points[-1] - points[0])) or 1.0
        self._points = (points - self._origin) / self._unit

        self._low = outputs.min(axis=0)
        height = np.sort(outputs, axis=0)[count // 2] - self._low
        height = np.where(height > 0, height, outputs.max(axis=0) - self._low)
        self._height = np.where(height > 0, height, 1.0)
        heights = np.minimum((outputs - self._low) / self._height, _MAX_HEIGHT)
        self._first = heights[0]
        changes = heights - self._first
        targets = np.hstack([changes, np.log((heights + _LOG_FLOOR) / (self._first + _LOG_FLOOR))])
        unit = _ERROR_UNIT * np.sort(np.abs(changes), axis=0)[count // 2] + _NUGGET
        truth = np.arcsinh(changes[:judges] / unit)

        kernels = _Kernels(self._points, self._points)
        grams = np.array([getattr(kernels, name) for name in KERNELS])
        grams += np.array([_SMOOTHING if k == "smooth" else _NUGGET for k in KERNELS])[
            :, None, None
        ] * np.eye(count)
        inverses = np.linalg.inv(grams)
        weights = inverses @ targets  # (kernels, n, 2 m)
        with np.errstate(all="ignore"):
            left_out = targets[:judges] - weights[:, :judges] / inverses.diagonal(0, 1, 2)[:, :judges, None]
            guesses = np.concatenate([left_out[..., :width], self._unlog(left_out[..., width:])])
            errors = np.abs(np.arcsinh(guesses / unit) - truth).mean(axis=1)
        logged, self._kernels = np.divmod(np.nan_to_num(errors, nan=np.inf).argmin(axis=0), len(KERNELS))
        self._logged = logged > 0
        self._weights = weights[self._kernels, :, np.arange(width) + width * logged].T

    def predict(self, points: Points) -> Matrix:
        """The outputs at each point: (n, D) to (n, m)."""
        kernels = _Kernels((points - self._origin) / self._unit, self._points)
        changes = np.empty((len(points), len(self._kernels)))
        for index in set(self._kernels.tolist()):
            chosen = self._kernels == index
            changes[:, chosen] = getattr(kernels, KERNELS[index]) @ self._weights[:, chosen]
        changes = np.where(self._logged, self._unlog(changes), changes)
        return np.asarray(self._low + self._height * (self._first + changes))

    def _unlog(self, logs: Matrix) -> Matrix:
        return np.asarray((self._first + _LOG_FLOOR) * np.expm1(np.clip(logs, -_MAX_EXPONENT, _MAX_EXPONENT)))
