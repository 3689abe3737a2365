"""The functions that a formula may call."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from oemde_core.arrays import Mask, Vector

Function: TypeAlias = Callable[..., Any]

# A range's end that was printed with five digits may be off by this part of itself.
_PRINTED_ROUNDING = 5e-5
_ZERO_ROUNDING = 1e-9  # of the nearest interval, for an end at 0
_LARGEST_ROUNDING = 1e-3  # of the whole range
_LAST_BITS = 1e-15  # of a number: what a few operations on decimal fractions lose


def equal(left: Vector, right: Vector) -> Mask:
    """But for rounding, so that 0.1 + 0.2 is 0.3. Whole numbers must be equal exactly."""
    whole = (left == np.rint(left)) & (right == np.rint(right))
    return np.asarray(np.abs(left - right) <= np.where(whole, 0.0, _LAST_BITS * np.abs(left)))


def remainder(value: Vector, divisor: Vector) -> Vector:
    """0 for a multiple but for rounding, as 0.6 is of 0.2."""
    quotient = value / divisor
    exact = (value == np.rint(value)) & (divisor == np.rint(divisor))
    return np.where(equal(quotient, np.rint(quotient)) & ~exact, 0.0, np.mod(value, divisor))


def _round(value: Vector, digits: Vector | float = 0.0) -> Vector:
    scale = 10.0 ** np.abs(digits)
    rounded = np.where(np.less(digits, 0), np.rint(value / scale) * scale, np.rint(value * scale) / scale)
    return np.where(np.equal(digits, np.rint(digits)), rounded, np.nan)


# Those of one number, or of each row of a column. With each, the least and most arguments.
ROW_BY_ROW: dict[str, tuple[Function, int, int]] = {
    "abs": (np.abs, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "log10": (np.log10, 1, 1),
    "sin": (np.sin, 1, 1),
    "cos": (np.cos, 1, 1),
    "tan": (np.tan, 1, 1),
    "asin": (np.arcsin, 1, 1),
    "acos": (np.arccos, 1, 1),
    "atan": (np.arctan, 1, 1),
    "atan2": (np.arctan2, 2, 2),
    "sinh": (np.sinh, 1, 1),
    "cosh": (np.cosh, 1, 1),
    "tanh": (np.tanh, 1, 1),
    "hypot": (np.hypot, 2, 2),
    "floor": (np.floor, 1, 1),
    "ceil": (np.ceil, 1, 1),
    "round": (_round, 1, 2),
}

# Given one argument, these make one number of a column.
OF_A_COLUMN: dict[str, Function] = {
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "mean": np.mean,
    "rms": lambda column: np.sqrt(np.mean(np.square(column))),
    "first": lambda column: column[0],
    "last": lambda column: column[-1],
}

# Given several, they combine them row by row.
OF_SEVERAL: dict[str, Function] = {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "sum": lambda *values: sum(values),
    "mean": lambda *values: sum(values) / len(values),
    "rms": lambda *values: np.sqrt(sum(map(np.square, values)) / len(values)),
}

# Their last two arguments are the columns x and y of a curve. With each, how it is called.
OF_A_CURVE = {"interp": ("at", "x", "y"), "integral": ("x", "y")}

NAMES = (*ROW_BY_ROW, *OF_A_COLUMN, *OF_A_CURVE, "filter")


def integral(x: Vector, y: Vector) -> Vector:
    """By the trapezoidal rule."""
    return np.asarray(np.sum(np.diff(x) * (y[1:] + y[:-1])) / 2)


def outside(at: Vector, x: Vector) -> Mask:
    """Whether `at` is beyond the rising `x` by more than rounding."""
    intervals = np.diff(x) if len(x) > 1 else np.zeros(1)
    slack = np.maximum(_PRINTED_ROUNDING * np.abs(x[[0, -1]]), _ZERO_ROUNDING * intervals[[0, -1]])
    below, above = np.minimum(slack, _LARGEST_ROUNDING * (x[-1] - x[0]))
    return np.asarray((at < x[0] - below) | (at > x[-1] + above))
