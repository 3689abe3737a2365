"""What the ensemble asks of each of its sub-searches."""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

import numpy as np

from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Vector

Note: TypeAlias = tuple[float, ...]  # finite numbers that a sub-search wants back with a result


class Move(NamedTuple):
    point: Vector  # in the cube [-1, 1]^D
    name: str  # which users see as the candidate's `move`
    note: Note = ()


class SubSearch(Part, ABC):
    """One way to find points. Results come back in any order, late, or never."""

    @property
    def ready(self) -> bool:
        """Whether it has a point to propose now."""
        return True

    @abstractmethod
    def propose(self, rng: np.random.Generator) -> Move: ...

    @abstractmethod
    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        """Learn the result of a move; `outputs` is None for a failure. The point may have been repaired."""

    def drop(self, point: Vector, note: Note, rng: np.random.Generator) -> None:
        """Learn that a move will get no result, because it repeats an open candidate."""
        self.observe(point, note, None, rng)
