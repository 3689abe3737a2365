"""The values that a stepped or a rounded parameter can take."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from oemde_core.arrays import Points
from oemde_core.checks import MAX_EXACT_INTEGER, InvalidInputError

TOLERANCE = 1e-6  # of a step: a value this near to one of the grid's is taken for it


class Grid(Protocol):
    """Values in rising order, from `first` to `last`."""

    first: float
    last: float
    size: int | None  # None if they cannot be counted

    def value(self, index: int) -> float: ...

    def nearest(self, values: Points) -> Points: ...

    def spacing(self, values: Points) -> Points:
        """How far apart the grid's values lie around each of these."""

    def beside(self, value: float, direction: int) -> float:
        """The grid's next value above (1) or below (-1) one of its own. At its end, that value itself."""
        gap = self.spacing(np.nextafter(value, direction * np.inf))
        return float(self.nearest(value + direction * gap))


class Steps(Grid):
    """low, low + step, and so on up to high. The sums are decimal, so that three steps of 0.1 are 0.3."""

    size: int

    def __init__(self, low: float, high: float, step: float) -> None:
        first, stride, end = (Fraction(repr(number)) for number in (low, step, high))
        # Eight steps of pi / 4 end at 2 pi, though their decimals do not quite.
        slack = Fraction(8e-16) * max(abs(first), abs(end))
        whole_steps = math.floor((end + slack - first) / stride)
        last = first + whole_steps * stride
        # Value k is (offset + k * stride) / denominator, in integers.
        self._denominator = math.lcm(first.denominator, stride.denominator)
        self._offset, self._stride = int(first * self._denominator), int(stride * self._denominator)
        largest = abs(self._offset) + whole_steps * self._stride
        self._fits_doubles = max(largest, self._stride, self._denominator) <= MAX_EXACT_INTEGER
        self.step = float(step)
        self.size = whole_steps + 1
        self.first, self.last = float(low), float(high if last >= end - slack else last)

    def value(self, index: int) -> float:
        return (
            self.last if index == self.size - 1 else (self._offset + index * self._stride) / self._denominator
        )

    def nearest(self, values: Points) -> Points:
        inside = np.clip(values, self.first, self.last)
        indices = np.rint((inside / 2 - self.first / 2) / self.step * 2)  # halved: it must not overflow
        if self._fits_doubles:
            sums = (self._offset + indices * self._stride) / self._denominator
            return np.where(indices == self.size - 1, self.last, sums)
        return np.reshape([self.value(int(index)) for index in np.ravel(indices)], np.shape(values))

    def spacing(self, values: Points) -> Points:
        return np.full(np.shape(values), self.step)

    def exactly(self, value: float) -> float:
        """The grid's value that a user's stands for: 0.3 for 0.1 + 0.2."""
        nearest = float(self.nearest(np.array(float(value))))
        if not abs(nearest - value) <= TOLERANCE * self.step:
            raise InvalidInputError(
                f"{value!r} is not among the steps of {self.step:.15g} from {self.first:.15g} "
                f"to {self.last:.15g}; the nearest is {nearest:.15g}"
            )
        return nearest


class Listed(Grid):
    """Distinct numbers, given in any order."""

    def __init__(self, values: ArrayLike) -> None:
        self._values = np.sort(np.array(values, np.float64))
        self._middles = self._values[:-1] / 2 + self._values[1:] / 2
        self.first, self.last, self.size = self._values[0], self._values[-1], len(self._values)

    def value(self, index: int) -> float:
        return float(self._values[index])

    def nearest(self, values: Points) -> Points:
        return self._values[np.searchsorted(self._middles, values)]

    def spacing(self, values: Points) -> Points:
        gaps = np.diff(self._values, prepend=self.first, append=self.last)
        return gaps[np.searchsorted(self._values, values)]


class Rounded(Grid):
    """The values from low to high that print exactly with so many decimals, significant digits, or both."""

    def __init__(self, low: float, high: float, decimals: int | None, digits: int | None) -> None:
        self._decimals, self._digits = decimals, digits
        self.first, self.last = self._towards(low, ROUND_CEILING), self._towards(high, ROUND_FLOOR)
        if self.first > self.last:
            raise InvalidInputError(f"no value from {low!r} to {high!r} can be written with {self}")
        self.size = None
        if decimals is not None or low > 0 or high < 0:  # significant digits alone have no end near 0
            self._finest = self._place(0.0 if low <= 0 <= high else min(abs(self.first), abs(self.last)))
            self.size = self._ordinal(self.last) - self._ordinal(self.first) + 1

    def __str__(self) -> str:
        limits = {"decimals": self._decimals, "significant digits": self._digits}
        return " and ".join(f"{count} {unit}" for unit, count in limits.items() if count is not None)

    def value(self, index: int) -> float:
        ordinal = self._ordinal(self.first) + index
        units, decades = abs(ordinal), 0
        if self._digits is not None and units >= 10**self._digits:
            smallest = 10 ** (self._digits - 1)
            decades, rest = divmod(units - smallest, 9 * smallest)
            units = smallest + rest
        return math.copysign(float(f"{units}e{self._finest + decades}"), ordinal)

    def nearest(self, values: Points) -> Points:
        inside = np.ravel(np.clip(values, self.first, self.last)).tolist()
        return np.reshape([round(value, -self._place(value)) for value in inside], np.shape(values))

    def spacing(self, values: Points) -> Points:
        places = [self._place(value) for value in np.ravel(values).tolist()]
        return np.reshape([10.0**place for place in places], np.shape(values))

    def _place(self, value: float) -> int:
        """The power of ten of the last digit that is printed."""
        place = -400 if self._decimals is None else -self._decimals  # no double has a digit below that
        if self._digits is not None and value:
            place = max(place, Decimal(repr(value)).adjusted() - self._digits + 1)
        return place

    def _towards(self, value: float, rounding: str) -> float:
        place = self._place(value)
        units = int(Decimal(repr(value)).scaleb(-place).to_integral_value(rounding))
        return float(f"{units}e{place}")

    def _ordinal(self, value: float) -> int:
        """Counts the grid's values outwards from 0. Each decade of significant digits has equally many."""
        place = self._place(value)
        units = int(Decimal(repr(abs(value))).scaleb(-place))
        if self._digits is not None:
            units += (place - self._finest) * 9 * 10 ** (self._digits - 1)
        return units if value > 0 else -units
