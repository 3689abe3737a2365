"""The move in one coordinate at a time: other integers and choices, and whole ranges where effects add up."""

import math

import numpy as np

from oemde_core.algorithms.plus.brent_step import next_position
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Vector
from oemde_core.cube import Cube

# Tuned.
_MAX_ROUNDS = 150
_MAX_POSITIONS = 30_000  # rounds times dimensions
_ADDITIVE = 0.02  # the error of a sum of effects that still counts as none, as a share of their size
_WORTHWHILE = 1.01  # a round's gain, as a factor on the gain so far
_PATIENCE = 60  # rounds with no gain
_FEW = 32  # an axis with no more values than this can be tried whole


class CoordinateSearch(SubSearch):
    """A round tries one new position on each axis, always from the same base. If it gains, the best
    positions are then tried together.

    The first round tries all its positions together, to see whether their effects add up. Unless they
    do, only choices and the neighbours of integers are worth trying.
    """

    def __init__(self, cube: Cube, ranking: Ranking) -> None:
        self._cube = cube
        self._ranking = ranking
        self.additive = True
        self.choices_only = False
        self.searches = 0
        self.batch = 0
        self.issued = 0  # points of this batch
        self.missing = 0  # results of this batch
        self.barren = 0  # rounds in a row with no gain
        self.base = np.empty(0)
        self.outputs = np.empty(0)  # at the base
        self.positions = np.empty((0, cube.dimension))  # a row for the base and for each round
        self.rises = np.empty((0, cube.dimension))  # above the base, at each of those positions
        self.axes = np.empty(0, np.int64)  # those in this round; none while it tries them together
        self.lowest = 0.0  # the sum of each axis's lowest rise

    @property
    def active(self) -> bool:
        return self.missing > 0

    @property
    def ready(self) -> bool:
        return self.active and self.issued < max(len(self.axes), 1)

    @property
    def _testing(self) -> bool:
        return self.additive and not self.choices_only and len(self.positions) == 2

    def begin(self, point: Vector, outputs: Vector, choices_only: bool = False) -> None:
        self.choices_only = choices_only
        self.searches += 0 if choices_only else 1
        self.base, self.outputs = self._cube.snap(point), outputs
        self.positions, self.rises = self.base[None].copy(), np.zeros((1, len(point)))
        self.barren, self.lowest = 0, 0.0
        self._begin_round()

    def _open(self, axes: list[int]) -> None:
        self.axes = np.array(axes, np.int64)
        self.batch, self.issued, self.missing = self.batch + 1, 0, max(len(axes), 1)

    def _begin_round(self) -> None:
        n = len(self.base)
        going = len(self.positions) <= min(_MAX_ROUNDS, _MAX_POSITIONS // n) and self.barren < _PATIENCE
        row = np.array([self._next_on(axis) if going else math.nan for axis in range(n)])
        if np.isnan(row).all():
            self.positions, self.rises = self.positions[:0], self.rises[:0]
        else:
            self.positions = np.vstack([self.positions, row])
            self.rises = np.vstack([self.rises, np.full(n, np.inf)])
            self._open(np.flatnonzero(~np.isnan(row)).tolist())

    def _next_on(self, axis: int) -> float:
        cube, levels = self._cube, self._cube.levels[axis]
        if not (cube.categorical[axis] if self.choices_only else levels or self.additive):
            return math.nan
        order = self.positions[:, axis].argsort()[: np.count_nonzero(~np.isnan(self.positions[:, axis]))]
        xs, ys = self.positions[order, axis], self.rises[order, axis]
        if self.additive and not cube.categorical[axis] and not 0 < levels <= _FEW:
            return next_position(xs, ys, refine=len(self.positions) % 4 != 1)
        reach = (
            _FEW if self.additive or cube.categorical[axis] or (self.searches == 1 and levels <= _FEW) else 1
        )
        options = cube.neighbours(axis, xs[ys.argmin()], reach)
        return next((float(x) for x in options if np.abs(xs - x).min() > 1e-14), math.nan)

    def _together(self) -> tuple[Vector, Vector]:
        """A position on each axis, and its own effect."""
        rows = np.where(np.isnan(self.positions[1]), 0, 1) if self._testing else self.rises.argmin(axis=0)
        columns = np.arange(len(rows))
        return self.positions[rows, columns], self.rises[rows, columns]

    def propose(self, rng: np.random.Generator) -> Move:
        self.issued += 1
        if not len(self.axes):
            return Move(self._together()[0], "axis", (self.batch, 0))
        axis, point = int(self.axes[self.issued - 1]), self.base.copy()
        point[axis] = self.positions[-1, axis]
        return Move(point, "axis", (self.batch, axis))

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        if note[0] != self.batch or not self.active:
            return
        self.missing -= 1
        base_violation, base_value = self._ranking.key(self.outputs)
        violation, value = self._ranking.key(outputs)
        rise = math.inf if violation else value - base_value
        if base_violation:
            rise = violation - base_violation
        if len(self.axes):
            self.rises[-1, int(note[1])] = rise
            if not self.missing:
                self._end_round()
        else:
            effects = self._together()[1]
            adds_up = abs(rise - effects.sum()) < _ADDITIVE * np.linalg.norm(effects) < math.inf
            self.additive &= self.choices_only or bool(adds_up)
            self._begin_round()

    def _end_round(self) -> None:
        lowest, earlier = float(self.rises.min(axis=0).sum()), self.lowest
        self.lowest, self.barren = lowest, 0 if lowest < _WORTHWHILE * earlier else self.barren + 1
        if lowest < earlier or self._testing:
            self._open([])
        else:
            self._begin_round()
