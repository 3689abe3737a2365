"""The frame of an algorithm that evaluates a batch, waits for all of it, and then decides."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from oemde_core.algorithms.base import Algorithm, Proposal
from oemde_core.algorithms.population import Population
from oemde_core.arrays import Points, Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import Score
from oemde_core.state import State, load_rng, load_sort_keys, save_rng, save_sort_keys

# Generations in a row with nothing new to evaluate, after which the population is drawn afresh.
# One alone can be chance in a small discrete space.
BARREN_LIMIT = 3


class Generational(Algorithm):
    """A whole batch is drawn at once, so its points do not depend on how they are asked for or told."""

    waits = True

    def __init__(self, cube: Cube, rng: np.random.Generator, size: int) -> None:
        self.cube, self.rng = cube, rng
        self.patience = 10 * size
        self.members = Population(cube, size)
        self.guests = Population(cube, size)  # known points that join when the generation ends
        self.generation = 0
        self.spent = 0.0
        self._barren = self._expected = 0
        self.begin("", self.members.points)

    @abstractmethod
    def advance(self, kind: str, batch: Points, scores: Sequence[Score]) -> None:
        """Use the scores of a finished batch, and begin the next one."""

    def begin(self, kind: str, points: Points, moves: Sequence[str] = ()) -> None:
        self._kind, self._batch = kind, points
        self._moves = list(moves) or [kind] * len(points)
        self._scores: list[Score | None] = [None] * len(points)
        self._proposed, self._missing = 0, len(points)

    def begin_afresh(self) -> None:
        """Start from uniform points. Known points take the place of all but one of them."""
        self.members.clear()
        count = max(self.members.size - len(self.guests), 1)
        self._barren = 0
        self.begin("initial", self.cube.sample(self.rng, count))

    def admit_guests(self) -> None:
        if len(self.guests):
            self.members.merge(self.guests.points, self.guests.scores)
            self.guests.clear()

    def next_generation(self) -> bool:
        """Close a generation. False if the population had collapsed, and has begun afresh."""
        self.generation += 1
        if self._barren >= BARREN_LIMIT:
            self.begin_afresh()
            return False
        self._barren += 1
        self.admit_guests()
        return True

    def propose(self, count: int, spent: float) -> list[Proposal]:
        self.spent = spent
        if not self._kind:
            self.begin_afresh()
        elif not self._missing and not self._expected:
            self.advance(self._kind, self._batch, [score for score in self._scores if score])
        slots = range(self._proposed, min(self._proposed + count, len(self._batch)))
        self._proposed = slots.stop
        return [Proposal(self._batch[i], self._kind, self._moves[i], self.generation, (i,)) for i in slots]

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        slot = int(proposal.note[0])
        self._batch[slot], self._scores[slot] = proposal.point, score
        self._missing -= 1
        if fresh:
            self._barren = 0

    def expect(self) -> None:
        # The batch under way waits for it. Else the next one would depend on the number of workers.
        self._expected += 1
        if not self._kind:
            self.begin_afresh()

    def adopt(self, point: Vector, score: Score) -> None:
        self._expected = max(self._expected - 1, 0)
        if not score.failed:
            self.guests.merge(point[None], [score])

    def state(self) -> State:
        return {
            "rng": save_rng(self.rng),
            "members": self.members.state(),
            "guests": self.guests.state(),
            "generation": self.generation,
            "barren": self._barren,
            "expected": self._expected,
            "kind": self._kind,
            "batch": self._batch,
            "moves": self._moves,
            "ranks": save_sort_keys(self._scores),
            "proposed": self._proposed,
        }

    def restore(self, state: State) -> None:
        self.rng = load_rng(state["rng"])
        self.members.restore(state["members"])
        self.guests.restore(state["guests"])
        self.generation, self._barren = state["generation"], state["barren"]
        self._expected = state["expected"]
        self.begin(state["kind"], state["batch"], state["moves"])
        self._scores = [None if math.isnan(s.value) else s for s in load_sort_keys(state["ranks"])]
        self._proposed, self._missing = state["proposed"], self._scores.count(None)
