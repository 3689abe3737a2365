"""The sub-search for when nothing points anywhere: every result so far has failed, or all are the same.

Each point is the best of a few uniform candidates, by its distance from all known points (Mitchell 1991).
Distances wrap around the cube, or the points would crowd its faces.
"""

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Vector
from oemde_core.cube import Cube

# Tuned.
_CANDIDATES = 20
_RETRY_DEVIATION = 0.01


class SpaceFilling(SubSearch):
    def __init__(self, cube: Cube, archive: Archive) -> None:
        self._cube = cube
        self._archive = archive
        self.proposals = Archive(cube.dimension, len(archive.point_ring))  # whose results may be out yet

    def propose(self, rng: np.random.Generator) -> Move:
        move = self._next_move(rng)
        self.proposals.add(move.point, None)
        return move

    def _next_move(self, rng: np.random.Generator) -> Move:
        known = np.vstack([self._archive.points, self.proposals.points])
        if not self.proposals.count and 0 < len(known) <= 2:  # the first point failed, perhaps by bad luck
            return Move(np.clip(rng.normal(known[0], _RETRY_DEVIATION), -1, 1), "probe")
        candidates = self._cube.sample(
            rng, _CANDIDATES if len(known) and not self._cube.equalities.size else 1
        )
        gaps = np.abs(candidates[:, None] - known)
        squares = (np.minimum(gaps, 2 - gaps) ** 2).sum(axis=2)
        return Move(candidates[squares.min(axis=1, initial=np.inf).argmax()], "random")

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        """The archive holds all that it needs."""
