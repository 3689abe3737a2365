"""The points that a user has queued, to be drawn before the algorithm's."""

from collections.abc import Iterator, Sequence

import numpy as np

from oemde_core import draws
from oemde_core.arrays import Points, Vector
from oemde_core.cube import Cube
from oemde_core.draws import Draw, Ledger
from oemde_core.state import State


class Plans:
    """A point that has failed may be queued again; one that is open or has a value, only if `noisy`."""

    def __init__(self, cube: Cube, ledger: Ledger, noisy: bool, points: Sequence[Vector]) -> None:
        self._cube, self._ledger, self._noisy = cube, ledger, noisy
        # A cursor, not a shrinking array, so that a store that writes only changes has none to write.
        self._points: Points = np.array(points, dtype=np.float64).reshape(-1, len(cube.lower))
        self._next = 0

    def __len__(self) -> int:
        return len(self._points) - self._next

    @property
    def waiting(self) -> Points:
        return self._points[self._next :]

    def add(self, xs: Sequence[Vector], *, first: bool = False, taken: Sequence[bytes] = ()) -> int:
        """Returns how many were queued. `taken` are keys of results that the ledger does not have yet."""
        if not xs:
            return 0
        seen = {*taken, *map(draws.point_key, self.waiting)}
        new = [draw.x for draw, _ in self._wanted([self._cube.planned(x) for x in xs], seen)]
        self._points, self._next = np.vstack([*new, self.waiting] if first else [self.waiting, *new]), 0
        return len(new)

    def draw(self, count: int) -> list[tuple[Draw, bool]]:
        """Up to `count` points, each with whether it is new to the session."""
        drawn: list[tuple[Draw, bool]] = []
        seen: set[bytes] = set()
        while len(drawn) < count and len(self):
            xs = list(self.waiting[: count - len(drawn)])
            self._next += len(xs)
            drawn += self._wanted(xs, seen)
            if not len(self):
                self._points, self._next = self._points[:0], 0
        return drawn

    def _wanted(self, xs: Sequence[Vector], seen: set[bytes]) -> Iterator[tuple[Draw, bool]]:
        given = [draws.given(self._cube, x) for x in xs]
        known = {} if self._noisy else self._ledger.find([draw.key for draw in given], aliases=False)
        seen.update(key for key, score in known.items() if score is None or not score.failed)
        for draw in given:
            if self._noisy or draw.key not in seen:
                seen.add(draw.key)
                yield draw, draw.key not in known

    def state(self) -> State:
        return {"planned": self._points, "next_planned": self._next}

    def restore(self, state: State) -> None:
        self._points, self._next = state["planned"], state["next_planned"]
