"""Least-squares problems: a simulated curve, the data that it should match, and a box.

`TUNING` and the first half of `HELD_OUT` are from Moré, Garbow and Hillstrom, "Testing unconstrained
optimization software" (1981). The search was tuned on `TUNING` alone.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from oemde_core.arrays import Vector


class Problem(NamedTuple):
    simulate: Callable[[Vector], Vector]
    data: Vector | list[int] | int
    lower: list[float]
    upper: list[float]


def printed(numbers: Vector) -> Vector:
    """To five digits."""
    return np.array([float(f"{number:.4e}") for number in numbers])


def bard(x: Vector) -> Vector:
    u = np.arange(1, 16)
    return np.asarray(x[0] + u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2]))


def kowalik(x: Vector) -> Vector:
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    return np.asarray(x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3]))


def brown_dennis(x: Vector) -> Vector:
    t = np.arange(1, 21) / 5
    return np.asarray((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def osborne(x: Vector) -> Vector:
    return np.asarray(x[0] + np.exp(-np.outer(10 * np.arange(33), x[3:])) @ x[1:3])


def biggs(x: Vector) -> Vector:
    return np.asarray(np.exp(-np.outer(np.arange(1, 14) / 10, x[[0, 1, 4]])) @ [x[2], -x[3], x[5]])


def watson(x: Vector) -> Vector:
    powers = np.vander(np.arange(1, 30) / 29, len(x), increasing=True)
    slope = powers[:, :-1] @ (x[1:] * np.arange(1, len(x)))
    return np.concatenate([slope - (powers @ x) ** 2, [x[0], x[1] - x[0] ** 2]])


def rosenbrock(x: Vector) -> Vector:
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), -x[:-1]])


def broyden(x: Vector) -> Vector:
    return np.asarray((3 - 2 * x) * x - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0))


def box(x: Vector) -> Vector:
    t = np.arange(1, 11) / 10
    return np.asarray(np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)))


def jennrich_sampson(x: Vector) -> Vector:
    return np.asarray(np.exp(np.outer(np.arange(1, 11), x)).sum(axis=1))


def powell(x: Vector) -> Vector:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def almost_linear(x: Vector) -> Vector:
    return np.append(x[:-1] + x.sum(), x.prod())


def peaks(x: Vector) -> Vector:
    """Two Gaussian peaks on a falling background."""
    t = np.linspace(0, 10, 120)
    bells = np.exp(-(((t[:, None] - x[[3, 6]]) / x[[4, 7]]) ** 2))
    return np.asarray(x[0] * np.exp(-x[1] * t) + bells @ x[[2, 5]])


def ringing(x: Vector) -> Vector:
    """A damped oscillation, whose frequency has many local fits."""
    t = np.linspace(0, 4, 60)
    return np.asarray(x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t + x[3]) + x[4])


def hardening(x: Vector) -> Vector:
    """The flow stress of Johnson and Cook, at three strain rates and three temperatures."""
    strain, rate, heat = (
        a.ravel() for a in np.meshgrid(np.linspace(0.01, 0.4, 8), [1, 30, 1e3], [0.1, 0.3, 0.5])
    )
    return np.asarray((x[0] + x[1] * strain ** x[2]) * (1 + x[3] * np.log(rate)) * (1 - heat ** x[4]))


def impedance(x: Vector) -> Vector:
    """Of a resistor and two RC pairs, in the logarithms of their values."""
    series, *pairs = 10.0**x
    s = 1j * np.logspace(0, 5, 30)
    z = series + pairs[0] / (1 + s * pairs[0] * pairs[1]) + pairs[2] / (1 + s * pairs[2] * pairs[3])
    return np.concatenate([np.log(np.abs(z)), np.angle(z)])


def network(x: Vector) -> Vector:
    """50 parameters and 1,000 residuals: a fixed random layer of saturating responses."""
    first, second = _layers()
    return np.asarray(np.tanh(first @ x) + 0.3 * np.exp(second @ x))


@cache
def _layers() -> Vector:
    return np.random.default_rng(50).normal(0, 50**-0.5, (2, 1000, 50))


def _synthetic(
    simulate: Callable[[Vector], Vector], truth: ArrayLike, lower: list[float], upper: list[float]
) -> Problem:
    """Its data are the true curve, with noise of 1% of that curve's spread."""
    curve = simulate(np.array(truth, float))
    return Problem(simulate, np.random.default_rng(0).normal(curve, 0.01 * curve.std()), lower, upper)


_BARD = [14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]
_KOWALIK = [1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]
_OSBORNE = [844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580, 558, 538]
_OSBORNE += [522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406]

TUNING = {
    "Bard": Problem(bard, np.divide(_BARD, 100), [0, 0.1, 0.1], [1, 5, 5]),
    "Kowalik": Problem(kowalik, np.divide(_KOWALIK, 1e4), [0.01] * 4, [1] * 4),
    "Brown-Dennis": Problem(brown_dennis, 0, [-25, -5, -5, -5], [25, 20, 5, 5]),
    "Osborne": Problem(osborne, np.divide(_OSBORNE, 1e3), [0, 0.5, -3, 1e-3, 1e-3], [1, 3, -0.5, 0.05, 0.05]),
    "Biggs": Problem(biggs, biggs(np.array([1, 10, 1, 5, 4, 3])), [0.1] * 6, [5, 15, 5, 10, 10, 10]),
    "Watson": Problem(watson, [1] * 29 + [0, 1], [-2] * 6, [2] * 6),
    "Rosenbrock": Problem(rosenbrock, [0] * 7 + [-1] * 7, [-2] * 8, [2] * 8),
    "Broyden": Problem(broyden, -1, [-2] * 12, [0] * 12),
}
HELD_OUT = {
    "Box": Problem(box, 0, [0, 5, 0], [4, 20, 20]),
    "Jennrich-Sampson": Problem(jennrich_sampson, list(range(4, 24, 2)), [-0.2, -0.1], [0.6, 0.7]),
    "Powell": Problem(powell, 0, [-1, -3, -1, -1], [5, 1, 2, 3]),
    "Almost linear": Problem(almost_linear, [11] * 9 + [1], [-0.5] * 10, [1.5] * 10),
    "Peaks": _synthetic(
        peaks, [4, 0.3, 5, 3.5, 0.8, 3, 6.5, 1.1], [0, 0, 0, 1, 0.3, 0, 5, 0.3], [10, 1, 10, 5, 2, 10, 9, 2]
    ),
    "Ringing": _synthetic(ringing, [2, 0.6, 5, 0.5, 0.3], [0.1, 0, 1, -2, -1], [5, 2, 9, 2, 1]),
    "Hardening": _synthetic(
        hardening, [350, 600, 0.3, 0.02, 1.1], [100, 100, 0.05, 0, 0.5], [1000, 1500, 1, 0.1, 2]
    ),
    "Impedance": _synthetic(impedance, [1, 2, -5.5, 2.7, -4], [0, 1, -7, 1, -5], [2, 3, -5, 3.5, -3]),
}
LARGE = {"Network": _synthetic(network, np.random.default_rng(1).uniform(-1, 1, 50), [-2] * 50, [2] * 50)}
PROBLEMS = TUNING | HELD_OUT | LARGE


@cache
def least_sum(name: str) -> float:
    """The least sum of squares in the box, from many exact local searches."""
    simulate, data, lower, upper = PROBLEMS[name]
    starts = np.random.default_rng(0).uniform(lower, upper, (2 if name in LARGE else 12, len(lower)))
    fits = (least_squares(lambda x: simulate(x) - data, x, bounds=(lower, upper), ftol=1e-12) for x in starts)
    return float(min(2 * fit.cost for fit in fits))
