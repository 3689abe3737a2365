"""The settings of the experiment, and one run of it."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oemde_core import OemdeError, algorithms, bbob
from oemde_core.algorithms.base import Recipe
from oemde_core.algorithms.operators import BOUND_HANDLING
from oemde_core.arrays import Points, Vector
from oemde_core.outcomes import FAILED, Score
from oemde_core.space import Space

REFERENCE, PLUS = "oemde", "oemde-plus"
ALGORITHMS = (REFERENCE, "emde", "oiemde", "pajde", "ujade", "ode", "mdevm", "mde", PLUS)
PLOTTED = (1, 6, 15, 21)
CURVE_POINTS = 50


class Setting(NamedTuple):
    box: tuple[float, float]
    instance: int
    absolute: bool  # the error is |f|, with the optimum not subtracted
    budgets: tuple[str, ...]  # this and the next are what is tried unless the options say otherwise
    bound_handling: tuple[str, ...] = ("midpoint",)

    def error(self, function: int, dimension: int) -> Callable[[Points], Vector]:
        f = bbob.problem(function, dimension, self.instance)
        return (lambda x: np.abs(f(x))) if self.absolute else (lambda x: f(x) - f.optimum_value)

    def centre(self, function: int, dimension: int) -> float:
        return float(self.error(function, dimension)(np.full((1, dimension), sum(self.box) / 2))[0])


SETTINGS = {
    "standard": Setting((-5, 5), 1, False, ("5000D",)),
    "published": Setting((-100, 100), 0, True, ("5000", "5000D"), BOUND_HANDLING),
    # The published setting with only the box moved: the optima are halfway from its centre to a bound.
    "off-centre": Setting((-50, 150), 0, True, ("5000",)),
}


class Rules(NamedTuple):
    """What the runs of one table share, but for the dimension."""

    setting: str
    budget: str  # such as 5000, or 5000D for so many per dimension
    target: float
    population: int | None
    bound_handling: str | None

    def of(self, algorithm: str) -> "Rules":
        """Without the settings that the algorithm lacks, so that one run of it serves several tables."""
        return self._replace(population=None, bound_handling=None) if algorithm == PLUS else self

    def evaluations(self, dimension: int) -> int:
        return int(self.budget.removesuffix("D")) * (dimension if self.budget.endswith("D") else 1)

    def recipe(self, algorithm: str) -> Recipe:
        settings = {"population": self.population, "bound_handling": self.bound_handling}
        return algorithms.configure(algorithm, algorithms.checked_settings(settings))


class Run(NamedTuple):
    rules: Rules
    dimension: int
    function: int
    algorithm: str
    number: int  # from 1

    @property
    def budget(self) -> int:
        return self.rules.evaluations(self.dimension)

    @property
    def seed(self) -> int:
        return 100 * self.number + self.function


class Result(NamedTuple):
    error: float
    evaluations: int
    seconds: float  # of the processor
    curve: list[float]  # for a plotted function, the error at each of the `checkpoints`


def checkpoints(budget: int) -> list[int]:
    return [math.ceil(budget * step / CURVE_POINTS) or 1 for step in range(CURVE_POINTS + 1)]


def perform(run: Run) -> Result:
    """What `minimize` does, but with each batch in one call, and no record or reuse of the points."""
    setting, budget, target = SETTINGS[run.rules.setting], run.budget, run.rules.target
    error, cube = setting.error(run.function, run.dimension), Space([setting.box] * run.dimension).cube
    began = time.thread_time()
    algorithm = run.rules.recipe(run.algorithm).start(cube, np.random.default_rng(run.seed))
    most = algorithms.MAX_POPULATION if algorithm.waits else 1
    used, best = 0, math.inf
    times, errors = [0], [best]  # of each improvement
    while used < budget and best > target:
        proposals = algorithm.propose(min(most, budget - used), used / budget)
        if not proposals:
            raise OemdeError(f"{run.algorithm} proposed nothing on f{run.function} after {used} evaluations")
        values = error(cube.decode(np.array([proposal.point for proposal in proposals])))
        for proposal, value in zip(proposals, values.tolist(), strict=True):
            used += 1
            algorithm.observe(proposal, Score(0.0, value) if math.isfinite(value) else FAILED, True)
            if value < best:
                best = value
                times.append(used)
                errors.append(best)
                if best <= target:
                    break
    marks = checkpoints(budget) if run.function in PLOTTED else []
    curve = [float(f"{errors[bisect_right(times, mark) - 1]:.4g}") for mark in marks]
    return Result(best, used, round(time.thread_time() - began, 4), curve)
