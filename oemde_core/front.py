"""The front of a session's whole history, kept up to date one result at a time."""

import math
import operator
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from oemde_core import pareto
from oemde_core.outcomes import Score
from oemde_core.state import State

_FIRST_CAPACITY = 16

Slots: TypeAlias = NDArray[np.int64]


class Front:
    """The feasible results within the `thresholds` that no other dominates.

    A member keeps its slot, so that a result changes few pages of the saved state. Its position counts the
    results that had joined by then, and is never used again, which makes it a token for paging.
    """

    def __init__(self, thresholds: Sequence[float], joined: int = 0) -> None:
        self._thresholds = tuple(thresholds)
        self.joined = joined
        self._shortfall = math.inf  # of the feasible result that is nearest to the thresholds
        self._values = np.empty((0, len(thresholds)))  # NaN in a free slot
        #: For each slot, the member's position and number; zeros in a free one.
        self.slots: Slots = np.empty((0, 2), np.int64)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.slots[:, 0]))

    def __contains__(self, number: object) -> bool:
        return bool((self.slots[:, 1] == number).any())

    def numbers(self) -> list[int]:
        """In the order of joining."""
        members = self.slots[self.slots[:, 0] > 0]
        return [int(number) for number in members[members[:, 0].argsort(), 1]]

    def sample(self, count: int) -> list[int]:
        """The numbers of up to `count` members, spread over the front."""
        used = self.slots[:, 0] > 0
        return [int(n) for n in self.slots[used, 1][pareto.spread_out(self._values[used], count)]]

    def add(self, number: int, score: Score) -> bool:
        """Returns whether the front has gained, or if it is empty, whether the thresholds are nearer.

        A result that equals a member joins it, but is no gain.
        """
        if score.violation > 0:
            return False
        if any(map(operator.gt, score.objectives, self._thresholds)):
            return not len(self) and self._comes_nearer(score.objectives)
        no_worse = np.ones(len(self._values), bool)
        no_better = no_worse.copy()
        for column, value in zip(self._values.T, score.objectives, strict=True):
            no_worse &= column <= value
            no_better &= column >= value
        if (no_worse & ~no_better).any():
            return False
        beaten = no_better & ~no_worse
        self._values[beaten], self.slots[beaten] = np.nan, 0
        slot = self._free_slot()
        self.joined += 1
        self._values[slot], self.slots[slot] = score.objectives, (self.joined, number)
        return not no_worse.any()

    def _comes_nearer(self, objectives: Sequence[float]) -> bool:
        pairs = zip(objectives, self._thresholds, strict=True)
        shortfall = sum((value - limit) / (abs(limit) or 1) for value, limit in pairs if value > limit)
        is_nearer = shortfall < self._shortfall
        self._shortfall = min(shortfall, self._shortfall)
        return is_nearer

    def _free_slot(self) -> int:
        if len(self) == len(self.slots):
            more = (0, max(len(self.slots) // 4, _FIRST_CAPACITY)), (0, 0)
            self._values = np.pad(self._values, more, constant_values=np.nan)
            self.slots = np.pad(self.slots, more)
        return int(self.slots[:, 0].argmin())

    def state(self) -> State:
        state: State = {"shortfall": self._shortfall} if self._shortfall < math.inf else {}
        if self.joined:
            state["front"] = {"joined": self.joined, "values": self._values, "slots": self.slots}
        return state

    def restore(self, state: State) -> None:
        self._shortfall = state.get("shortfall", math.inf)
        if saved := state.get("front"):
            self.joined, self._values, self.slots = saved["joined"], saved["values"], saved["slots"]


def saved_slots(state: State) -> Slots:
    return np.array(state["front"]["slots"] if "front" in state else np.empty((0, 2)), np.int64)


def difference(was: Slots, now: Slots) -> tuple[list[int], dict[int, int]]:
    """The positions that have left a front, and by position the numbers that have joined it."""
    shared = min(len(was), len(now))
    changed = np.flatnonzero(was[:shared, 0] != now[:shared, 0])
    left, joined = (np.concatenate([slots[changed], slots[shared:]]).tolist() for slots in (was, now))
    return [position for position, _ in left if position], {p: number for p, number in joined if p}
