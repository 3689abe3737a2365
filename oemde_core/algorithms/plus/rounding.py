"""What a simulator rounds without saying so: the values that it prints, and the inputs that it reads.

This is our own. A model of rounded inputs sees noise, since each result belongs to a point beside the one
that was asked for. Once the format is known, points are rounded before they are proposed, and that noise is
gone.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Vector
from oemde_core.cube import Cube

# Tuned.
_PRINTED_DIGITS = 9  # values with no more digits than this are rounded
_LARGEST_MANTISSA = 10**6  # of values that were printed, and then put into other units
_VALUES_TESTED = 10
_RATIOS_TESTED = 4
_MAX_DIGITS = 7  # of an input
_MAX_CELL = 4e-3  # in the cube: a function that is level over more than this has steps of its own
_INSIDE = 0.45  # cells, from the middle of one
_OUTSIDE = 0.55


def are_printed(values: Vector) -> bool:
    """Whether the values have few digits, or stand in ratios of whole numbers, as after a change of units."""
    values = values[np.isfinite(values)]
    if all(float(f"{value:.{_PRINTED_DIGITS}g}") == value for value in values[-_VALUES_TESTED:].tolist()):
        return True
    sizes = np.unique(np.abs(values[values != 0]))[: _RATIOS_TESTED + 1]
    ratios = (sizes[1:] / sizes[0]).tolist()
    return len(ratios) == _RATIOS_TESTED and all(map(_is_simple_fraction, ratios))


def _is_simple_fraction(ratio: float) -> bool:
    if ratio > _LARGEST_MANTISSA:
        return False
    return abs(Fraction(ratio).limit_denominator(_LARGEST_MANTISSA) / ratio - 1) < 1e-15


class _Format(NamedTuple):
    digits: int
    significant: bool  # or else they are decimals

    def cells(self, x: Vector) -> Vector:
        """The gap between the numbers that it can write, around each of these."""
        exponents = np.floor(np.log10(np.abs(x) + 1e-300)) + 1 if self.significant else np.zeros(len(x))
        cells: Vector = 10.0 ** (exponents - self.digits)
        return cells


_FORMATS = [
    _Format(digits, significant) for digits in range(_MAX_DIGITS + 1) for significant in (False, True)
]


class RoundingProbe(SubSearch):
    """It tries formats, coarsest first.

    One fits if the far corner of the point's cell has the same result, and a point just beyond has another.
    If that has the same too, the function has a plateau there, and nothing is rounded.
    """

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self.base = np.empty(0)
        self.outputs = np.empty(0)  # at the base
        self.untried: list[int] = []  # indices into `_FORMATS`
        self.is_level_inside = False  # the cell of the first untried format
        self.is_waiting = False
        self.found = -1  # the index of the format that fits, if any

    @property
    def active(self) -> bool:
        return bool(self.untried)

    @property
    def ready(self) -> bool:
        return self.active and not self.is_waiting

    def begin(self, point: Vector, outputs: Vector) -> None:
        self.base = point
        self.outputs = outputs
        self.is_level_inside = False
        is_continuous = self._cube.is_continuous(point)
        log_volumes = {}
        for index, form in enumerate(_FORMATS):
            cells = np.abs(self._shifted(point, form, 0.5) - self._shifted(point, form, -0.5))[is_continuous]
            if len(cells) and 0 < cells.max() <= _MAX_CELL:
                log_volumes[index] = np.log(cells + 1e-300).sum()
        self.untried = sorted(log_volumes, key=lambda index: -log_volumes[index])

    def stop(self) -> None:
        self.untried = []

    def rounded(self, point: Vector) -> Vector:
        """The point that the simulator would read."""
        return point if self.found < 0 else self._shifted(point, _FORMATS[self.found], 0.0)

    def _shifted(self, point: Vector, form: _Format, cells: float) -> Vector:
        """The middle of the point's cell, and from there so many cells away from the point."""
        cube = self._cube
        x = cube.decode(point)
        cell = form.cells(x)
        middle = np.round(x / cell) * cell
        shifted = np.clip(middle + cells * np.copysign(cell, middle - x), cube.lower, cube.upper)
        return np.where(cube.is_continuous(point), cube.encode(shifted), point)

    def propose(self, rng: np.random.Generator) -> Move:
        self.is_waiting = True
        cells = _OUTSIDE if self.is_level_inside else _INSIDE
        return Move(self._shifted(self.base, _FORMATS[self.untried[0]], cells), "probe")

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        if not self.active:
            return
        self.is_waiting = False
        is_same = outputs is not None and np.array_equal(outputs, self.outputs)
        if self.is_level_inside:
            if outputs is not None and not is_same:
                self.found = self.untried[0]
            self.stop()
        elif is_same:
            self.is_level_inside = True
        else:
            self.untried = self.untried[1:]
