"""Optuna's distributions as parameters, and their values as coordinates of `x`."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from oemde_core import Choice, Integer, InvalidInputError, Real
from oemde_core.parameters import MAX_INTEGER, Parameter

_Numeric = FloatDistribution | IntDistribution


def spanning(was: BaseDistribution, now: BaseDistribution) -> BaseDistribution:
    if was == now or not (isinstance(was, _Numeric) and isinstance(now, _Numeric)):
        return now
    return FloatDistribution(min(was.low, now.low), max(was.high, now.high), log=was.log and now.log)


def _step(distribution: _Numeric) -> float | None:
    """The step of a range that is searched as a count of steps from its low end.

    A range with more steps than an `Integer` holds is searched as a real one, and rounded afterwards.
    """
    step = distribution.step
    countable = step and not distribution.log and distribution.high - distribution.low <= MAX_INTEGER * step
    return step if countable else None


def parameter(distribution: Any) -> Parameter:
    if not isinstance(distribution, _Numeric):
        with suppress(InvalidInputError):
            return Choice(distribution.choices)  # numbers are searched in their order
        return Choice(map(str, range(len(distribution.choices))))
    if step := _step(distribution):
        return Integer(0, round((distribution.high - distribution.low) / step))
    if isinstance(distribution, IntDistribution) and distribution.log and distribution.high <= MAX_INTEGER:
        return Integer(distribution.low, distribution.high, log=True)
    return Real(distribution.low, distribution.high, distribution.log)


def decode(distribution: BaseDistribution, x: float) -> float:
    if isinstance(distribution, _Numeric) and (step := _step(distribution)):
        return distribution.low + round(x) * step
    return x


def encode(distribution: BaseDistribution, value: Any) -> float:
    """A trial's value as a coordinate of `x`. NaN if it lies outside the distribution."""
    try:
        number = distribution.to_internal_repr(value)
    except ValueError:
        return math.nan
    if not isinstance(distribution, _Numeric):
        return number
    if not float(distribution.low) <= number <= float(distribution.high):
        return math.nan
    number = nearest(distribution, number)
    if step := _step(distribution):
        return round((number - distribution.low) / step)
    return number


def nearest(distribution: BaseDistribution, value: float) -> float:
    if not isinstance(distribution, _Numeric):
        return value
    if isinstance(distribution, IntDistribution):
        return _nearest_integer(distribution, value)
    low, step = distribution.low, distribution.step
    if step:
        value = low + round((value - low) / step) * step
    return min(max(value, low), distribution.high)


def _nearest_integer(distribution: IntDistribution, value: float) -> int:
    """Optuna stores a value as a float, so past 2**53 one that a float holds exactly is preferred."""
    low, high, step = distribution.low, distribution.high, distribution.step
    nearest = min(max(low + round((Fraction(value) - low) / step) * step, low), high)
    stored = float(nearest)
    exact = map(int, (stored, math.nextafter(stored, -math.inf), math.nextafter(stored, math.inf)))
    return next((number for number in exact if number in range(low, high + 1, step)), nearest)
