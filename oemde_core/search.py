"""One session's search: the budget, the counts, the best and when to stop.

The local `Optimizer` and the server both run on this, which is why a seed gives them the same points.
They keep the candidates themselves, so that this state stays small however long the history grows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oemde_core import algorithms, checks, draws
from oemde_core.algorithms.base import Algorithm
from oemde_core.arrays import Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.draws import Deduplicator, Draw, Ledger
from oemde_core.outcomes import FAILED, Score
from oemde_core.problem import Problem
from oemde_core.records import StopReason
from oemde_core.replay import Replay
from oemde_core.state import State, load_ranks, save_ranks

STATE_VERSION = 2  # of all but the algorithm's part, which has its own
DEFAULT_FAILURE_LIMIT = 50


@dataclass
class Tally:
    max_evaluations: int
    max_consecutive_failures: int
    issued: int = 0  # candidates handed out: finished or open
    evaluations: int = 0
    failed: int = 0
    added: int = 0
    failures_in_a_row: int = 0
    best: int | None = None  # the number of the best point


class Search:
    """Points are numbered from 1 as they enter, whether drawn or added."""

    def __init__(
        self,
        problem: Problem,
        ledger: Ledger,
        max_evaluations: int,
        max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
    ) -> None:
        if problem.algorithm is None or problem.seed is None:
            raise TypeError("a search needs a resolved problem")
        self.problem = problem
        self.tally = Tally(
            checks.whole("max_evaluations", max_evaluations, low=1),
            checks.whole("max_consecutive_failures", max_consecutive_failures, high=2**31 - 1),
        )
        self._cube, self._ledger = problem.cube, ledger
        self._recipe = algorithms.configure(problem.algorithm, problem.settings)
        self._algorithm = self._start_algorithm(problem.seed)
        self._inherited = 0  # points up to this number entered before the algorithm started
        self._deduplicator = Deduplicator(self._cube, self._algorithm, ledger, problem.seed, problem.noisy)
        self._best = FAILED
        # A cursor, not a shrinking array, so that a store that writes only changes has none to write.
        space = problem.space
        self._planned: Points = problem.start()[None] if space.has_start else np.empty((0, len(space)))
        self._next_planned = 0

    def _start_algorithm(self, seed: int | list[int]) -> Algorithm:
        return self._recipe.start(self._cube, np.random.Generator(np.random.PCG64(seed)))

    def _restart_algorithm(self) -> None:
        """Start the algorithm again, and teach it the best and the latest results."""
        self._inherited = self.tally.issued + self.tally.added
        self._algorithm = self._start_algorithm([self.problem.seed or 0, self._inherited])
        self._deduplicator.hand_over(self._algorithm)
        replay = Replay(len(self.problem.space))
        for result in self._ledger.results():
            replay.add(result)
        for _, x, score in replay.results():
            self._algorithm.adopt(self._cube.encode(x), score)

    @property
    def batch_size(self) -> int:
        return algorithms.MAX_POPULATION if self._algorithm.waits else 1

    @property
    def idle_hint(self) -> str:
        """Advice for an asker that got nothing because there are more workers than members."""
        tally, settings = self.tally, self.problem.settings
        members = settings.get("population", 0)
        if not self._algorithm.waits or tally.issued >= tally.max_evaluations or self.stop_reason:
            return ""
        if tally.issued - tally.evaluations < members or self._deduplicator.exhausted:
            return ""
        cure = 'schedule = "steady"' if "schedule" in settings else "a larger population"
        return (
            f"{self.problem.algorithm} keeps at most {members} workers busy, and each batch waits for its "
            f"slowest result. To use more, start a session with {cure}"
        )

    @property
    def stop_reason(self) -> StopReason | None:
        tally = self.tally
        if self.problem.reaches_target(self._best):
            return StopReason.TARGET
        if tally.evaluations == tally.issued and self._deduplicator.exhausted:
            return StopReason.EXHAUSTED
        if tally.evaluations >= tally.max_evaluations:
            return StopReason.BUDGET
        if 0 < tally.max_consecutive_failures <= tally.failures_in_a_row:
            return StopReason.FAILURES
        return None

    def draw(self, count: int) -> dict[int, Draw]:
        """Up to `count` new candidates by number, which the caller must put in the ledger."""
        tally = self.tally
        count = 0 if self.stop_reason else min(count, tally.max_evaluations - tally.issued)
        drawn = self._draw_planned(count) if len(self._planned) else []
        issued = tally.issued + len(drawn)
        drawn += self._deduplicator.draw(count - len(drawn), issued, tally.max_evaluations, drawn)
        first = tally.issued + tally.added + 1
        tally.issued += len(drawn)
        return dict(enumerate(drawn, first))

    def record(self, number: int, draw: Draw, score: Score) -> None:
        """Take the one result of an open candidate."""
        tally = self.tally
        tally.evaluations += 1
        failed = score.failed
        tally.failed += failed
        tally.failures_in_a_row = tally.failures_in_a_row + 1 if failed else 0
        if draw.proposal.kind == "given" or number <= self._inherited:
            self._adopt(number, draw, score)
        else:
            self._algorithm.observe(draw.proposal, score, fresh=True)
        self._deduplicator.settle(draw, score)
        self._update_best(number, score)

    def amend(self, number: int, draw: Draw, score: Score) -> None:
        """Take the late result of a candidate that was recorded as failed."""
        if not score.failed:
            self.tally.failed -= 1
            self.tally.failures_in_a_row = 0
            self._adopt(number, draw, score)
            self._update_best(number, score)

    def _adopt(self, number: int, draw: Draw, score: Score) -> None:
        # An earlier algorithm's point may lie in another cube.
        point = self._cube.encode(draw.x) if number <= self._inherited else draw.proposal.point
        self._algorithm.adopt(point, score)

    def add(self, points: Sequence[tuple[Vector, Score | None]]) -> tuple[dict[int, tuple[int, Draw]], int]:
        """Warm start. A point with a score is known; one without is planned, to be drawn first.

        Returns the number and draw of each known point that is new, by its position, for the caller
        to put in the ledger; and how many points were planned. The rest were there already.
        """
        known = [(position, x, score) for position, (x, score) in enumerate(points) if score is not None]
        entered: dict[int, tuple[int, Draw]] = {}
        given = [draws.given(self._cube, x) for _, x, _ in known]
        held = (
            {} if self.problem.noisy or not given else dict(self._ledger.find([d.key for d in given], False))
        )
        for (position, _, score), draw in zip(known, given, strict=True):
            # A value was paid for, so it is kept even if its point is open here, or has failed.
            if draw.key not in held:
                self._deduplicator.enter(draw)
            elif score.failed or not (held[draw.key] or FAILED).failed:
                continue
            if not self.problem.noisy:
                held[draw.key] = score
            self.tally.added += 1
            number = self.tally.issued + self.tally.added
            self._algorithm.adopt(draw.proposal.point, score)
            self._update_best(number, score)
            entered[position] = number, draw

        plans = [self._cube.planned(x) for x, score in points if score is None]
        if plans:
            waiting = self._planned[self._next_planned :]
            seen = {*held, *map(draws.point_key, waiting)}
            plans = [draw.x for draw in self._new(plans, seen)]
            self._planned, self._next_planned = np.vstack([waiting, *plans]), 0
        return entered, len(plans)

    def _draw_planned(self, count: int) -> list[Draw]:
        drawn: list[Draw] = []
        while len(drawn) < count and self._next_planned < len(self._planned):
            xs = list(self._planned[self._next_planned :][: count - len(drawn)])
            self._next_planned += len(xs)
            for draw in self._new(xs, set()):
                self._deduplicator.enter(draw)
                self._algorithm.expect()
                drawn.append(draw)
            if self._next_planned == len(self._planned):
                self._planned, self._next_planned = self._planned[:0], 0
        return drawn

    def _new(self, xs: Sequence[Vector], seen: set[bytes]) -> Iterator[Draw]:
        """The given points that are in neither the ledger nor `seen`, which they join."""
        given = [draws.given(self._cube, x) for x in xs]
        if given and not self.problem.noisy:
            seen.update(self._ledger.find([draw.key for draw in given], aliases=False))
        for draw in given:
            if self.problem.noisy or draw.key not in seen:
                seen.add(draw.key)
                yield draw

    def _update_best(self, number: int, score: Score) -> None:
        # A tie goes to the earlier point, so that the best does not depend on the order of results.
        if (score.key, number) < (self._best.key, self.tally.best or 0):
            self._best, self.tally.best = score, number

    def state(self) -> State:
        """It shares arrays with the search: write it out before the next change."""
        return {
            "version": STATE_VERSION,
            "tally": dict(vars(self.tally)),
            "best": save_ranks([self._best]),
            "planned": self._planned,
            "next_planned": self._next_planned,
            "drawer": self._deduplicator.state(),
            "algorithm": self._algorithm.state(),
            "algorithm_version": algorithms.state_version(self._recipe),
            "inherited": self._inherited,
        }

    @classmethod
    def restored(cls, problem: Problem, ledger: Ledger, state: State) -> "Search":
        check_version(problem, state)
        search = cls(problem, ledger, state["tally"]["max_evaluations"])
        search.tally = Tally(**state["tally"])
        (search._best,) = load_ranks(state["best"])
        search._planned, search._next_planned = state["planned"], state["next_planned"]
        search._deduplicator.restore(state["drawer"])
        search._inherited = state.get("inherited", 0)
        if state.get("algorithm_version", 1) == algorithms.state_version(search._recipe):
            search._algorithm.restore(state["algorithm"])
        else:
            search._restart_algorithm()
        return search


def check_version(problem: Problem, state: State) -> None:
    known = algorithms.state_version(algorithms.configure(problem.algorithm or "", problem.settings))
    if state["version"] > STATE_VERSION or state.get("algorithm_version", 1) > known:
        raise InvalidInputError("this state was saved by a newer release of oemde; upgrade to open it")
