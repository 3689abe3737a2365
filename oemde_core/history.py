"""The history of a local `Optimizer`. A server keeps the same in its store."""

import json
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from oemde_core import vectors
from oemde_core.algorithms.base import Proposal
from oemde_core.arrays import Vector
from oemde_core.draws import Draw, point_key
from oemde_core.lineage import Lineage, Mark, Recorded
from oemde_core.outcomes import Outcome, Score
from oemde_core.records import Evaluation
from oemde_core.replay import Scored
from oemde_core.state import State
from oemde_core.vectors import Vectors

_PAGE = 1000
_MAX_COORDINATES = 2**24  # 128 MB of points, and as much of residuals and columns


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
    """Every outcome and every point's key. Past a limit, the oldest points and vectors are forgotten.

    Those of the best result and of the front never are.
    """

    def __init__(self, lineage: Lineage) -> None:
        self.lineage = lineage
        self.records: dict[int, Record] = {}  # by number, in the order of finishing
        self.open: dict[int, Draw] = {}  # withdrawn candidates too
        self.marks: dict[int, Mark] = {}
        self._keys: dict[int, bytes] = {}
        self._numbers: dict[bytes, list[int]] = {}  # by key
        self._aliases: dict[bytes, int] = {}
        self._with_point: deque[int] = deque()
        self._with_vectors: deque[int] = deque()
        self._vector_numbers = 0

    def enter(self, number: int, draw: Draw) -> None:
        self.open[number] = draw
        self._index(number, draw.key)
        if draw.alias:
            self._aliases[draw.alias] = number

    def _index(self, number: int, key: bytes) -> None:
        self._keys[number] = key
        self._numbers.setdefault(key, []).append(number)

    def finish(self, number: int, outcome: Outcome, added: bool, is_answer: Callable[[int], bool]) -> None:
        x, _, proposal, _ = self.open.pop(number)
        self.marks.pop(number, None)
        self.records[number] = Record(outcome, x, proposal.kind, proposal.move, proposal.generation, added)
        kept = self._with_point
        kept.append(number)
        if len(kept) * len(x) > _MAX_COORDINATES and (oldest := _pop_oldest(kept, is_answer)):
            self.records[oldest].x = None
        if outcome.residuals is not None or outcome.columns:
            self._keep_vectors(number, is_answer)

    def _keep_vectors(self, number: int, is_answer: Callable[[int], bool]) -> None:
        kept = self._with_vectors
        kept.append(number)
        self._vector_numbers += self.vectors(number).size
        while self._vector_numbers > _MAX_COORDINATES and (first := _pop_oldest(kept, is_answer)):
            oldest = self.records[first]
            self._vector_numbers -= oldest.outcome.vectors.size
            oldest.outcome = oldest.outcome._replace(residuals=None, columns=None)

    def vectors(self, number: int) -> Vectors:
        return self.records[number].outcome.vectors

    def recorded(self, number: int) -> Recorded:
        mark, key = self.marks.get(number), self._keys.get(number, b"")
        if record := self.records.get(number):
            return Recorded(number, record.x, record.outcome, mark, key, record.added)
        return Recorded(number, self.open[number].x, None, mark, key)

    def evaluations(self, numbers: Sequence[int]) -> Iterator[Evaluation]:
        """Those of these finished ones whose points are kept."""
        for view in self.lineage.views([self.recorded(number) for number in numbers]):
            record = self.records[view.record.number]
            if record.x is not None:
                yield self.lineage.evaluation(
                    view,
                    id=self.candidate_id(view.record.number),
                    kind=record.kind,
                    generation=record.generation,
                    move=record.move,
                    attempt=0 if record.added else 1,
                    added=record.added,
                )

    def find(self, keys: Sequence[bytes], aliases: bool) -> Mapping[bytes, Score | None]:
        matches = [(key, self._aliases[key]) for key in keys if aliases and key in self._aliases]
        matches += [(key, number) for key in keys for number in self._numbers.get(key, ())]
        return self.lineage.known((key, self.recorded(number)) for key, number in matches) if matches else {}

    def results(self) -> Iterator[Scored]:
        return self.lineage.results(self.pages())

    def pages(self, unfinished: bool = False) -> Iterator[list[Recorded]]:
        numbers = iter(self.open if unfinished else self.records)
        while page := [self.recorded(number) for number in islice(numbers, _PAGE)]:
            yield page

    def set_lineage(self, lineage: Lineage) -> None:
        self.lineage = lineage

    def set_keys(self, keys: Mapping[int, bytes]) -> None:
        if keys:
            self._aliases = {alias: number for alias, number in self._aliases.items() if number not in keys}
        for number, key in keys.items():
            old = self._keys.get(number, b"")
            if others := [other for other in self._numbers.pop(old, ()) if other != number]:
                self._numbers[old] = others
            self._index(number, key)
            if number in self.open:
                self.open[number] = self.open[number]._replace(key=key, alias=None)

    def set_marks(self, numbers: Sequence[int], mark: Mark | None) -> None:
        for number in numbers:
            if mark:
                self.marks[number] = mark
            else:
                del self.marks[number]

    def candidate_id(self, number: int) -> str:
        return str(number)

    def state(self) -> State:
        records = self.records.items()
        kept = [(n, r) for n, r in records if r.x is not None]
        # Points of different versions differ in length, so the shorter are padded.
        points = np.zeros((len(kept), max(len(problem.space) for problem in self.lineage.problems)))
        for row, (_, record) in zip(points, kept, strict=True):
            assert record.x is not None
            row[: len(record.x)] = record.x
        return {
            # Metrics may be NaN, which only Python's JSON can hold; so they go in as text.
            "outcomes": [
                [n, r.outcome.value, json.dumps(r.outcome.metrics), r.outcome.failure] for n, r in records
            ],
            "keys": [
                [[key.hex(), number] for number, key in self._keys.items()],
                [[alias.hex(), number] for alias, number in self._aliases.items()],
            ],
            "origins": [[n, r.kind, r.move, r.generation, r.added] for n, r in kept],
            "points": points,
            "vectors": [
                [n, np.frombuffer(vectors.pack(self.vectors(n)) or b"", np.uint8)] for n in self._with_vectors
            ],
            "open": [[number, _save(draw)] for number, draw in self.open.items()],
            "marks": [[number, mark.value] for number, mark in self.marks.items()],
        }

    def restore(self, state: State) -> None:
        for number, value, metrics, failure in state["outcomes"]:
            self.records[number] = Record(Outcome(value, json.loads(metrics), failure))
        for (number, *origin), x in zip(state["origins"], state["points"], strict=True):
            space = self.lineage.problems[self.lineage.version_of(number)].space
            self.records[number] = Record(self.records[number].outcome, x[: len(space)], *origin)
            self._with_point.append(number)
        for number, data in state.get("vectors", ()):
            record = self.records[number]
            record.outcome = record.outcome._replace(**vectors.unpack(data.tobytes())._asdict())
            self._vector_numbers += self.vectors(number).size
            self._with_vectors.append(number)
        keys, aliases = state["keys"]
        for key, number in keys:
            self._index(number, bytes.fromhex(key))
        self._aliases = {bytes.fromhex(alias): number for alias, number in aliases}
        self.open = {number: _load(draw, self._keys.get(number)) for number, draw in state["open"]}
        self.marks = {number: Mark(mark) for number, mark in state.get("marks", ())}


def _pop_oldest(kept: deque[int], is_answer: Callable[[int], bool]) -> int | None:
    """An answer goes to the back instead. It looks at only a few, so that a large front slows nothing."""
    for _ in range(min(len(kept), 8)):
        if not is_answer(kept[0]):
            return kept.popleft()
        kept.rotate(-1)
    return None


def _save(draw: Draw) -> list[Any]:
    return [draw.x, draw.alias and draw.alias.hex(), *draw.proposal]


def _load(saved: list[Any], key: bytes | None) -> Draw:
    x, alias, point, kind, move, generation, note = saved
    proposal = Proposal(point, kind, move, generation, tuple(note))
    return Draw(x, key or point_key(x), proposal, alias and bytes.fromhex(alias))
