"""Turns what a simulator wrote into an outcome."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.reading import Reading, Source
from oemde_client.runner.tabular import Block, Table
from oemde_core.arrays import Vector
from oemde_core.formulas import UndefinedError
from oemde_core.formulas.sheet import Sheet, name_of, section_of
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Value


class Read(NamedTuple):
    outcome: Outcome
    skipped: list[str]  # why values that the outcome can do without are missing
    values: dict[str, Any]  # by place; `rows.NAME` has the column of a constraint on every row
    blocks: dict[str, Block]  # by the table's name

    def rows(self) -> dict[str, Vector]:
        """The column of each constraint that must hold in every row."""
        return {name_of(place): rows for place, rows in self.values.items() if section_of(place) == "rows"}


@dataclass(frozen=True)
class Outputs:
    sheet: Sheet
    readings: Mapping[str, Reading]  # by their place in the study file
    tables: Mapping[str, Table]

    @property
    def files(self) -> list[str]:
        names = [reading.file for reading in self.readings.values()]
        return [name for name in names + [table.file for table in self.tables.values()] if name]

    def read(self, folder: Path, params: Mapping[str, Value], *, everything: bool = False) -> Read:
        """With `everything`, also the tables and derived values that no output uses."""
        sheet = self.sheet
        files = _Files(self, folder)
        places: Iterable[str] = sheet.cells if everything else sheet.needed_by(sheet.outputs)
        results = sheet.evaluate(places, params, files.value)
        outcome = sheet.outcome(results)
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

    def sources(self, folder: Path) -> dict[str, Source]:
        """Where each number stands, by its place in the study file. This reads the files whole."""
        sources = {}
        for place, reading in self.readings.items():
            with suppress(OSError):
                if source := reading.source(folder):
                    sources[place] = source
        return sources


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
