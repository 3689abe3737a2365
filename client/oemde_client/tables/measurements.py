"""Columns of measured numbers from a CSV or JSON file, in any form that `oemde import` reads."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from oemde_client.tables import cells, records
from oemde_client.tables.decoding import check_decoded, decode
from oemde_core import InvalidInputError, checks
from oemde_core.arrays import Vector


class Measurements(NamedTuple):
    columns: dict[str, Vector]  # NaN marks a gap
    places: list[str]  # of each row, such as "line 7"
    units: str  # the row that was taken for units, if any


class _Headings:
    """The layout of a file of measurements: each column's name is its role."""

    def __init__(self, headings: Mapping[str, str]) -> None:
        self._headings = headings
        self._folded = set(map(cells.folded, headings.values()))

    def likeness(self, row: Sequence[str]) -> int:
        return len(self._folded.intersection(map(cells.folded, row)))

    def match(self, header: Sequence[str], *, complete: bool = True) -> dict[str, int]:
        found = {}
        for name, heading in self._headings.items():
            exact = [index for index, cell in enumerate(header) if cell == heading]
            # v must not take the column of V, if that is wanted too.
            others = (item for item in enumerate(header) if item[1] not in self._headings.values())
            matches = exact or [i for i, cell in others if cells.folded(cell) == cells.folded(heading)]
            if len(matches) > 1:
                raise InvalidInputError(f"two columns are named {heading!r}; remove or rename one")
            if matches:
                found[name] = matches[0]
            elif complete:
                raise _lacking(name, heading, header)
        return found


def _lacking(name: str, heading: str, header: Sequence[str]) -> InvalidInputError:
    for cell in header:
        check_decoded(cell)
    if all(map(cells.readings, header)):
        return InvalidInputError(f"there is no column {heading!r}; put a row of headings above the numbers")
    return InvalidInputError(
        f"there is no column {heading!r} among {checks.shown(list(map(str, header)))}; "
        f'name its heading, as in columns = {{ {name} = "HEADING" }}'
    )


def read(data: bytes, headings: Mapping[str, str], decimal: str | None, encoding: str | None) -> Measurements:
    """The column under each heading, by its name. What is no number and no gap is refused."""
    table = records.split(decode(data, encoding), _Headings(headings))
    rows = [row for row in table.records if not row.is_remark]
    for name in headings.keys() - table.roles:
        raise _lacking(name, headings[name], table.unused)
    first = rows[0].cells if rows and table.may_have_units else {}
    has_units = all(map(cells.may_be_unit, first.values())) and not all(map(cells.is_blank, first.values()))
    rows = [row for row in rows if not (has_units and row.cells == first)]  # joined files repeat it
    every = (cell for row in rows if not row.fault for cell in row.cells.values())
    numbers = cells.Numbers(every, decimal, table.point_is_usual)
    columns = {name: np.empty(len(rows)) for name in headings}
    for index, row in enumerate(rows):
        if row.fault:
            raise InvalidInputError(f"{row.place}: {row.fault}")
        for name, column in columns.items():
            try:
                column[index] = _number(numbers, row.cells.get(name))
            except InvalidInputError as error:
                raise InvalidInputError(f"{row.place}: {headings[name]}: {error}") from None
    for name, column in columns.items():
        if np.isnan(column).all():
            raise InvalidInputError(f"the column {headings[name]!r} has no numbers")
    units = checks.shown(list(map(str, first.values()))) if has_units else ""
    return Measurements(columns, [row.place for row in rows], units)


def _number(numbers: cells.Numbers, cell: object) -> float:
    if cells.is_blank(cell):
        return math.nan
    check_decoded(cell)
    if math.isinf(number := numbers.read(cell)):
        raise InvalidInputError(f"{checks.shown(cell)} is infinite; clear the cell to leave the row out")
    return number
