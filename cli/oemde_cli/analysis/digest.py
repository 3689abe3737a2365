"""A session's history, read once and boiled down to a size that does not grow with it."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from oemde_cli.analysis import causes
from oemde_cli.analysis.bounds import on_bounds
from oemde_cli.analysis.curve import Curve, Mark
from oemde_cli.analysis.influence import Influence
from oemde_cli.analysis.nearby import Nearby, Neighbours, scales_at
from oemde_cli.analysis.sensitivity import Sensitivity
from oemde_cli.analysis.source import Source
from oemde_cli.analysis.topics import topics_of
from oemde_client import SessionNotFoundError, Status
from oemde_core import Evaluation
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome
from oemde_core.records import RevisionAction

MAX_WORKERS = 2000
MAX_CAUSES = 20
_BATCH = 250

_Entry = TypeVar("_Entry")


@dataclass
class Move:
    evaluations: int = 0
    bests: int = 0
    gain: float = 0
    last_best: int | None = None


@dataclass
class Worker:
    evaluations: int = 0
    failed: int = 0
    busy_seconds: float = 0
    last_time: float = 0


@dataclass
class Cause:
    latest: Evaluation
    count: int = 0


class Surroundings(NamedTuple):
    centre: Vector  # the recommended `x`, or else the best
    neighbours: Neighbours
    sensitivity: Sensitivity
    sides: dict[int, str]  # of the bounds that it is on


class Digest:
    """Without `pictures`, it leaves out what only the page and the figure show."""

    def __init__(self, status: Status, *, pictures: bool = True) -> None:
        self._pictures = pictures
        self._start(status)

    def _start(self, status: Status) -> None:
        self.status = status
        self.read, self.seconds = 0, 0.0  # of the latest evaluation
        self.curve, self.influence = Curve(), Influence(status.problem.space.cube)
        self.moves: dict[str, Move] = defaultdict(Move)
        self.workers: dict[str, Worker] = {}
        self.causes: dict[str, Cause] = {}
        self.failed = 0
        self.failed_excluded = 0
        self._failed_added = 0
        self._best: tuple[float, float] | None = None  # the violation and the value, smaller being better
        self._best_x: Vector | None = None
        self._travelled = 0.0
        self.nearby = Nearby(status.problem)
        self._surroundings: tuple[int, Surroundings] | None = None  # and how many results it has seen
        self.topics = [topic(status.problem) for topic in topics_of(status.problem)]
        self._revisions_read = 0
        #: The first result with a value, and the one at the parameters' starts.
        self.first: Evaluation | None = None
        self.start: Evaluation | None = None
        self._start_x = status.problem.start() if status.problem.space.has_start else None

    @property
    def total(self) -> int:
        return self.status.evaluations + self.status.added

    def update(self, source: Source, seconds: float = math.inf) -> None:
        """Read what is new, for about `seconds` at most."""
        end, known = time.monotonic() + seconds, self.status
        status = self.status = source.status(known.name)
        was, now = ((each.tag, each.create_time, each.revision) for each in (known, status))
        if now != was or self.total < self.read:
            self._start(status)
        self._read(source, end)
        # A late result replaces a failure where it stands, so only the count of failures shows it.
        if self.failed - self._failed_added > status.failed:
            self._start(status)
            self._read(source, end)
        self._read_revisions(source)
        for topic in self.topics if self._pictures else ():
            topic.refresh(source, status)

    def surroundings(self, *, fresh: bool = False) -> Surroundings | None:
        """Worked out again if the best point moves, or a twentieth of the results (`fresh`: any) are new."""
        if not (point := self.status.recommended or self.status.best):
            return None
        seen, known = self._surroundings or (0, None)
        news = self.nearby.seen - seen
        is_old = news > seen / 20 or (news and (fresh or self.status.stop_reason))
        if known is None or is_old or not np.array_equal(known.centre, point.x):
            problem, neighbours = self.status.problem, self.nearby.around(point.x)
            sides = on_bounds(problem.space, point.x)
            known = Surroundings(point.x, neighbours, Sensitivity(problem, point.x, neighbours), sides)
            self._surroundings = self.nearby.seen, known
        return known

    def answer(self) -> Outcome | None:
        """The best result, or the recommended point's estimate with the means of its metrics.

        A noisy fit may recommend a point that has no result yet. The best result then stands in.
        """
        best, point = self.status.best, self.status.recommended
        if point and (surroundings := self.surroundings()):
            means = zip(self.nearby.metrics, surroundings.neighbours.mean_at_centre()[1:], strict=True)
            metrics = {name: float(mean) for name, mean in means if math.isfinite(mean)}
            if metrics.keys() >= self.status.problem.constraints.keys():
                return Outcome(point.value, metrics)
        return Outcome(best.value, best.metrics) if best else None

    def _read(self, source: Source, end: float) -> None:
        if self.read == self.total:
            return
        name = self.status.name
        new = islice(source.finished(name, self.read), self.total - self.read)
        while batch := list(islice(new, _BATCH)):
            if not all(self.status.owns(evaluation.id) for evaluation in batch):
                raise SessionNotFoundError(f"the session {name!r} was deleted while it was read")
            if source.status(name).revision != self.status.revision:
                return  # the batch may be of the new problem, with which the next update starts again
            for evaluation in batch:
                self._add(evaluation)
            counted = [each for each in batch if not each.excluded]
            self.nearby.add(counted, self.status.best.x if self.status.best else None)
            valued = [(each.x, each.value) for each in counted if each.value is not None]
            if valued and self._pictures:
                self.influence.add(np.array([x for x, _ in valued]), [value for _, value in valued])
            if time.monotonic() >= end:
                return

    def _read_revisions(self, source: Source) -> None:
        if self.topics and self._revisions_read != self.status.revision:
            revisions = source.revisions(self.status.name)
            counts = [each.results for each in revisions if each.action is RevisionAction.REVISE]
            for topic in self.topics:
                topic.revised_at = max(counts, default=0)
            self._revisions_read = self.status.revision

    def _add(self, evaluation: Evaluation) -> None:
        finished = evaluation.finish_time or 0
        self.read += 1
        self.seconds = finished - self.status.create_time
        move = self.moves[evaluation.move or evaluation.kind]
        move.evaluations += 1
        if not evaluation.added:
            worker = _touch(self.workers, evaluation.worker, Worker(), MAX_WORKERS)
            worker.evaluations += 1
            worker.failed += evaluation.value is None
            worker.busy_seconds += finished - (evaluation.start_time or finished)
            worker.last_time = max(worker.last_time, finished)
        if evaluation.value is None:
            self._add_failure(evaluation)
        if evaluation.value is None or evaluation.excluded:
            return
        score = self.status.problem.score(Outcome(evaluation.value, evaluation.metrics)).key
        is_best = self._best is None or score < self._best
        if is_best:
            self._move_best(evaluation.x)
        mark = Mark(self.read, self.seconds, evaluation.value, evaluation.feasible, score[0], self._travelled)
        self.curve.add(mark, is_best)
        self.first = self.first or evaluation
        if self._start_x is not None and not self.start and np.array_equal(evaluation.x, self._start_x):
            self.start = evaluation
        for topic in self.topics:
            topic.add(evaluation, self.read)
        if is_best:
            move.bests, move.last_best = move.bests + 1, self.read
            move.gain += _gain(self._best, score) if self._best else 0
            self._best = score

    def _move_best(self, x: Vector) -> None:
        if self._best_x is not None:
            cube = self.status.problem.space.cube
            before, after = cube.encode(np.array([self._best_x, x]))
            self._travelled += float((np.abs(after - before) / scales_at(cube, after)).max()) / 2
        self._best_x = x

    def _add_failure(self, evaluation: Evaluation) -> None:
        self.failed += 1
        self._failed_added += evaluation.added
        if evaluation.excluded:
            self.failed_excluded += 1
            return
        cause = _touch(self.causes, causes.key(evaluation.failure), Cause(evaluation), MAX_CAUSES)
        cause.latest, cause.count = evaluation, cause.count + 1


def _touch(entries: dict[str, _Entry], key: str, new: _Entry, limit: int) -> _Entry:
    """The entry for a key. Past the limit, the one that was touched longest ago goes."""
    entry = entries[key] = entries.pop(key, new)
    if len(entries) > limit:
        del entries[next(iter(entries))]
    return entry


def _gain(old: tuple[float, float], new: tuple[float, float]) -> float:
    """As a fraction, since in plain units the first few steps would outweigh all the rest."""
    before, after = (old[0], new[0]) if old[0] != new[0] else (old[1], new[1])
    return min((before - after) / max(abs(before), abs(after)), 1)
