"""Finds a table in a file, and gives its columns."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from oemde_client.runner import labels
from oemde_client.runner.folders import STDOUT
from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.reading import output_file
from oemde_client.runner.tabular import first_row, headers, matches
from oemde_client.runner.tabular.fields import Dialect
from oemde_client.runner.tabular.gaps import Gaps, on_any_page
from oemde_client.runner.tabular.rows import Rows, counted
from oemde_client.runner.tabular.scan import Scan, line_at
from oemde_client.runner.text import whole
from oemde_core.arrays import Vector
from oemde_core.checks import shown

_PAGE_HEADER_LINES = 20
_NO_LINE_END = (
    "has no line end, so the table seems cut off; if the program always ends so, set last_line_end = false"
)
_MAY_BE_A_PAGE = (
    'may start a further page, since no id of the rows above its heading comes again; set which = "all" '
    "to join the pages, or give rows to read the last alone"
)
_LIKE_A_ROW = re.compile(r"""[\s"(\[|]*+[-+]?[.,]?[0-9]\S*+(?!\s+[A-Za-z])""")


class Block(NamedTuple):
    columns: dict[str, Vector]
    first_line: int  # counted from 1
    last_line: int
    other_headings: int = 0  # lines with the label whose rows were not read
    doubts: tuple[str, ...] = ()  # where the table's extent is a guess


@dataclass(frozen=True)
class Table:
    """The keys of [tables.NAME], which docs/tables.md describes."""

    columns: Mapping[str, int | str]
    file: str | None = None
    after: str | None = None
    which: int | Literal["first", "last", "all"] = "last"
    regex: str | None = None
    until: str | None = None
    skip: int = 0
    rows: int | None = None
    widths: tuple[int, ...] = ()
    decimal_comma: bool = False
    last_line_end: bool = True

    @property
    def path(self) -> str:
        return self.file or STDOUT

    def read(self, folder: Path) -> Block:
        with output_file(folder, self.file) as path:
            return self.parse(whole(path))

    def parse(self, text: str) -> Block:
        return _Finder(self, text.replace("−", "-").removesuffix("\x1a")).block()


class _Found(NamedTuple):
    scan: Scan
    columns: dict[str, Vector]


def _may_be_pages(earlier: Scan, later: Scan) -> bool:
    """A table that is printed again has the same nodes or names, and a further page has others."""
    if earlier.next_row != later.start:
        return False
    (_, first), (_, other) = next(earlier.fields(), (0, [""])), next(later.fields(), (0, [""]))
    if len(first) < 2 or first[0] == other[0]:
        return False
    above, below = ({fields[0] for _, fields in scan.fields()} for scan in (earlier, later))
    are_ids = all(key.isdecimal() or key[:1].isalpha() for key in above | below)
    return are_ids and len(above) > 1 and above.isdisjoint(below)


class _Finder:
    def __init__(self, table: Table, text: str) -> None:
        self._table = table
        self._text = text
        self._source = table.file or "standard output"
        self._label = re.compile(labels.pattern(table.after)) if table.after else None
        self._until = None
        if table.until is not None:
            self._until = re.compile(labels.pattern(table.until) if table.until.strip() else r"^\s*$")

    def block(self) -> Block:
        table = self._table
        if table.regex:
            block = self._matched(table.regex)
        else:
            block = self._below_headings(table.after) if table.after else self._joined([self._whole_file()])
        for name, column in block.columns.items():
            if table.rows not in (None, len(column)):
                raise UnreadableError(f"it has {counted(len(column), 'row')}, not {table.rows:,}")
            if not np.isfinite(column).all():
                raise UnreadableError(f"the column {name} has a number that is too large for a double")
        return block

    def _matched(self, regex: str) -> Block:
        text, table = self._text, self._table
        columns, start, end = matches.read(text, regex, table.columns, table.decimal_comma, self._source)
        last_line = self._line_number(end - 1)
        if table.last_line_end and text.find("\n", end - 1) < 0:
            raise UnreadableError(f"line {last_line} of {self._source} {_NO_LINE_END}")
        return Block(columns, self._line_number(start), last_line)

    def _joined(self, parts: list[_Found]) -> Block:
        """Raises the first fault of any part."""
        first, last = parts[0].scan, parts[-1].scan
        last_row = self._text.rfind("\n", 0, last.end - 1) + 1
        if self._table.last_line_end and not last.last_row_is_whole():
            last.note(last_row, _NO_LINE_END)
        for scan, _ in parts:
            if scan.fault:
                position, reason = scan.fault
                raise UnreadableError(f"line {self._line_number(position)} of {self._source}, {reason}")
        columns = {
            name: np.concatenate([part.columns[name] for part in parts]) for name in self._table.columns
        }
        guesses = {
            reason: position for scan, _ in reversed(parts) for reason, position in scan.doubts.items()
        }
        doubts = tuple(
            f"line {self._line_number(position)}, {shown(line_at(self._text, position).strip())} {reason}"
            for reason, position in guesses.items()
            if self._table.rows is None
        )
        return Block(columns, self._line_number(first.start), self._line_number(last_row), doubts=doubts)

    def _line_number(self, position: int) -> int:
        return self._text.count("\n", 0, position) + 1

    def _lines(self, position: int) -> Iterator[tuple[int, str]]:
        while position < len(self._text):
            line = line_at(self._text, position)
            yield position, line
            position += len(line) + 1

    def _whole_file(self) -> _Found:
        found = self._read(None)
        position = found.scan.next_row
        if (
            position is not None
            and not self._until
            and len(re.split(r"[\s,;]+", line_at(self._text, position).strip())) > 1
        ):
            found.scan.note(position, "starts a second table; name one with after, or its end with until")
        return found

    def _below_headings(self, label: str) -> Block:
        headings, which = self._headings(label), self._table.which
        if not headings:
            raise UnreadableError(f"the heading {label!r} is not in {self._source}")
        if which == "all":
            return self._joined(self._all(headings))
        found = (
            self._last(headings) if which == "last" else self._nth(headings, 1 if which == "first" else which)
        )
        others = sum(not found.scan.start < position < found.scan.end for position in headings) - 1
        return self._joined([found])._replace(other_headings=others)

    def _all(self, headings: dict[int, str]) -> list[_Found]:
        """A heading among a table's rows is that of a further page, and starts no table."""
        parts: list[_Found] = []
        for position in headings:
            if not parts or position >= parts[-1].scan.end:
                parts.append(self._read(position))
        return parts

    def _nth(self, headings: dict[int, str], number: int) -> _Found:
        count = reached = 0
        for position in headings:
            if position >= reached:
                count += 1
                if count == number:
                    return self._read(position)
                with suppress(UnreadableError):
                    reached = self._read(position).scan.end
        raise UnreadableError(f"which is {number}, but {self._source} has {counted(count, 'such table')}")

    def _last(self, headings: dict[int, str]) -> _Found:
        """The last heading may be that of a table's last page, so the reading starts at its first copy."""
        last = max(headings)
        wording = on_any_page(headings[last])
        reached = 0
        found = None
        for position in [each for each, line in headings.items() if on_any_page(line) == wording][:-1]:
            if position >= reached:
                try:
                    found = self._read(position)
                except UnreadableError:
                    continue
                reached = found.scan.end
                if reached > last:
                    return found
        final = self._read(last)
        if found and self._table.rows is None and _may_be_pages(found.scan, final.scan):
            final.scan.note(final.scan.start, _MAY_BE_A_PAGE)
        return final

    def _headings(self, label: str) -> dict[int, str]:
        """The lines with the label, by where they start. A search for one of its words is much the faster."""
        assert self._label
        headings = {}
        word = max(label.split(), key=len)
        position = 0
        while (found := self._text.find(word, position)) >= 0:
            start = self._text.rfind("\n", 0, found) + 1
            line = line_at(self._text, start)
            if self._label.search(line):
                headings[start] = line
            position = start + len(line)
        return headings

    def _read(self, heading_at: int | None) -> _Found:
        table = self._table
        heading = None if heading_at is None else line_at(self._text, heading_at)
        above = [] if heading is None else [heading]
        lines = self._lines(0 if heading_at is None else heading_at + len(above[0]) + 1)
        above += [line for _, line in islice(lines, table.skip)]
        start, dialect, between = self._first_row(lines, above)
        first = line_at(self._text, start)
        positions = {
            name: column - 1
            if isinstance(column, int)
            else headers.position(column, above + between, dialect, first)
            for name, column in table.columns.items()
        }
        wanted = sorted(set(positions.values()))
        rows = Rows(dialect, first, wanted)
        gaps = Gaps(rows, [*self._page_header(heading_at or 0), *above, *between], heading, self._label)
        scan = Scan(self._text, start, rows, gaps, self._until, table.which == "all" or bool(table.rows))
        if between and first_row.may_be_lost_row(above + between, rows, first):
            scan.note(start - len(between[-1]) - 1, "is not a whole row; if it is a title, pass it with skip")
        if between and first_row.may_have_decimal_comma(first, between[-1], dialect):
            scan.note(start, "has one heading; set decimal_comma = true, or pass a title with skip")
        if heading is not None and (line := headers.stranger(heading, between, dialect, first)):
            skip = table.skip + len(between)
            scan.note(
                self._text.rfind(line, 0, start),
                f"stands above the first row, so the table seems empty; if not, set skip = {skip}",
            )
        values = scan.run().reshape(-1, len(wanted))
        if first_row.may_hide_columns(first, between, rows) and all(
            first_row.has_overflow(fields) for _, fields in scan.fields()
        ):
            scan.note(start, "and all other rows have asterisks, which may fill several columns; give widths")
        return _Found(scan, {name: values[:, wanted.index(index)] for name, index in positions.items()})

    def _first_row(
        self, lines: Iterator[tuple[int, str]], above: list[str]
    ) -> tuple[int, Dialect, list[str]]:
        """Where the rows start, their dialect, and the lines that were passed on the way."""
        between: list[str] = []
        comma, widths = self._table.decimal_comma, self._table.widths
        for position, line in lines:
            if self._label and self._label.search(line):
                break
            if self._until and line.strip() and self._until.search(line):
                break
            nearest = [*above, *between[-3:]]
            if dialect := first_row.dialect_if_row(self._text, position, nearest, comma, widths):
                return position, dialect, between
            between.append(line)
        place = f"below {shown(above[0].strip())} in" if self._label else "in"
        hint = ""
        if not comma and re.search(r"[0-9],[0-9]", "".join(between[-5:])):
            hint = "; for decimal commas, set decimal_comma = true"
        elif re.search(r"[0-9]\.[0-9]+\.[0-9]", "".join(between[-5:])):
            hint = "; to part numbers that touch, give widths"
        raise UnreadableError(f"there are no rows of numbers {place} {self._source}{hint}")

    def _page_header(self, heading_at: int) -> list[str]:
        """The text above a heading, back to the previous row of numbers."""
        lines = self._text[max(heading_at - first_row.SAMPLE, 0) : heading_at].split("\n")[
            -_PAGE_HEADER_LINES:
        ]
        rows = [index for index, line in enumerate(lines) if _LIKE_A_ROW.match(line)]
        return lines[rows[-1] + 1 :] if rows else lines
