"""The rows of a limit on a column, such as the stress in each element.

Their worst has a kink wherever another row takes over, while each row is smooth. So the search gets the
excess of many stretches of rows. It needs as many from each result, whatever the length of the column.
"""

from collections.abc import Mapping

import numpy as np

from oemde_core.arrays import Vector

#: For all the limits of a problem together: oemde-plus models this many excesses apart.
MAX_STRETCHES = 64
_MAX_RECORDED = 20_000  # rows, for all the limits together


def recorded(columns: Mapping[str, Vector]) -> dict[str, Vector]:
    """What results keep of these columns: of a long one, the least and the greatest of each stretch."""
    kept = {}
    for name, rows in columns.items():
        count = _MAX_RECORDED // len(columns) // 2
        ends = extremes(rows, count, np.minimum), extremes(rows, count, np.maximum)
        kept[name] = rows if len(rows) <= 2 * count else np.column_stack(ends).ravel()
    return kept


def extremes(rows: Vector, count: int, extreme: np.ufunc) -> Vector:
    """Of each of `count` stretches. With fewer rows than that, rows repeat."""
    found: Vector = extreme.reduceat(rows, np.arange(count) * len(rows) // count)
    return found
