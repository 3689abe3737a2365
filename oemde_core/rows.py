"""The rows of a limit on a column, such as the stress in each element.

Their worst has a kink wherever another row takes over, while each row is smooth. So the search gets the
excess of many stretches of rows. It needs as many from each result, whatever the length of the column.
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from oemde_core.arrays import Vector

if TYPE_CHECKING:
    from oemde_core.constraints import Constraint

_MAX_EXCESSES = 64  # of all the limits together: oemde-plus models this many apart
_MAX_RECORDED = 20_000  # rows, of all the limits together


class Stretches:
    """Turns a score's excess for each bound into one for each stretch, in the limits `on_columns`."""

    def __init__(self, constraints: Mapping[str, "Constraint"], on_columns: Collection[str]) -> None:
        self._constraints = constraints
        self._sides = {name: len(list(limit.excess(0))) for name, limit in constraints.items()}
        sides = sum(self._sides[name] for name in on_columns)
        room = _MAX_EXCESSES - sum(self._sides.values()) + sides
        #: By limit, how many excesses each of its bounds has.
        self.counts = {name: max(room // sides, 1) if name in on_columns else 1 for name in constraints}

    def repeated(self, excess: tuple[float, ...]) -> tuple[float, ...]:
        """With no rows to go by, each stretch is taken to be as bad as the worst."""
        repeats = [count for name, count in self.counts.items() for _ in range(self._sides[name])]
        return tuple(np.repeat(excess, repeats).tolist())

    def refined(self, repeated: tuple[float, ...], columns: Mapping[str, Vector]) -> tuple[float, ...]:
        """Rows are used only if their worst is the metric, which a revised formula may have changed."""
        excess, start = list(repeated), 0
        for name, limit in self._constraints.items():
            count, end = self.counts[name], start + self.counts[name] * self._sides[name]
            if count > 1 and name in columns and np.isfinite(columns[name]).all():
                lows, highs = (_extremes(columns[name], count, pick) for pick in (np.minimum, np.maximum))
                below = [] if limit.min is None else (limit.min - lows - limit.slack).tolist()
                above = [] if limit.max is None else (highs - limit.max - limit.slack).tolist()
                if max(below + above) == max(excess[start:end]):
                    excess[start:end] = below + above
            start = end
        return tuple(excess)


def recorded(columns: Mapping[str, Vector]) -> dict[str, Vector]:
    """What results keep of these columns: of a long one, the least and the greatest of each stretch."""
    kept = {}
    for name, rows in columns.items():
        count = _MAX_RECORDED // len(columns) // 2
        ends = _extremes(rows, count, np.minimum), _extremes(rows, count, np.maximum)
        kept[name] = rows if len(rows) <= 2 * count else np.column_stack(ends).ravel()
    return kept


def _extremes(rows: Vector, count: int, pick: np.ufunc) -> Vector:
    """Of each of `count` stretches. With fewer rows than that, rows repeat."""
    found: Vector = pick.reduceat(rows, np.arange(count) * len(rows) // count)
    return found
