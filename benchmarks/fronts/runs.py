"""One run, on a simulated clock."""

import heapq
import time
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from benchmarks.fronts.problems import PROBLEMS
from benchmarks.fronts.solvers import SOLVERS

_SIGMA = 0.5  # of the logarithm of an evaluation's duration, whose mean is 1


class Row(NamedTuple):
    solver: str
    problem: str
    workers: int
    budget: int  # evaluations per dimension
    seed: int
    share: float
    milliseconds: float  # of the optimizer's own processor time, for each evaluation


def run(solver: str, name: str, workers: int, budgets: Sequence[int], seed: int) -> Iterator[Row]:
    """No solver knows its budget, so one run serves them all.

    Several workers get the time in which they would finish the budget if none of them ever waited.
    """
    problem = PROBLEMS[name]
    function, rng = problem.make(), np.random.default_rng(seed)
    optimizer = SOLVERS[solver](function, len(problem.ideal), seed, workers)
    running: list[tuple[float, int, Any, Any]] = []
    feasible, now, told, own_time, serials = [], 0.0, 0, 0.0, count()
    for budget in sorted(budgets):
        end = budget * len(function.low) / workers
        while True:
            began = time.process_time()
            while len(running) < workers and (asked := optimizer.ask()):
                duration = rng.lognormal(-(_SIGMA**2) / 2, _SIGMA) if workers > 1 else 1
                heapq.heappush(running, (now + duration, next(serials), *asked))
            own_time += time.process_time() - began
            if not running or running[0][0] > end:
                break
            now, _, key, x = heapq.heappop(running)
            x = np.clip(x, function.low, function.high)
            whole = slice(len(x) - function.integers, None)
            x[whole] = np.round(x[whole])
            with np.errstate(all="ignore"):
                objectives, constraints = function.evaluate(x)
            if np.isfinite(objectives).all() and (constraints <= 0).all():
                feasible.append(objectives)
            began = time.process_time()
            optimizer.tell(key, objectives, constraints)
            own_time += time.process_time() - began
            told += 1
        yield Row(
            solver, name, workers, budget, seed, problem.share(feasible), 1000 * own_time / max(told, 1)
        )
