"""Points with their scores."""

from collections.abc import Sequence

import numpy as np

from oemde_core.algorithms import operators
from oemde_core.arrays import Points, Vector
from oemde_core.outcomes import Score
from oemde_core.space import Cube
from oemde_core.state import State, load_sort_keys, save_sort_keys


class Population:
    """At most `size` members. It starts empty."""

    def __init__(self, cube: Cube, size: int) -> None:
        self._cube = cube
        self.size = size
        self.points: Points = np.empty((0, cube.dimension))
        self.scores: list[Score] = []

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def best(self) -> int:
        ranks = [score.key for score in self.scores]
        return ranks.index(min(ranks))

    def with_best(self, rng: np.random.Generator) -> tuple[Points, int]:
        """The points that mutation draws on, the members first, and the index of the best among them."""
        return self.points, self.best

    def _survivors(self, points: Points, scores: Sequence[Score]) -> list[int]:
        return operators.survivors(self._cube.snap(points), scores, self.size)

    def merge(self, points: Points, scores: Sequence[Score]) -> None:
        """Keep the best of the members and the newcomers, best first. A member wins a tie."""
        union, ranked = np.concatenate([self.points, points]), [*self.scores, *scores]
        kept = self._survivors(union, ranked)
        self.points, self.scores = union.take(kept, axis=0), [ranked[index] for index in kept]

    def renew(self, points: Points, scores: Sequence[Score]) -> None:
        """Fill an empty population, or replace all but the best of a full one, whatever the scores."""
        if not len(self):
            self.merge(points, scores)
            return
        best = self.best
        self.points = np.insert(points, best, self.points[best], axis=0)
        self.scores = [*scores[:best], self.scores[best], *scores[best:]]

    def challenge(self, index: int, trial: Points, score: Score) -> bool:
        """Selection: the trial replaces its target unless it is worse."""
        wins = score.key <= self.scores[index].key
        if wins:
            self.points[index], self.scores[index] = trial, score
        return wins

    def holds(self, point: Vector) -> bool:
        return bool((self._cube.snap(self.points) == self._cube.snap(point)).all(axis=1).any())

    def offer(self, point: Vector, score: Score) -> None:
        """`merge` for one newcomer, which leaves the other members in their places."""
        if self.holds(point):
            return
        if len(self) < self.size:
            self.points, self.scores = np.vstack([self.points, point]), [*self.scores, score]
            return
        worst = max(range(len(self)), key=lambda index: self.scores[index].key)
        if score.key < self.scores[worst].key:
            self.points[worst], self.scores[worst] = point, score

    def clear(self) -> None:
        self.points, self.scores = self.points[:0], []

    def state(self) -> State:
        return {"points": self.points, "ranks": save_sort_keys(self.scores)}

    def restore(self, state: State) -> None:
        self.points, self.scores = state["points"], load_sort_keys(state["ranks"])
