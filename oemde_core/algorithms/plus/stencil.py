"""Finite differences: where to probe around a point, and what the probes say of derivatives and noise.

Departure from the usual differences: the probes follow the axes of the estimated Hessian, each as far as
makes its expected curvature count the same. So their errors do not depend on how a valley is stretched or
turned. Noise is estimated from a table of differences along a line (Moré and Wild 2011), at one order only.
"""

from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.hessian import Hessian
from oemde_core.arrays import Matrix, Vector

# Tuned.
NOISE_PROBES = 4
_NOISE_SPACING = 0.1  # of the other probes' distance, over the dimension
_FARTHEST = 0.25
_NEAREST = 1e-13  # numerical guard
_THIRD_DIFFERENCE_VARIANCE = 20  # published: 1 + 9 + 9 + 1, for noise of variance 1


class Stencil(NamedTuple):
    """One probe along each axis, then perhaps their opposites, then perhaps a short row for the noise."""

    axes: Matrix | None  # (D, D), in columns; None for the coordinate axes
    curvatures: Vector  # (D,) expected along each axis
    offsets: Matrix  # (sides, D) along each axis

    @classmethod
    def around(cls, x: Vector, hessian: Hessian, width: float, sides: int, spacing: Vector) -> "Stencil":
        """`width` is each probe's distance in the Hessian's norm. `spacing` is each coordinate's grid's.

        A coordinate that is near a bound, or that the probes would move by less than its grid allows, gets
        an axis of its own. Near a bound it is probed inwards only.
        """
        free = np.ones(len(x), bool)
        while True:
            axes, curvatures = hessian.axes(free)
            lengths = np.clip(width / np.sqrt(curvatures), _NEAREST, _FARTHEST)
            lengths = np.maximum(lengths, spacing)
            reach = lengths if axes is None else np.abs(axes * lengths).max(axis=1)
            tight = free & (np.abs(x) + reach > 1)
            free &= ~tight
            if axes is None or not tight.any():
                break
        first = np.where(~free & (x > 0), -lengths, lengths)
        return cls(axes, curvatures, np.array([first, np.where(free, -first, 2 * first)])[:sides])

    def step(self, index: int) -> Vector:
        """From the point to the probe with this number."""
        n = len(self.curvatures)
        if index >= self.offsets.size:
            along = self.offsets[0] * (index - self.offsets.size + 1) * _NOISE_SPACING / n
        else:
            along = np.where(np.arange(n) == index % n, self.offsets[index // n], 0)
        return self.to_coordinates(along)

    def to_coordinates(self, along: Matrix) -> Matrix:
        return along if self.axes is None else self.axes @ along

    def derivatives(self, rises: Matrix) -> tuple[Matrix, Matrix | None]:
        """First and, with opposites, second derivatives along the axes, each (D, m).

        `rises` (probes, m) is each probe's result less the point's, or NaN if the probe failed.
        """
        offsets = self.offsets[:, :, None]
        secants = rises[: offsets.size].reshape(*self.offsets.shape, -1) / offsets
        if len(secants) == 1:
            secants[0, :, 0] -= self.curvatures * self.offsets[0] / 2
            return np.nan_to_num(secants[0]), None
        second = 2 * (secants[0] - secants[1]) / (offsets[0] - offsets[1])
        first = np.where(np.isnan(second), np.fmax(*secants), secants[0] - second * offsets[0] / 2)
        return np.nan_to_num(first), np.nan_to_num(second)

    def noise(self, rises: Vector) -> float | None:
        """The standard deviation, from third differences, which cancel what is smooth. None with no row."""
        if len(rises) == self.offsets.size:
            return None
        third = np.diff([0, *rises[self.offsets.size :]], 3)
        return float(np.nan_to_num(np.sqrt((third**2).mean() / _THIRD_DIFFERENCE_VARIANCE)))
