"""Problems with several objectives, and the hypervolume of their best fronts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import cocoex
import moocore
import numpy as np
from pymoo.problems import get_problem

from oemde_core.arrays import Vector

REFERENCE = 1.1  # in each objective, scaled from its ideal at 0 to its nadir at 1
_KINKS = [0.23, 0.71, 0.36, 0.82, 0.64, 0.17, 0.31, 0.77, 0.68]


@dataclass(frozen=True)
class Function:
    """`evaluate` gives the objectives, and the constraints, which hold at 0 and below. NaN is a crash."""

    evaluate: Callable[[Vector], tuple[Vector, Vector]]
    low: Vector
    high: Vector
    constraints: int = 0
    integers: int = 0  # the last parameters
    crashes: bool = False


@dataclass(frozen=True)
class Problem:
    make: Callable[[], Function]
    ideal: Sequence[float]
    nadir: Sequence[float]
    hypervolume: float

    def share(self, values: Sequence[Vector]) -> float:
        """Of the best front's hypervolume, that of these feasible results."""
        points = (np.reshape(values, (-1, len(self.ideal))) - self.ideal) / np.subtract(
            self.nadir, self.ideal
        )
        points = points[(points < REFERENCE).all(axis=1)]
        return float(moocore.hypervolume(points, ref=REFERENCE)) / self.hypervolume if len(points) else 0.0


def _from_pymoo(name: str, move: Callable[[Vector], Vector] = np.asarray, **options: Any) -> Function:
    problem = get_problem(name, **options)

    def evaluate(x: Vector) -> tuple[Vector, Vector]:
        objectives, constraints = problem.evaluate(move(x), return_values_of=["F", "G"])
        return objectives, constraints

    return Function(evaluate, problem.xl, problem.xu, problem.n_ieq_constr)


def _zdt(number: int) -> Function:
    """In 10 dimensions, with the optimum moved from a corner to a kink inside the box."""
    kinks = np.append(0, np.roll(_KINKS, number))
    return _from_pymoo(f"zdt{number}", lambda x: np.abs(x - kinks) / np.maximum(kinks, 1 - kinks), n_var=10)


def _dtlz2(objectives: int) -> Function:
    """With the optimum moved off the centre."""
    shift = np.append(np.zeros(objectives - 1), [0.27, -0.21, 0.16, -0.32])
    return _from_pymoo("dtlz2", lambda x: x + shift, n_var=len(shift), n_obj=objectives)


def _bbob(function: int, dimension: int) -> Function:
    suite = cocoex.Suite(
        "bbob-biobj", "instances: 1", f"dimensions: {dimension} function_indices: {function}"
    )
    problem = suite[0]

    def evaluate(x: Vector, owner: object = suite) -> tuple[Vector, Vector]:
        return problem(x), np.empty(0)

    return Function(evaluate, np.full(dimension, -5.0), np.full(dimension, 5.0))


def _ellipsoids(dimension: int, integers: int = 0, crashes: bool = False) -> Function:
    """Two rotated bowls of one shape, so that on the front the objectives' square roots add up to 1."""
    rng = np.random.default_rng(dimension)
    first, second = rng.uniform(-3, 3, (2, dimension))
    whole = slice(dimension - integers, None)
    first[whole] = second[whole] = np.round(first[whole])
    frame = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0] * np.logspace(0, 1, dimension)
    frame /= np.linalg.norm((first - second) @ frame)

    def evaluate(x: Vector) -> tuple[Vector, Vector]:
        values = (((x - np.array([first, second])) @ frame) ** 2).sum(axis=1)
        has_crashed = crashes and (x[0] > max(first[0], second[0]) + 0.2 or math.sin(1e6 * x.sum()) > 0.95)
        return values * (np.nan if has_crashed else 1), np.empty(0)

    bound = np.full(dimension, 5.0)
    return Function(evaluate, -bound, bound, integers=integers, crashes=crashes)


def _fonseca() -> Function:
    """Fonseca and Fleming's concave front, in a box that is flat almost everywhere."""

    def evaluate(x: Vector) -> tuple[Vector, Vector]:
        return 1 - np.exp(-((x - np.array([[0.5], [-0.5]])) ** 2).sum(axis=1)), np.empty(0)

    return Function(evaluate, np.array([-4.0, -2, -3, -1]), np.array([2.0, 4, 1, 4]))


def _along(make: Callable[[], Function], *corners: Sequence[float]) -> Problem:
    """A problem whose best designs lie on the straight lines through these points."""
    evaluate = make().evaluate
    path = np.vstack([np.linspace(a, b, 1000) for a, b in pairwise(corners)])
    values = [evaluate(x)[0] for x in path]
    problem = Problem(make, np.min(values, axis=0), np.max(values, axis=0), 1.0)
    return replace(problem, hypervolume=problem.share(values))


def _exact(make: Callable[[], Function], objectives: int, undominated: float) -> Problem:
    return Problem(make, [0] * objectives, [1] * objectives, REFERENCE**objectives - undominated)


# The hypervolumes of bbob-biobj are COCO's best known, plus the 0.21 between the reference points 1 and 1.1.
# The others that are no expression come from two runs of 300,000 evaluations.
STANDARD = {
    "zdt1": _exact(partial(_zdt, 1), 2, 1 / 3),
    "zdt2": _exact(partial(_zdt, 2), 2, 2 / 3),
    "zdt3": Problem(partial(_zdt, 3), [0, -0.77336], [0.85184, 1], 0.72728),
    "dtlz2": _exact(partial(_dtlz2, 3), 3, math.pi / 6),
    "bbob-f2": Problem(partial(_bbob, 2, 10), [394.48, 320.19], [537.658042, 14385785.8], 1.188190),
    "bbob-f29": Problem(partial(_bbob, 29, 5), [-1000, 931.99], [69857.3829, 1802.71242], 1.080446),
    "bbob-f42": Problem(partial(_bbob, 42, 5), [-179.54, 25.47], [201.898209, 404.832242], 1.145365),
    "beam": Problem(partial(_from_pymoo, "welded_beam"), [2.4286, 0.00043904], [36.421, 0.015756], 1.14397),
    "osy": Problem(partial(_from_pymoo, "osy"), [-274, 4], [-41.971, 76], 0.96765),
    "truss": Problem(partial(_from_pymoo, "truss2d"), [0.0040002, 8432.7], [0.051387, 100000], 1.06627),
    "car": Problem(partial(_from_pymoo, "carside"), [23.586, 3.5852, 10.611], [42.768, 4, 12.521], 0.87338),
}
#: Nothing was tuned on these.
FURTHER = {
    "bnh": _along(partial(_from_pymoo, "bnh"), [0, 0], [3, 3], [5, 3]),
    "fonseca": _along(_fonseca, [-0.5] * 4, [0.5] * 4),
    "dtlz2-m5": _exact(partial(_dtlz2, 5), 5, math.pi**2 / 60),
    "rotated": _exact(partial(_ellipsoids, 12), 2, 1 / 6),
    "integers": _exact(partial(_ellipsoids, 6, integers=3), 2, 1 / 6),
    "crashes": _exact(partial(_ellipsoids, 5, crashes=True), 2, 1 / 6),
}
PROBLEMS = STANDARD | FURTHER
