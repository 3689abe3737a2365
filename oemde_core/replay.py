"""Which results an algorithm learns from when it is started again from the history."""

import heapq
from collections import deque
from typing import NamedTuple

from oemde_core.arrays import Vector
from oemde_core.front import Front
from oemde_core.outcomes import Score

_LATEST = 1000
_BEST = 100
_MAX_COORDINATES = 2_000_000  # of the latest results together, which bounds the work in a large space


class Scored(NamedTuple):
    """A result that counts."""

    number: int
    x: Vector
    score: Score


class Replay:
    """Keeps the latest and the best of any number of results, which come in the order of finishing.

    With several objectives, the `front` sees each result first, and a sample of it is among the best.
    """

    def __init__(self, dimension: int, front: Front) -> None:
        self._front, self._joined = front, front.joined
        self._on_front: dict[int, Scored] = {}  # and some that have left it
        self._latest: deque[Scored] = deque(maxlen=min(_LATEST, _MAX_COORDINATES // dimension))
        self._best: list[tuple[list[float], int, Scored]] = []  # a heap, with the worst on top

    def add(self, result: Scored) -> None:
        self._latest.append(result)
        if self._front.joined > self._joined:
            self._joined, self._on_front[result.number] = self._front.joined, result
            if len(self._on_front) > 2 * len(self._front) + _BEST:
                self._on_front = {number: self._on_front[number] for number in self._front.numbers()}
        if not result.score.failed:
            keep = heapq.heappush if len(self._best) < _BEST else heapq.heappushpop
            keep(self._best, ([-part for part in result.score.key], -result.number, result))

    def results(self) -> list[Scored]:
        """The best of the older results, then the latest in their order. The very best comes last."""
        best_last = [result for *_, result in sorted(self._best)]
        chosen = {result.number: result for result in best_last}
        front = [self._on_front[number] for number in self._front.sample(_BEST)]
        for result in (*self._latest, *front, *best_last[-1:]):
            chosen.pop(result.number, None)
            chosen[result.number] = result
        return list(chosen.values())
