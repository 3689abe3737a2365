"""Turns what a simulator wrote into an outcome."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.reading import Reading, Source
from oemde_client.runner.tabular import Block, Table
from oemde_core import curves, rows
from oemde_core.arrays import Mask, Vector
from oemde_core.formulas import UndefinedError
from oemde_core.formulas.curves import curve_of
from oemde_core.formulas.sheet import Results, Sheet, name_of, section_of
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Value


class Read(NamedTuple):
    outcome: Outcome
    skipped: list[str]  # why values that the outcome can do without are missing
    values: dict[str, Any]  # by place; `rows.NAME` has the column of a constraint on every row
    blocks: dict[str, Block]  # by the table's name

    def rows(self) -> dict[str, Vector]:
        """The column of each constraint that must hold in every row."""
        return _limited(self.values)


def _limited(values: Mapping[str, Any]) -> dict[str, Vector]:
    return {name_of(place): column for place, column in values.items() if section_of(place) == "rows"}


@dataclass(frozen=True)
class Outputs:
    sheet: Sheet
    readings: Mapping[str, Reading]  # by their place in the study file
    tables: Mapping[str, Table]
    data: Mapping[str, Vector] = field(default_factory=dict)  # measured columns by place; NaN marks a gap

    @property
    def files(self) -> list[str]:
        names = [reading.file for reading in self.readings.values()]
        return [name for name in names + [table.file for table in self.tables.values()] if name]

    def read(self, folder: Path, params: Mapping[str, Value], *, everything: bool = False) -> Read:
        """With `everything`, also the tables and derived values that no output uses."""
        sheet = self.sheet
        files = _Files(self, folder)
        places: Iterable[str] = sheet.cells if everything else sheet.needed_by(sheet.outputs)
        # Each formula of residuals is worked out apart, to leave out only the gaps in its own columns.
        apart = {at: self._evaluate(sheet.needed_by([at]), params, files, {}) for at in sheet.residuals}
        results = self._evaluate(list(places), params, files, apart)
        outcome = sheet.outcome(results)
        if outcome.value is not None:
            outcome = outcome._replace(columns=self._columns(results, apart) or None)
        reason = outcome.failure
        skipped = [
            error if error.startswith(f"{place}: ") else f"{place}: {error}"
            for place, error in results.errors.items()
            if section_of(place) == "metrics" and reason is None
        ]
        if everything:
            told = "\n".join([reason or "", *skipped])
            skipped += [error for error in dict.fromkeys(results.errors.values()) if error not in told]
        return Read(outcome, skipped, results.values, files.blocks)

    def _evaluate(
        self, places: list[str], params: Mapping[str, Value], files: "_Files", apart: Mapping[str, Results]
    ) -> Results:
        """Without the rows that have a gap. A simulated table that is matched row by row loses them too."""
        columns = {place: self.data[place] for place in places if place in self.data}
        whole: dict[str, Mask] = {}
        for place, column in columns.items():
            whole[_table_of(place)] = whole.get(_table_of(place), True) & ~np.isnan(column)
        by_length = {len(mask): mask for mask in whole.values() if not mask.all()}

        def given(place: str, matched: bool) -> Any:
            if place in columns:
                return columns[place][whole[_table_of(place)]]
            if place in apart:
                return apart[place].values.get(place)
            value = files.value(place)
            mask = by_length.get(len(value)) if matched and isinstance(value, np.ndarray) else None
            return value if mask is None else np.asarray(value)[mask]

        results = self.sheet.evaluate(places, params, partial(given, matched=False))
        if by_length and results.errors:
            matched = self.sheet.evaluate(places, params, partial(given, matched=True))
            results = matched if len(matched.errors) < len(results.errors) else results
        return results

    def _columns(self, results: Results, apart: Mapping[str, Results]) -> dict[str, Vector]:
        """The rows of each limit on a column, and a fit's curves."""
        drawn = [at for at in apart if self.sheet.cells[at].kind.column and at in apart[at].values]
        fitted = (curve_of(self.sheet, at, apart[at].values) for at in drawn[: curves.MAX_CURVES])
        return rows.recorded(_limited(results.values)) | curves.to_columns(fitted)

    def sources(self, folder: Path) -> dict[str, Source]:
        """Where each number stands, by its place in the study file. This reads the files whole."""
        sources = {}
        for place, reading in self.readings.items():
            with suppress(OSError):
                if source := reading.source(folder):
                    sources[place] = source
        return sources


def _table_of(place: str) -> str:
    return name_of(place).partition(".")[0]


class _Files:
    """One evaluation's output. Each table is read once."""

    def __init__(self, outputs: Outputs, folder: Path) -> None:
        self._outputs = outputs
        self._folder = folder
        self._unreadable: dict[str, UnreadableError] = {}
        self.blocks: dict[str, Block] = {}

    def value(self, place: str) -> float | Vector | None:
        """None if it is not read, but worked out."""
        try:
            if section_of(place) == "tables":
                table, _, column = name_of(place).partition(".")
                return self._block(table).columns[column]
            reading = self._outputs.readings.get(place)
            return reading.read(self._folder) if reading else None
        except UnreadableError as error:
            raise UndefinedError(str(error)) from None

    def _block(self, name: str) -> Block:
        if name not in self.blocks and name not in self._unreadable:
            try:
                self.blocks[name] = self._outputs.tables[name].read(self._folder)
            except UnreadableError as error:
                self._unreadable[name] = error
        if name in self._unreadable:
            raise self._unreadable[name]
        return self.blocks[name]
