"""One pass over a table's rows, from the first to where the table ends."""

import re
from collections import deque
from collections.abc import Iterator

import numpy as np

from oemde_client import notation
from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.tabular import units
from oemde_client.runner.tabular.gaps import Gaps, Verdict
from oemde_client.runner.tabular.rows import Rows
from oemde_core.arrays import Vector
from oemde_core.checks import shown

_CELLS_AT_A_TIME = 2**16
_UNTIL = "if the table ends above it, say so with until"
_SECOND_BLOCK = (
    'follows a blank line, and breaks the order of the rows; set until = "" to end the table above it, '
    'or which = "all" to read on'
)
_DOUBTS = {
    Verdict.PROBABLY_ENDS: "is not read, though it looks like a row; to read on, give until",
    Verdict.PROBABLY_GOES_ON: 'is read as a row, though it follows a blank line; to stop, set until = ""',
}


def line_at(text: str, start: int) -> str:
    end = text.find("\n", start)
    return text[start:] if end < 0 else text[start:end]


class Scan:
    """A fault is noted, not raised: it matters only if no later table takes this one's place.

    With `joins`, the user has said that blocks of rows belong together.
    """

    def __init__(
        self, text: str, start: int, rows: Rows, gaps: Gaps, until: re.Pattern[str] | None, joins: bool
    ) -> None:
        self._joins = joins
        self._text = text
        self._rows = rows
        self._gaps = gaps
        self._until = until
        self._cells: list[str] = []
        self._values: list[Vector] = []
        self._latest = deque[int](maxlen=3)  # where the last few rows start
        self.start = start
        self.end = start  # of the last row, after its line end
        self.next_row: int | None = None  # where a row of something else follows
        self.fault: tuple[int, str] | None = None  # where the first faulty line starts, and what is wrong
        self.doubts: dict[str, int] = {}  # each guess that was made, and where it was first

    def run(self) -> Vector:
        """The wanted cells, row after row."""
        position: int | None = self.start
        while position is not None:
            self._take_rows(position)
            position = self._cross_gap()
        self._convert()
        self._check_units()
        return np.concatenate(self._values)

    def fields(self) -> Iterator[tuple[int, list[str]]]:
        """Where each row starts, and its fields. This is slow, and only for a table that is in doubt."""
        position = self.start
        while position < self.end:
            line = line_at(self._text, position)
            if self._rows.is_row(line, None):
                yield position, self._rows.dialect.fields(line)
            position += len(line) + 1

    def _check_units(self) -> None:
        sample = [self._rows.dialect.fields(line) for line in self._first_and_latest()]
        for column in self._rows.wanted:
            has_unit = any(
                units.quantity(word) for fields in sample for word in fields[column + 1 : column + 2]
            )
            if has_unit and (change := units.first_change(self.fields(), column)):
                position, earlier, later = change
                advice = "have the program print one unit, or read each unit's rows with regex"
                self.note(
                    position, f"has column {column + 1} in {later}, and an earlier row in {earlier}; {advice}"
                )

    def _first_and_latest(self) -> list[str]:
        return [line_at(self._text, start) for start in dict.fromkeys([self.start, *self._latest])]

    def note(self, position: int, reason: str) -> None:
        self.fault = self.fault or (position, f"{shown(line_at(self._text, position).strip())} {reason}")

    def last_row_is_whole(self) -> bool:
        """Whether it has a line end, or else ends as the rows above it do."""
        if self.end <= len(self._text):
            return True
        *earlier, last = self._first_and_latest()
        return self._rows.ends_as(last, earlier)

    def _take_rows(self, position: int) -> None:
        """The row at `position`, and the usual ones after it."""
        text, usual = self._text, self._rows.usual.match
        line = line_at(text, position)
        try:
            self._cells += self._rows.cells(line)
        except UnreadableError as error:
            misfit = position > self.start and not self._until and not self._rows.fits(line)
            self.note(position, f"{error}; {_UNTIL}" if misfit else str(error))
        self._latest.append(position)
        position += len(line) + 1
        while len(self._cells) < _CELLS_AT_A_TIME and (match := usual(text, position)):
            self._cells += match.groups()
            self._latest.append(position)
            position = match.end()
        self.end = position
        if len(self._cells) >= _CELLS_AT_A_TIME:
            self._convert()

    def _convert(self) -> None:
        try:
            self._values.append(np.array(self._cells, dtype=np.float64))
        except ValueError:
            self._values.append(np.array(notation.values(self._cells), dtype=np.float64))
        self._cells.clear()

    def _cross_gap(self) -> int | None:
        """Where the table's next row starts, if it has one."""
        text, position = self._text, self.end
        gap: list[str] = []
        previous = line_at(text, self._latest[-1])
        while position < len(text):
            line = line_at(text, position)
            if self._until and self._until.search(line):
                return None
            if self._rows.is_row(line, None if gap else previous):
                return position if not gap or self._goes_on(gap, position) else None
            if not gap and self._rows.may_be_row(line):
                if self._until:
                    return position
                self.note(position, "may be one more row; say with until where the table ends")
            gap.append(line)
            position += len(line) + 1
        if self._until:
            self.note(self._latest[-1], "is the last row, but no line after it has the label of until")
        elif self._gaps.is_page_header(gap):
            self.note(self._latest[-1], "is followed by a page's header and no rows, so the table is cut off")
        elif len(gap) == 1 and position > len(text) and self._rows.may_start_row(gap[0]):
            self.note(self._latest[-1], "is followed by the start of a row, so the table is cut off")
        return None

    def _goes_on(self, gap: list[str], below: int) -> bool:
        if self._until and not self._gaps.has_heading(gap):
            verdict = Verdict.UNCLEAR if self._gaps.has_damaged_row(gap) else Verdict.GOES_ON
        else:
            verdict = self._gaps.verdict(self._first_and_latest(), gap, line_at(self._text, below))
        if verdict is Verdict.UNCLEAR:
            first_text = self.end + len("\n".join(gap)) - len("\n".join(gap).lstrip())
            self.note(
                first_text, "stands between rows that seem to belong together; say with until where they end"
            )
        if verdict is Verdict.SECOND_BLOCK and not self._joins:
            self.note(below, _SECOND_BLOCK)
        if verdict is Verdict.PROBABLY_ENDS or (verdict is Verdict.PROBABLY_GOES_ON and not self._joins):
            self.doubts.setdefault(_DOUBTS[verdict], below)
        if verdict in (Verdict.ENDS, Verdict.PROBABLY_ENDS):
            self.next_row = below
        return self.next_row is None
