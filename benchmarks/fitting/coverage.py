"""How often a 95% interval holds the true value, over synthetic data sets."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks.fitting.problems import printed
from oemde_core import Real, minimize
from oemde_core.arrays import Vector

_TIMES = np.linspace(0, 8, 30)
_TRUTH = np.array([3, 2, 1.5, 0.25])
_SPACE = [Real(0, 10), Real(0.7, 20, log=True), Real(0, 10), Real(0.01, 0.7, log=True)]


def _two_decays(x: Vector) -> Vector:
    return np.asarray(x[0] * np.exp(-x[1] * _TIMES) + x[2] * np.exp(-x[3] * _TIMES))


def _residuals(data: Vector, x: Vector) -> Vector:
    return printed(_two_decays(x)) - data


def shares(seeds: Iterable[int], budget: int) -> tuple[Vector, Vector]:
    """For each parameter, the share of fits that gave it an interval, and whose interval holds the truth."""
    given, covers = [], []
    for seed in seeds:
        data = np.random.default_rng(seed).normal(_two_decays(_TRUTH), 0.03)
        fit = minimize(partial(_residuals, data), _SPACE, budget, goal="least_squares", seed=seed).fit
        assert fit
        ends = np.array([(each.low, each.high) for each in fit.parameters], np.float64)
        given.append(~np.isnan(ends[:, 0]))
        covers.append((ends[:, 0] <= _TRUTH) & (ends[:, 1] >= _TRUTH))
    return np.mean(given, axis=0), np.mean(covers, axis=0)
