"""A problem as a solver sees it. It counts the evaluations, and ends the run."""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from oemde_core import Constraint, Integer, Real
from oemde_core.arrays import Vector

SIGMA = 1.0  # of the logarithm of a run time

Metrics = Mapping[str, float]
Result = tuple[float, Metrics]  # a failed evaluation has the value NaN


def targets_down_to(exponent: int) -> list[float]:
    """Errors from 1e2 down, five to a decade."""
    targets: list[float] = np.logspace(2, exponent, 5 * (2 - exponent) + 1).tolist()
    return targets


TARGETS = targets_down_to(-8)


class Finished(Exception):
    """The budget is spent or the last target is reached. Solvers let it pass."""


class Clock:
    """Simulated workers, whose run times are log-normal with a mean of 1."""

    def __init__(self, workers: int, budget: int, seed: int) -> None:
        self.workers = workers
        self.now = 0.0
        self._end = budget / workers
        self._worked = 0.0
        self._random = np.random.default_rng([seed, workers])  # not the stream of a solver with this seed
        self._running: list[tuple[float, Any]] = []

    @property
    def idle(self) -> int:
        return self.workers - len(self._running)

    @property
    def busy_share(self) -> float:
        return self._worked / (self.now * self.workers)

    def start(self, job: object) -> None:
        heapq.heappush(self._running, (self.now + self._random.lognormal(-(SIGMA**2) / 2, SIGMA), job))

    def wait(self) -> Any:
        """The next job to end."""
        then = min(self._running[0][0], self._end)
        self._worked += (then - self.now) * len(self._running)
        self.now = then
        if then == self._end:
            raise Finished
        return heapq.heappop(self._running)[1]


class Problem:
    """Ours takes `space` and `constraints`. Peers search from `lower` to `upper`, with log axes unrolled.

    `function` gives what the solver sees. Where that is rounded or noisy, `truth` gives the exact value, and
    a run is judged by the truth at the point that the solver recommends: by default, the best that it saw.
    """

    def __init__(
        self,
        function: Callable[[Vector], Result],
        space: Sequence[Real | Integer],
        optimum: float,
        constraints: Mapping[str, Constraint] | None = None,
        *,
        truth: Callable[[Vector], float] | None = None,
        noisy: bool = False,
        centred: bool = False,
        difference_step: float = 1.5e-9,
    ) -> None:
        self.space, self.constraints = list(space), dict(constraints or {})
        self.function, self.optimum, self._truth = function, optimum, truth
        self.noisy = noisy  # a point gives another value each time, and the solvers are told so
        self.centred = centred  # the peers' first start is the centre of the box
        self.difference_step = difference_step  # for the peers' gradients, as a share of each range
        self._log = np.flatnonzero([parameter.log for parameter in space])
        box = np.array([(parameter.min, parameter.max) for parameter in space], dtype=float)
        box[self._log] = np.log(box[self._log])
        self.lower, self.upper = box.T
        self.bounds: list[tuple[float, float]] = [(low, high) for low, high in box.tolist()]
        self.integers = [isinstance(parameter, Integer) for parameter in space]

        self.targets: Sequence[float] = TARGETS
        self.budget = math.inf
        self.crash_rate = 0.0  # the chance that an evaluation fails, whatever its point
        self.crashes = np.random.default_rng(0)
        self.clock: Clock | None = None  # with a clock, the budget is wall time times workers
        self.evaluations = 0
        self.hits: list[int] = []  # how much budget was spent when each target was reached
        self.seconds = 0.0  # processor time in the function
        self.best_seen = math.inf
        self.favourite: Vector | None = None  # a solver's own recommendation, which counts if `noisy`

    @property
    def finished(self) -> bool:
        # A solver that cannot see the truth may yet leave a good point for a worse one.
        solved = len(self.hits) == len(self.targets) and not self._truth
        return solved or (not self.clock and self.evaluations >= self.budget)

    def evaluate(self, x: Vector) -> Result:
        """One evaluation: the objective and all constraints, at a point of `space`."""
        start = time.process_time()
        crashed = self.crash_rate > 0 and self.crashes.random() < self.crash_rate
        value, metrics = (math.nan, {}) if crashed else self.function(x)
        self.evaluations += 1
        if value < self.best_seen and (self.excess(metrics) <= 0).all():
            self.best_seen = value
            self._judge(self._truth(x) if self._truth else value)
        self.seconds += time.process_time() - start
        if self.finished:
            raise Finished
        return value, metrics

    def conclude(self) -> None:
        """Call it once the solver has ended."""
        if self.noisy and self._truth and self.favourite is not None:
            self._judge(self._truth(self.favourite))

    def _judge(self, value: float) -> None:
        """The recommended point has changed, and now has this true value."""
        spent = math.ceil(self.clock.now * self.clock.workers) if self.clock else self.evaluations
        reached = sum(value - self.optimum <= target for target in self.targets)
        self.hits = self.hits[:reached] + [spent] * (reached - len(self.hits))

    def starts(self, random: np.random.Generator) -> Iterator[Vector]:
        """Where a peer starts and restarts. In [-5, 5] the random starts lie within [-4, 4]."""
        width = self.upper - self.lower
        if self.centred:
            yield self.lower + width / 2
        while True:
            yield self.lower + width * random.uniform(0.1, 0.9, len(width))

    def excess(self, metrics: Metrics) -> Vector:
        """How far each metric is past each of its bounds, relative to the bound. Feasible is at most 0."""
        return np.array(
            [
                sign * (metrics.get(name, math.inf * sign) - bound) / (abs(bound) or 1)
                for name, constraint in self.constraints.items()
                for sign, bound in ((-1, constraint.min), (1, constraint.max))
                if bound is not None
            ]
        )

    def at(self, point: Vector | Sequence[float]) -> Result:
        """Evaluate a point of the peers' box."""
        x = np.array(point, dtype=float)
        if self._log.size:
            x[self._log] = np.exp(x[self._log])
        return self.evaluate(x)

    def __call__(self, point: Vector | Sequence[float]) -> float:
        return self.at(point)[0]

    def generation(self, points: Sequence[Vector]) -> list[Result]:
        """Evaluate points of the peers' box on all workers, and wait for the last."""
        if not self.clock:
            return [self.at(point) for point in points]
        waiting, results = list(range(len(points))), dict[int, Result]()
        while len(results) < len(points):
            while waiting and self.clock.idle:
                self.clock.start(waiting.pop(0))
            index = self.clock.wait()
            results[index] = self.at(points[index])
        return [results[index] for index in range(len(points))]
