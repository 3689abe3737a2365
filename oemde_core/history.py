"""The history of a local `Optimizer`. A server keeps the same in its store."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oemde_core.arrays import Vector
from oemde_core.draws import Draw
from oemde_core.outcomes import Outcome, Score
from oemde_core.problem import Problem
from oemde_core.replay import Scored
from oemde_core.state import State

_MAX_COORDINATES = 2**24  # 128 MB of points


@dataclass(slots=True)
class Record:
    """A finished evaluation."""

    outcome: Outcome
    x: Vector | None = None  # None if the point is no longer kept
    kind: str = ""
    move: str = ""
    generation: int = 0
    added: bool = False


class History:
    """Every outcome and every point's key. Past a limit, the oldest points but the best are forgotten."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.records: dict[int, Record] = {}  # by number, in the order of finishing
        self._numbers: dict[bytes, int] = {}  # by key, of open candidates too
        self._aliases: dict[bytes, int] = {}
        self._with_point: deque[int] = deque()

    def enter(self, number: int, draw: Draw) -> None:
        self._numbers[draw.key] = number
        if draw.alias:
            self._aliases[draw.alias] = number

    def finish(self, number: int, draw: Draw, outcome: Outcome, added: bool, best: int | None) -> None:
        proposal = draw.proposal
        self.records[number] = Record(
            outcome, draw.x, proposal.kind, proposal.move, proposal.generation, added
        )
        kept = self._with_point
        kept.append(number)
        if len(kept) * len(draw.x) > _MAX_COORDINATES:
            if kept[0] == best:
                kept.rotate(-1)
            self.records[kept.popleft()].x = None

    def find(self, keys: Sequence[bytes], aliases: bool) -> dict[bytes, Score | None]:
        found = {}
        for key in keys:
            if number := self._numbers.get(key) or (aliases and self._aliases.get(key)):
                record = self.records.get(number)
                found[key] = self.problem.score(record.outcome) if record else None
        return found

    def results(self) -> Iterator[Scored]:
        for number, record in self.records.items():
            if record.x is not None:
                yield Scored(number, record.x, self.problem.score(record.outcome))

    def state(self) -> State:
        records = self.records.items()
        kept = [(n, r) for n, r in records if r.x is not None]
        return {
            # Metrics may be NaN, which only Python's JSON can hold; so they go in as text.
            "outcomes": [
                [n, r.outcome.value, json.dumps(r.outcome.metrics), r.outcome.failure] for n, r in records
            ],
            "keys": [[[k.hex(), n] for k, n in keys.items()] for keys in (self._numbers, self._aliases)],
            "origins": [[n, r.kind, r.move, r.generation, r.added] for n, r in kept],
            "points": np.array([r.x for _, r in kept]),
        }

    def restore(self, state: State) -> None:
        for number, value, metrics, failure in state["outcomes"]:
            self.records[number] = Record(Outcome(value, json.loads(metrics), failure))
        for (number, *origin), x in zip(state["origins"], state["points"], strict=True):
            self.records[number] = Record(self.records[number].outcome, x, *origin)
            self._with_point.append(number)
        self._numbers, self._aliases = ({bytes.fromhex(k): n for k, n in keys} for keys in state["keys"])
