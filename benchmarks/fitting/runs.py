"""One solver on one problem: how many evaluations it needs."""

import contextlib
import heapq
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import least_squares

from benchmarks.fitting.problems import PROBLEMS, Problem, least_sum, printed
from oemde_core import Optimizer
from oemde_core.arrays import Vector

#: By the kind of output, the share of the initial gap to the least sum of squares that may remain.
GOALS = {"exact": 1e-5, "printed": 1e-5, "noisy": 1e-3}
BUDGET_PER_DIMENSION = 100


class DoneError(Exception):
    """The goal is reached, or the budget is spent."""


class Task:
    """A problem in [-1, 1]^D. It is solved when the best point seen so far truly reaches `goal`."""

    def __init__(self, problem: Problem, output: str, seed: int, goal: float) -> None:
        self._problem, self._goal = problem, goal
        self.output, self.seed = output, seed
        self.dimension = len(problem.lower)
        self.budget = BUDGET_PER_DIMENSION * self.dimension
        self._widths = np.subtract(problem.upper, problem.lower)
        self._rng = np.random.default_rng([seed, 2])
        self._least_seen = math.inf
        self._known: dict[bytes, Vector] = {}
        self.evaluations = 0
        self.solved = False

    def _curve(self, point: Vector) -> Vector:
        return self._problem.simulate(self._problem.lower + (np.clip(point, -1, 1) + 1) / 2 * self._widths)

    def residuals(self, point: Vector) -> Vector:
        """With no noise, a point that a peer asks for twice in a row is counted once."""
        if (known := self._known.pop(point.tobytes(), None)) is not None:
            return known.copy()
        if self.solved or self.evaluations == self.budget:
            raise DoneError
        self.evaluations += 1
        seen = curve = self._curve(point)
        if self.output == "printed":
            seen = printed(curve)
        elif self.output == "noisy":
            seen = self._rng.normal(curve, 0.01 * np.abs(curve))
        residuals: Vector = seen - np.asarray(self._problem.data, np.float64)
        if (value := float(residuals @ residuals)) < self._least_seen:
            self._least_seen = value
            self.solved = ((curve - self._problem.data) ** 2).sum() <= self._goal
        self._known = {} if self.output == "noisy" else {point.tobytes(): residuals.copy()}
        return residuals

    def starts(self) -> Iterator[Vector]:
        """For the peers: the centre, as oemde has it, and then random restarts."""
        yield np.zeros(self.dimension)
        rng = np.random.default_rng(self.seed)
        while True:
            yield rng.uniform(-0.8, 0.8, self.dimension)

    def optimizer(self) -> Optimizer:
        box = [(-1, 1)] * self.dimension
        return Optimizer(box, self.budget, goal="least_squares", seed=self.seed, noisy=self.output == "noisy")


def task_of(name: str, output: str, seed: int) -> Task:
    """Each seed stretches the problem's box upwards by up to a half."""
    simulate, data, lower, upper = PROBLEMS[name]
    widths = np.subtract(upper, lower) * np.random.default_rng([seed, 1]).uniform(1, 1.5, len(lower))
    initial, least = ((simulate(lower + widths / 2) - data) ** 2).sum(), least_sum(name)
    stretched = Problem(simulate, data, lower, (lower + widths).tolist())
    return Task(stretched, output, seed, least + GOALS[output] * (initial - least))


def oemde(task: Task) -> None:
    optimizer = task.optimizer()
    while not optimizer.done and not task.solved:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate.id, task.residuals(candidate.x))


def dfols(task: Task) -> None:
    import dfols

    box = -np.ones(task.dimension), np.ones(task.dimension)
    options = {"rhobeg": 0.2, "maxfun": 10**5, "objfun_has_noise": task.output == "noisy"}
    for start in task.starts():
        dfols.solve(task.residuals, start, bounds=box, do_logging=False, **options)


def scipy(task: Task) -> None:
    """Its differences are as long as suits the output. It sizes them and its first step by x, here near 2."""
    step = {"exact": None, "printed": 1e-3, "noisy": 3e-2}[task.output]
    for start in task.starts():
        least_squares(lambda x: task.residuals(x - 2), start + 2, bounds=(1, 3), diff_step=step)


SOLVERS: dict[str, Callable[[Task], None]] = {"oemde": oemde, "DFO-LS": dfols, "SciPy": scipy}


def evaluations(solver: str, task: Task) -> int:
    """A run that misses the goal counts as twice its budget."""
    np.random.seed(task.seed)
    with contextlib.suppress(DoneError), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](task)
    return task.evaluations if task.solved else 2 * task.budget


def wall_time(task: Task, workers: int) -> float:
    """On a simulated clock, where an evaluation takes from 0.8 to 1.2."""
    optimizer, rng = task.optimizer(), np.random.default_rng(task.seed)
    now = 0.0
    running: list[tuple[float, str, Vector]] = []
    while not task.solved and not optimizer.done:
        for candidate in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + rng.uniform(0.8, 1.2), candidate.id, candidate.x))
        now, candidate_id, x = heapq.heappop(running)
        optimizer.tell(candidate_id, task.residuals(x))
    return now if task.solved else 2 * now
