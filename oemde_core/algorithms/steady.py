"""Micro-differential evolution with no generations to wait for."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from oemde_core.algorithms import operators
from oemde_core.algorithms.base import Algorithm, Proposal
from oemde_core.algorithms.generational import BARREN_LIMIT
from oemde_core.algorithms.operators import Opposition
from oemde_core.algorithms.population import Population
from oemde_core.arrays import Points, Vector
from oemde_core.outcomes import Score
from oemde_core.space import Cube
from oemde_core.state import State, load_rng, save_rng


class Variant(Protocol):
    """What the steady schedule needs of a variant of micro-differential evolution."""

    @property
    def population(self) -> int: ...

    @property
    def opposition(self) -> Opposition: ...

    def jumps(self, rng: np.random.Generator) -> bool: ...

    def trials(
        self, members: Population, targets: Sequence[int], rng: np.random.Generator
    ) -> tuple[Points, list[str]]: ...


class SteadyDE(Algorithm):
    """The members take turns as the target of a trial, and each result counts as it arrives.

    A trial challenges its target. Any other point challenges the worst member. A member's opposite
    is proposed once, when it joins: in generations, too, only those of changed members are paid for.
    A jump may follow each round of turns.
    """

    waits = False

    def __init__(self, settings: Variant, cube: Cube, rng: np.random.Generator) -> None:
        self.settings, self.cube, self.rng = settings, cube, rng
        self.patience = 10 * settings.population
        self.members = Population(cube, settings.population)
        self._opposites: Points = self.members.points  # still to be proposed
        self._trials = 0
        self._barren = 0  # results in a row that were known already

    def propose(self, count: int, spent: float) -> list[Proposal]:
        return [self._next() for _ in range(count)]

    def _next(self) -> Proposal:
        generation, target = divmod(self._trials, self.members.size)
        if len(self._opposites):
            point, self._opposites = self._opposites[0], self._opposites[1:]
            return Proposal(point, "opposite", "opposite", generation)
        if len(self.members) < self.members.size:
            (point,) = self.cube.sample(self.rng, 1)
            if self.settings.opposition is not Opposition.NEVER:
                self._oppose(point)
            return Proposal(point, "initial", "initial", generation)
        self._trials += 1
        (point,), (scheme,) = self.settings.trials(self.members, [target], self.rng)
        if target == self.members.size - 1 and self.settings.jumps(self.rng):
            self._opposites = operators.jump(self.members.points)
        return Proposal(point, "trial", scheme, generation + 1, (target,))

    def _oppose(self, point: Vector) -> None:
        self._opposites = np.vstack([self._opposites, operators.opposite(point, -1.0, 1.0)])

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        members = self.members
        self._barren = 0 if fresh else self._barren + 1
        if self._barren > BARREN_LIMIT * 2 * members.size:  # it has collapsed
            members.clear()
            self._barren = 0
        elif proposal.kind != "trial" or len(members) < members.size:
            members.offer(proposal.point, score)
        elif not members.holds(proposal.point):
            wins = members.challenge(int(proposal.note[0]), proposal.point, score)
            if wins and self.settings.opposition is Opposition.EVERY_GENERATION:
                self._oppose(proposal.point)

    def adopt(self, point: Vector, score: Score) -> None:
        if not score.failed:
            self.members.offer(point, score)

    def state(self) -> State:
        return {
            "rng": save_rng(self.rng),
            "members": self.members.state(),
            "opposites": self._opposites,
            "counts": [self._trials, self._barren],
        }

    def restore(self, state: State) -> None:
        self.rng, self._opposites = load_rng(state["rng"]), state["opposites"]
        self.members.restore(state["members"])
        self._trials, self._barren = state["counts"]
