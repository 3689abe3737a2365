"""Micro-differential evolution for several objectives: the same mutations, opposites and schedules.

Only selection changes. Points rank by dominance and then by crowding, as in GDE3 (Kukkonen and Lampinen
2005). Six members cannot hold a front, so an archive does: it judges crowding, and supplies the best point
to the schemes that use one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oemde_core import pareto
from oemde_core.algorithms.base import Algorithm
from oemde_core.algorithms.micro_de import GenerationalDE, MicroDE
from oemde_core.algorithms.population import Population
from oemde_core.algorithms.steady import SteadyDE
from oemde_core.arrays import Mask, Matrix, Points, Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import Score
from oemde_core.state import State

_ARCHIVE_SIZE = 50


@dataclass(frozen=True)
class ParetoDE:
    TUNABLE: ClassVar[tuple[str, ...]] = ()

    settings: MicroDE
    thresholds: tuple[float, ...]

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        members = ArchivedPopulation(cube, self.settings.population, self.thresholds)
        if self.settings.schedule == "steady":
            steady = SteadyDE(self.settings, cube, rng)
            steady.members = members
            return steady
        generational = GenerationalDE(self.settings, cube, rng)
        generational.members = members
        generational.guests = RankedPopulation(cube, max(members.size, _ARCHIVE_SIZE), self.thresholds)
        return generational


class RankedPopulation(Population):
    """Keeps the best layers of dominance, and of the last layer the least crowded points."""

    def __init__(self, cube: Cube, size: int, thresholds: tuple[float, ...]) -> None:
        super().__init__(cube, size)
        self._thresholds = thresholds

    def values(self, scores: Sequence[Score]) -> Matrix:
        return np.array([(0.0,) * len(self._thresholds) if s.failed else s.objectives for s in scores])

    def beats(self, scores: Sequence[Score]) -> Mask:
        """By the violation; then by dominance in what lies beyond the thresholds; then by dominance."""
        violations, values = np.array([score.violation for score in scores]), self.values(scores)
        beats = pareto.dominates(values, values)
        if np.isfinite(self._thresholds).any():
            beyond = np.where(values > self._thresholds, values, -np.inf)
            beats |= pareto.dominates(beyond, beyond)
        return np.where(violations[:, None] == violations, beats, violations[:, None] < violations)

    def _survivors(self, points: Points, scores: Sequence[Score]) -> list[int]:
        """A point counts once; copies only fill what is left."""
        first: dict[bytes, int] = {}
        for index, point in enumerate(self._cube.snap(points)):
            first.setdefault(point.tobytes(), index)
        distinct = np.array(list(first.values()))
        ranked = [scores[index] for index in distinct]
        layers, values = pareto.layers(self.beats(ranked)), self.values(ranked)
        kept = layers.argsort(kind="stable")
        kept = kept[layers[kept] <= layers[kept[: self.size][-1]]]
        while len(kept) > self.size:  # one at a time, since each removal gives its neighbours room
            last = kept[layers[kept] == layers[kept[-1]]][::-1]
            kept = kept[kept != last[pareto.crowding(values[last]).argmin()]]
        copies = sorted(set(range(len(scores))) - set(first.values()))
        return [*distinct[kept].tolist(), *copies][: self.size]


class ArchivedPopulation(RankedPopulation):
    """Every point that is offered to it is offered to its archive too."""

    def __init__(self, cube: Cube, size: int, thresholds: tuple[float, ...]) -> None:
        super().__init__(cube, size, thresholds)
        self.archive = RankedPopulation(cube, max(size, _ARCHIVE_SIZE), thresholds)

    def with_best(self, rng: np.random.Generator) -> tuple[Points, int]:
        """The best is the less crowded of two points from the archive's front."""
        archive = self.archive
        front = np.flatnonzero(~archive.beats(archive.scores).any(axis=0))
        rivals = rng.integers(len(front), size=2)
        winner = rivals[pareto.crowding(archive.values(archive.scores)[front])[rivals].argmax()]
        return np.vstack([self.points, archive.points[front[winner]]]), len(self)

    def _keep(self, points: Points, scores: Sequence[Score]) -> None:
        new = [index for index, point in enumerate(points) if not self.archive.holds(point)]
        if new:
            self.archive.merge(points[new], [scores[index] for index in new])

    def merge(self, points: Points, scores: Sequence[Score]) -> None:
        self._keep(points, scores)
        super().merge(points, scores)

    def offer(self, point: Vector, score: Score) -> None:
        if not self.holds(point):
            self.merge(point[None], [score])

    def challenge(self, index: int, trial: Points, score: Score) -> bool:
        """If neither dominates, the one wins that fewer of the archive dominate, or else the less crowded."""
        self._keep(trial[None], [score])
        rivals = self.scores[index], score
        others = [
            each for each in self.archive.scores if each.objectives not in (r.objectives for r in rivals)
        ]
        scores = [*rivals, *others]
        beats = self.beats(scores)
        dominators = beats.sum(axis=0)
        if beats[0, 1] or beats[1, 0]:
            wins = bool(beats[1, 0])
        elif dominators[0] or dominators[1]:
            wins = bool(dominators[1] <= dominators[0])
        else:
            room = pareto.crowding(self.values(scores)[dominators == 0])
            wins = bool(room[1] >= room[0])
        if wins:
            self.points[index], self.scores[index] = trial, score
        return wins

    def state(self) -> State:
        return super().state() | {"archive": self.archive.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.archive.restore(state["archive"])
