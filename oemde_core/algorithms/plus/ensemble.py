"""The algorithm that `Search` sees. It keeps the results, and routes each to the sub-search that asked."""

import numpy as np

from oemde_core.algorithms.base import Algorithm, Estimate, Proposal
from oemde_core.algorithms.plus.incumbent import Source
from oemde_core.algorithms.plus.part import Part
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.schedule import Schedule
from oemde_core.arrays import Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import Score
from oemde_core.state import State, load_rng, save_rng


class Ensemble(Part, Algorithm):
    waits = False
    patience = 60

    def __init__(
        self, cube: Cube, rng: np.random.Generator, ranking: Ranking, noisy: bool, without: frozenset[str]
    ) -> None:
        self._cube = cube
        self._rng = rng
        self.ranking = ranking
        self.schedule = Schedule(cube, ranking, noisy, without)

    def propose(self, count: int, spent: float) -> list[Proposal]:
        with np.errstate(all="ignore"):
            return [self._next() for _ in range(count)]

    def _next(self) -> Proposal:
        source, move = self.schedule.next_move(self._rng)
        generation = self.schedule.generation
        kind = "opposite" if move.name == "opposite" else "trial" if generation else "initial"
        return Proposal(move.point, kind, move.name, generation, (int(source), *move.note))

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        source = Source(int(proposal.note[0]))
        with np.errstate(all="ignore"):
            outputs = self._outputs(score, fresh)
            if fresh:
                self.schedule.record(source, self._cube.snap(proposal.point), outputs)
            self.schedule.answer(source, proposal.point, proposal.note[1:], outputs, self._rng)

    def drop(self, proposal: Proposal) -> None:
        with np.errstate(all="ignore"):
            self.schedule.drop(Source(int(proposal.note[0])), proposal.point, proposal.note[1:], self._rng)

    def adopt(self, point: Vector, score: Score) -> None:
        with np.errstate(all="ignore"):
            self.schedule.record(Source.GIVEN, point, self._outputs(score, fresh=True))

    @property
    def will_estimate(self) -> bool:
        return len(self.schedule.resampling.points) > 0

    def estimate(self) -> Estimate | None:
        return self.schedule.resampling.estimate()

    def _outputs(self, score: Score, fresh: bool) -> Vector | None:
        if score.failed:
            return None
        if fresh:
            self.ranking.learn(score)
        return self.ranking.outputs(score)

    def state(self) -> State:
        return {"rng": save_rng(self._rng), "parts": super().state()}

    def restore(self, state: State) -> None:
        self._rng = load_rng(state["rng"])
        super().restore(state["parts"])
