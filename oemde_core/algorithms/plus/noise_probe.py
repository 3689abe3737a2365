"""The sub-search that tells exact values from rough ones, and measures their noise.

It evaluates a short row of points, so close together that the function is straight there. What is left in
the second differences is noise, such as a new mesh brings (Moré and Wild 2011). Departures: it takes one
order of differences only, and it ends after two points if those show no noise, or if two values are equal.
"""

import math

import numpy as np

from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Vector
from oemde_core.cube import Cube

# Tuned.
_SPACING = 1e-6  # of the trust region's radius
_EXACT = 1e-8  # the most noise that counts as none, as a share of the values' spread in the trust region
_FIRST_POINTS = 2
_ALL_POINTS = 5
_SECOND_DIFFERENCE_VARIANCE = 6  # published: 1 + 4 + 1, for noise of variance 1
_ROUNDING = 1e-14  # numerical guard


class NoiseProbe(SubSearch):
    """It runs once."""

    def __init__(self, cube: Cube, ranking: Ranking) -> None:
        self._cube = cube
        self._ranking = ranking
        self.base = np.empty(0)
        self.step = np.empty(0)  # from one point of the row to the next
        self.values = np.empty(0)  # at the base, and then along the row; NaN for a failure
        self.issued = 0
        self.missing = 0
        self.negligible = 0.0  # noise
        self.noise = 0.0  # the standard deviation at the base
        self.has_ties = False

    @property
    def active(self) -> bool:
        return self.missing > 0

    @property
    def ready(self) -> bool:
        return self.issued < len(self.values) - 1

    @property
    def is_rough(self) -> bool:
        return self.has_ties or self.noise > self.negligible

    def noise_at(self, value: float) -> float:
        """Noise may be constant, or a share of the value. This is the smaller of the two, and 0 for none."""
        if self.noise <= self.negligible:
            return 0.0
        measured_at = float(self.values[0])
        return self.noise * (abs(value / measured_at) if abs(value) < abs(measured_at) else 1.0)

    def begin(self, point: Vector, outputs: Vector, offset: Vector, spread: float) -> None:
        """Over the `offset` (D,) from the point, the values vary by about `spread`."""
        value = self._ranking.key(outputs)[1]
        step = np.where(self._cube.is_continuous(point), _SPACING * offset, 0)
        self.base = point
        self.step = np.where(np.abs(point + _ALL_POINTS * step) > 1, -step, step)
        self.values = np.array([value])
        self.negligible = _EXACT * spread + _ROUNDING * abs(value)
        self._extend_to(_FIRST_POINTS)

    def _extend_to(self, count: int) -> None:
        self.missing = count - self.issued
        self.values = np.append(self.values, np.full(self.missing, np.nan))

    def stop(self) -> None:
        self.missing = 0

    def propose(self, rng: np.random.Generator) -> Move:
        self.issued += 1
        return Move(self.base + self.issued * self.step, "probe", (self.issued,))

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        if not self.active:
            return
        self.missing -= 1
        if outputs is not None:
            self.values[int(note[0])] = self._ranking.key(outputs)[1]
        if self.missing:
            return
        self.has_ties = not np.diff(self.values).all()
        if self.has_ties:
            return
        second = np.diff(self.values, 2)
        second = second[~np.isnan(second)]
        if len(second):
            self.noise = math.sqrt((second**2).mean() / _SECOND_DIFFERENCE_VARIANCE)
        if (self.is_rough or not len(second)) and self.issued < _ALL_POINTS:
            self._extend_to(_ALL_POINTS)
