"""The sub-search along the axes: other integers and choices, and whole ranges where effects add up.

Its rounds interleave one-dimensional searches, as Baudiš and Pošík (2015) do. Departures: all axes start
from one base, so that a round runs in parallel; and it first tests whether the function is separable.
"""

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
_PATIENCE = 60  # rounds with no gain,
_UNIMODAL_PATIENCE = 4  # or so many, if no axis has shown a second dip
_WORTHWHILE = 0.01  # a round's gain, as a share of the gain so far
_ADDITIVE = 0.01  # the error of a sum of effects that still counts as none, as a share of their size
_FEW = 32  # an axis with no more values than this can be tried whole
_SECOND_DIP = 0.05  # a fall on the way up from the lowest point, as a share of the height
_RIPPLE = 1e-3  # of an axis's mean gain: a fall that is never a dip
_GLOBAL_EVERY = 4  # rounds; the others refine a dip
_LEAST_CURVATURE = 1e-8  # of the largest


class CoordinateSearch(SubSearch):
    """It works in batches of three kinds.

    - halves: the odd axes move, the even ones, and then all, to see whether their effects add up. Unless
      they do, only choices and the neighbours of integers are worth trying.
    - round: one new position on each axis.
    - together: after a round that gained, the best position of every axis at once.
    """

    def __init__(self, cube: Cube, ranking: Ranking) -> None:
        self._cube = cube
        self._ranking = ranking
        self.is_additive = True  # until shown otherwise
        self.choices_only = False
        self.searches = 0
        self.kind = "round"
        self.batch = 0
        self.size = 0  # of this batch
        self.issued = 0  # of its points
        self.missing = 0  # of its results
        self.base = np.empty(0)
        self.outputs = np.empty(0)  # at the base
        self.positions = np.empty((0, cube.dimension))  # a row for the base and for each round; NaN if none
        self.rises = np.empty((0, cube.dimension))  # above the base, at each of those positions
        self.half_rises = np.zeros(3)
        self.lowest = 0.0  # the sum of each axis's lowest rise
        self.barren = 0  # rounds in a row with no gain
        self.widths = np.ones(cube.dimension)  # of the last search's dips, each relative to the others

    @property
    def active(self) -> bool:
        return self.missing > 0

    @property
    def ready(self) -> bool:
        return self.active and self.issued < self.size

    @property
    def _axes(self) -> list[int]:
        """Those of this round."""
        axes: list[int] = np.flatnonzero(~np.isnan(self.positions[-1])).tolist()
        return axes

    def begin(self, point: Vector, outputs: Vector, choices_only: bool = False) -> None:
        self.choices_only = choices_only
        self.searches += 0 if choices_only else 1
        self.base = self._cube.snap(point)
        self.outputs = outputs
        self.positions = self.base[None].copy()
        self.rises = np.zeros((1, len(point)))
        self.barren = 0
        self.lowest = 0.0
        self._begin_round()
        if self.active and self.is_additive and not choices_only:
            self._open("halves", 3)

    def stop(self) -> None:
        self.missing = 0

    def _open(self, kind: str, size: int) -> None:
        self.kind = kind
        self.batch += 1
        self.issued = 0
        self.size = self.missing = size

    def _begin_round(self) -> None:
        n = len(self.base)
        going = len(self.positions) <= min(_MAX_ROUNDS, _MAX_POSITIONS // n) and self.barren < _PATIENCE
        going = going and (self.barren < _UNIMODAL_PATIENCE or not self._is_unimodal())
        row = np.array([self._next_on(axis) if going else math.nan for axis in range(n)])
        if np.isnan(row).all():
            self.widths = self._widths()
            self.positions, self.rises = self.positions[:0], self.rises[:0]
        else:
            self.positions = np.vstack([self.positions, row])
            self.rises = np.vstack([self.rises, np.full(n, np.inf)])
            self._open("round", len(self._axes))

    def _profile(self, axis: int) -> tuple[Vector, Vector]:
        """The positions on an axis in order, and their rises."""
        order = self.positions[:, axis].argsort()[: np.count_nonzero(~np.isnan(self.positions[:, axis]))]
        return self.positions[order, axis], self.rises[order, axis]

    def _is_unimodal(self) -> bool:
        if not self.is_additive or self._cube.levels.any():
            return False
        for axis in range(len(self.base)):
            rises = self._profile(axis)[1]
            sides = rises[rises.argmin() :], rises[rises.argmin() :: -1]
            ripple = _RIPPLE * abs(self.lowest) / len(self.base)
            if any((np.diff(side) < -ripple - _SECOND_DIP * (side[1:] - side[0])).any() for side in sides):
                return False
        return True

    def _widths(self) -> Vector:
        """From the curvature of a parabola through each axis's lowest point and a typical other one."""
        widths = np.ones(len(self.base))
        if self.is_additive and not self.choices_only and len(self.positions) > 3:
            gaps = self.positions - self._lowest_of_each()[0]
            curvatures = (self.rises - self.rises.min(axis=0)) / np.where(gaps == 0, np.nan, gaps**2)
            known = [column[np.isfinite(column)] for column in curvatures.T]
            typical = np.array([np.median(column) if len(column) else 0 for column in known])
            if typical.max() > 0:
                logs = -np.log(np.maximum(typical / typical.max(), _LEAST_CURVATURE)) / 2
                widths = np.exp(logs - logs.mean())
        return widths

    def _next_on(self, axis: int) -> float:
        cube, levels = self._cube, self._cube.levels[axis]
        is_choice = cube.categorical[axis]
        if not (is_choice if self.choices_only else levels or self.is_additive):
            return math.nan
        xs, ys = self._profile(axis)
        has_few = 0 < levels <= _FEW
        if self.is_additive and not is_choice and not has_few:
            return next_position(xs, ys, refine=len(self.positions) % _GLOBAL_EVERY != 1)
        is_whole = self.is_additive or is_choice or (has_few and self.searches == 1)
        options = cube.neighbours(axis, xs[ys.argmin()], _FEW if is_whole else 1)
        return next((float(x) for x in options if np.abs(xs - x).min() > 1e-14), math.nan)

    def _lowest_of_each(self) -> tuple[Vector, Vector]:
        """The best position on each axis, and its rise."""
        rows, columns = self.rises.argmin(axis=0), np.arange(len(self.base))
        return self.positions[rows, columns], self.rises[rows, columns]

    def propose(self, rng: np.random.Generator) -> Move:
        index = self.issued
        self.issued += 1
        if self.kind == "together":
            return Move(self._lowest_of_each()[0], "axis", (self.batch, index))
        axes = self._axes
        moved = [axes[::2], axes[1::2], axes][index] if self.kind == "halves" else axes[index : index + 1]
        point = self.base.copy()
        point[moved] = self.positions[-1, moved]
        return Move(point, "axis", (self.batch, index))

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        batch, index = map(int, note)
        if batch != self.batch or not self.active:
            return
        self.missing -= 1
        rise = self._rise(outputs)
        if self.kind == "halves":
            self.half_rises[index] = rise
        elif self.kind == "round":
            self.rises[-1, self._axes[index]] = rise
        if self.missing:
            return
        if self.kind == "halves":
            self.is_additive = _adds_up(self.half_rises[:2], self.half_rises[2])
            self.positions, self.rises = self.positions[:1], self.rises[:1]
            self._begin_round()
        elif self.kind == "round":
            self._end_round()
        else:
            self._begin_round()

    def _rise(self, outputs: Vector | None) -> float:
        base_violation, base_value = self._ranking.key(self.outputs)
        violation, value = self._ranking.key(outputs)
        if base_violation:
            return violation - base_violation
        return math.inf if violation else value - base_value

    def _end_round(self) -> None:
        if self.is_additive and not self.choices_only and len(self.positions) == 2:
            self.is_additive = _adds_up(self.rises[1, self._axes], self.half_rises[2])
        earlier = self.lowest
        self.lowest = float(self.rises.min(axis=0).sum())
        self.barren = 0 if self.lowest < (1 + _WORTHWHILE) * earlier else self.barren + 1
        if self.lowest < earlier:
            self._open("together", 1)
        else:
            self._begin_round()


def _adds_up(effects: Vector, joint_effect: float) -> bool:
    return bool(abs(joint_effect - effects.sum()) < _ADDITIVE * np.linalg.norm(effects) < math.inf)
