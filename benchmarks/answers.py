"""How often influence, slopes and the gain of a relaxed limit are shown, and how right they then are.

python benchmarks/answers.py [SEED]
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from oemde_cli.analysis.bounds import on_bounds
from oemde_cli.analysis.influence import Influence
from oemde_cli.analysis.limits import limits
from oemde_cli.analysis.nearby import Nearby
from oemde_cli.analysis.sensitivity import Sensitivity
from oemde_core import Constraint, Optimizer, Outcome, bbob
from oemde_core.arrays import Points
from oemde_core.problem import Problem
from oemde_core.space import Space

ALGORITHMS = ("oemde-plus", "oemde")
BOX = Space([(-5, 5)] * 6)
USED = 4  # the other parameters of a BBOB function are idle
BUDGET = 200
LIMITED_PROBLEMS = 12


def searched(problem: Problem, outputs: Callable[[Points], Any]) -> Optimizer:
    """`outputs` gives the value, and then the metric of each constraint."""
    optimizer = Optimizer(problem, max_evaluations=BUDGET)
    while not optimizer.done:
        (candidate,) = optimizer.ask()
        value, *metrics = (float(f"{output:.7g}") for output in outputs(candidate.x))  # as a simulator prints
        optimizer.tell(candidate.id, value, dict(zip(problem.constraints, metrics, strict=True)))
    return optimizer


class Padded:
    """A BBOB function, with idle parameters after its own."""

    def __init__(self, number: int) -> None:
        self.function = bbob.problem(number, USED, 1)

    def __call__(self, x: Points) -> list[float]:
        return [self.function(x[:USED])]


class Limited:
    """A convex problem, built round an optimum at which `count` limits of 5 have known multipliers."""

    def __init__(self, random: np.random.Generator, count: int) -> None:
        self.multipliers = random.uniform(0.5, 5, count)
        self._optimum = random.uniform(-3, 3, len(BOX))
        self._normals = random.normal(size=(count, len(BOX)))
        self._shape = random.normal(size=(len(BOX), len(BOX)))

    def __call__(self, x: Points) -> Any:
        step = x - self._optimum
        value = 10 + np.log(np.cosh(self._shape @ step)).sum() - self.multipliers @ self._normals @ step
        return np.array([value, *(5 * np.exp(self._normals @ step / 5) + step @ step / 10)])


def true_shares(function: Callable[[Any], Any]) -> np.ndarray:
    first, second = np.random.default_rng(0).uniform(-5, 5, (2, 20_000, USED))
    redrawn = [np.where(np.arange(USED) == axis, second, first) for axis in range(USED)]
    effects = np.array([np.mean((function(points) - function(first)) ** 2) for points in redrawn])
    return np.append(effects / effects.sum(), np.zeros(len(BOX) - USED))


def influence(algorithm: str, seed: int) -> str:
    errors, idle = [], []
    for number in range(1, 25):
        padded = Padded(number)
        history = searched(Problem(BOX, algorithm=algorithm, seed=seed), padded).evaluations()
        model = Influence(BOX.cube)
        model.add(np.array([each.x for each in history]), [each.value or 0 for each in history])
        if found := model.shares().by_axis:
            shares = np.array([found[axis] for axis in range(len(BOX))])
            errors.append(np.abs(shares - true_shares(padded.function)).max())
            idle.append(shares[USED:].max())
    return f"influence on {len(errors)} of 24 functions, {errors_of(errors)}; idle {max(idle, default=0):.1%}"


def limited(algorithm: str, seed: int) -> str:
    slope_errors, gain_errors = [], []
    for number in range(LIMITED_PROBLEMS):
        outputs = Limited(np.random.default_rng([seed, number]), 1 + number % 3)
        constraints = {f"g{index}": Constraint(max=5) for index in range(len(outputs.multipliers))}
        problem = Problem(BOX, constraints=constraints, algorithm=algorithm, seed=seed)
        optimizer, nearby = searched(problem, outputs), Nearby(problem)
        best = optimizer.best
        assert best
        nearby.add(optimizer.evaluations(), best.x)
        sensitivity = Sensitivity(problem, best.x, neighbours := nearby.around(best.x))
        slopes = np.array([outputs(best.x + h) - outputs(best.x - h) for h in 1e-5 * np.eye(len(BOX))]) / 2e-5
        is_shown = np.nan_to_num(sensitivity.per_unit) != 0
        slope_errors += np.abs(sensitivity.per_unit / slopes - 1)[is_shown].tolist()
        held = set(on_bounds(BOX, best.x))
        rows = limits(problem, Outcome(best.value, best.metrics), neighbours, sensitivity, held)
        gains = [row["gain_per_unit"] for row in rows]
        pairs = zip(gains, outputs.multipliers, strict=True)
        gain_errors += [abs(gain / true - 1) for gain, true in pairs if gain]
    count = 2 * LIMITED_PROBLEMS
    return (
        f"{len(slope_errors)} of {(count + LIMITED_PROBLEMS) * len(BOX)} slopes, {errors_of(slope_errors)}\n"
        f"  gains of {len(gain_errors)} of {count} limits, {errors_of(gain_errors)}"
    )


def errors_of(errors: list[float]) -> str:
    if not errors:
        return "no errors"
    return "errors {:.1%} (median), {:.1%} (9 in 10), {:.1%} (largest)".format(
        *np.quantile(errors, [0.5, 0.9, 1])
    )


if __name__ == "__main__":
    SEED = int(sys.argv[1]) if sys.argv[1:] else 1
    for name in ALGORITHMS:
        print(f"{name}:\n  {influence(name, SEED)}\n  {limited(name, SEED)}")
