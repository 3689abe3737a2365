"""The BBOB functions as a simulator would give them: rounded, jittery, noisy or crashing.

All solvers start at the centre. Where the value is distorted, its optimum is moved to 1 first, so that
"five digits" and "5%" mean the same on every function. Each difference step is the best of several that
SLSQP tried on a tuning instance.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.efficiency import suites
from benchmarks.efficiency.problem import Problem, Result
from oemde_core import Real
from oemde_core.arrays import Vector

Exact = Callable[[Vector], float]


def five_digits(value: float) -> float:
    return float(f"{value:.4e}")


def _random(function: int, instance: int) -> np.random.Generator:
    return np.random.default_rng([instance, function, 1])  # not the stream of a solver's seed


def exact(function: int, dimension: int, instance: int) -> Problem:
    problem = suites.BBOB(function, dimension, instance)
    problem.centred = True
    return problem


def crashing(function: int, dimension: int, instance: int) -> Problem:
    problem = exact(function, dimension, instance)
    problem.crash_rate, problem.crashes = 0.1, _random(function, instance)
    return problem


def _distorted(base: Problem, seen: Callable[[Exact, Vector], float], **options: Any) -> Problem:
    def truth(x: Vector) -> float:
        return base.function(x)[0] - base.optimum + 1

    return Problem(lambda x: (seen(truth, x), {}), base.space, 1, truth=truth, centred=True, **options)


def printed(function: int, dimension: int, instance: int) -> Problem:
    """The value is printed to five digits."""
    base = exact(function, dimension, instance)
    return _distorted(base, lambda f, x: five_digits(f(x)), difference_step=1e-4)


def deck(function: int, dimension: int, instance: int) -> Problem:
    """The input deck has three decimals, and the solver is not told."""
    base = exact(function, dimension, instance)
    rounded = Problem(lambda x: base.function(x.round(3)), base.space, base.optimum)
    return _distorted(rounded, lambda f, x: f(x), difference_step=1e-4)


def jitter(function: int, dimension: int, instance: int) -> Problem:
    """Each point has its own error of up to 0.1%, as from a mesh that is made anew."""

    def seen(f: Exact, x: Vector) -> float:
        return f(x) * (1 + np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1e-3, 1e-3))

    return _distorted(exact(function, dimension, instance), seen, difference_step=3e-3)


def noisy(function: int, dimension: int, instance: int) -> Problem:
    """Each evaluation has Gaussian noise of 5%."""
    base, random = exact(function, dimension, instance), _random(function, instance)
    return _distorted(base, lambda f, x: f(x) * random.normal(1, 0.05), noisy=True, difference_step=3e-2)


def needle(outside: float, function: int, dimension: int, instance: int) -> Problem:
    """The value is `outside`, but for a cube of 2% of the box at a random place, which the box may cut."""
    centre = _random(function, instance).uniform(-5, 5, dimension)
    half_side = 5 * 0.02 ** (1 / dimension)

    def evaluate(x: Vector) -> Result:
        return (0.0 if np.abs(x - centre).max() <= half_side else outside), {}

    return Problem(evaluate, [Real(-5, 5)] * dimension, 0, centred=True)
