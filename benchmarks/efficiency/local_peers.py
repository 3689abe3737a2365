"""The trust-region and quasi-Newton peers. Each restarts until the problem raises `Finished`."""

import contextlib
import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks.efficiency.problem import Finished, Problem
from oemde_core.arrays import Vector

# These peers measure steps in one unit, so they search every problem as the box [-5, 5].
HALF_WIDTH = 5.0
FIRST_RADIUS = 2.0
LAST_RADIUS = 1e-7
# COBYLA and COBYQA approach a limit from outside, and only feasible points count. SLSQP needs none.
MARGIN = 2e-4
MAX_FREE_REPEATS = 1000  # or a solver that goes in circles would never end


class _Run:
    """One local search's view of a problem. The objective and the constraints at a point cost once."""

    def __init__(self, problem: Problem, start: Vector, margin: float) -> None:
        self._problem = problem
        self._margin = margin
        self._scale = (problem.upper - problem.lower) / (2 * HALF_WIDTH)
        self._known: dict[bytes, tuple[float, Vector]] = {}
        self._repeats = 0
        self._worst = 1.0
        self.start = (start - problem.lower) / self._scale - HALF_WIDTH
        self._unit = 1.0
        if problem.constraints:  # the objective is weighed against them, and they are relative
            self._unit = abs(self.value(self.start)) or 1.0

    def _outputs(self, point: Vector) -> tuple[float, Vector]:
        point = np.clip(np.nan_to_num(point), -HALF_WIDTH, HALF_WIDTH)
        key, problem = point.tobytes(), self._problem
        if key in self._known and not problem.noisy and self._repeats < MAX_FREE_REPEATS:
            self._repeats += 1
            return self._known[key]
        value, metrics = problem.at(problem.lower + (point + HALF_WIDTH) * self._scale)
        self._repeats = 0
        self._worst = float(np.fmax(self._worst, value))
        self._known[key] = (self._worst if math.isnan(value) else value), problem.excess(metrics)
        return self._known[key]

    def value(self, point: Vector) -> float:
        """A failure counts as the worst value so far."""
        return self._outputs(point)[0] / self._unit

    def slack(self, point: Vector) -> Vector:
        return -self._outputs(point)[1] - self._margin


def nlopt(method: str, problem: Problem, budget: int, seed: int) -> None:
    import nlopt

    def excess(run: _Run, index: int, point: Vector, gradient: object) -> float:
        return float(-run.slack(point)[index])

    for start in problem.starts(np.random.default_rng(seed)):
        run, solver = _Run(problem, start, MARGIN), nlopt.opt(getattr(nlopt, method), len(start))
        solver.set_min_objective(lambda point, gradient, run=run: run.value(point))
        for index in range(len(problem.excess({}))):
            solver.add_inequality_constraint(partial(excess, run, index))
        solver.set_lower_bounds(-HALF_WIDTH)
        solver.set_upper_bounds(HALF_WIDTH)
        solver.set_initial_step(FIRST_RADIUS)
        solver.set_xtol_abs(LAST_RADIUS)
        with contextlib.suppress(nlopt.RoundoffLimited, nlopt.runtime_error, SystemError):
            solver.optimize(run.start)
        if problem.finished:  # it may have become one of those errors on its way through C++
            raise Finished


def _scipy(problem: Problem, seed: int, method: str, margin: float, **options: Any) -> None:
    from scipy.optimize import minimize

    for start in problem.starts(np.random.default_rng(seed)):
        run, bounds = _Run(problem, start, margin), [(-HALF_WIDTH, HALF_WIDTH)] * len(start)
        constraints = [{"type": "ineq", "fun": run.slack}] if problem.constraints else []
        with warnings.catch_warnings(action="ignore"):
            minimize(
                run.value, run.start, method=method, bounds=bounds, constraints=constraints, options=options
            )


def cobyqa(problem: Problem, budget: int, seed: int) -> None:
    _scipy(problem, seed, "COBYQA", MARGIN, initial_tr_radius=FIRST_RADIUS, final_tr_radius=LAST_RADIUS)


def slsqp(problem: Problem, budget: int, seed: int) -> None:
    _scipy(
        problem, seed, "SLSQP", 0.0, ftol=1e-11, maxiter=1000, eps=2 * HALF_WIDTH * problem.difference_step
    )
