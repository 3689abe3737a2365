"""Splits CSV or JSON text into records, whatever the separator and whatever stands above the header."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, Protocol

from oemde_client.tables import cells
from oemde_core import InvalidInputError, checks

_SEPARATORS = ",;\t| "
_REMARKS = ("#", "//", "```")
_REMARK = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$)|//")  # a spreadsheet's #N/A is none
# White space and whole lines of remarks, which may stand between JSON objects.
_GAP = re.compile(r"(?:[\s\ufeff]|(?:#|//|```)[^\r\n]*)*+")
_HEADER_ROWS = 200  # how far down the header is looked for
_LONGEST_CELL = 2**22  # it may hold a result's residuals


class Layout(Protocol):
    """Which columns are wanted."""

    def likeness(self, row: Sequence[str]) -> int:
        """How much a row looks like the header."""

    def match(self, header: Sequence[str], *, complete: bool = True) -> dict[str, int]:
        """The position of each role that is there."""


class Record(NamedTuple):
    place: str
    cells: dict[str, Any]  # by role
    fault: str = ""  # with one, `cells` may be short or in the wrong roles
    is_remark: bool = False  # it starts as a comment does, and has too many cells to be surely one


class Table(NamedTuple):
    records: list[Record]
    roles: set[str]
    unused: list[str]
    point_is_usual: bool  # whether 1.234 is no thousand, with nothing else to go by
    may_have_units: bool  # whether the first record stands below a header


def split(text: str, layout: Layout) -> Table:
    if not text.strip():
        raise InvalidInputError("it is empty")
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    is_json = re.match(_GAP.pattern + r'(\[\s*)?\{\s*"', text)
    return _from_json(text, layout) if is_json else _from_csv(text, layout)


def _from_csv(text: str, layout: Layout) -> Table:
    lines = list(io.StringIO(text, newline=""))
    headers = [header for separator in _SEPARATORS for header in _headers(lines, separator)]
    _, start, separator, header = max(headers, key=lambda h: (layout.likeness(h[3]), -h[0]))
    if not layout.likeness(header):
        _, start, separator, header = max(headers, key=lambda h: (h[2] != " ", len(h[3]), -h[0]))
    with checks.within(f"line {start}"):
        found = layout.match(header)
    # Empty cells at the end may be left off; but where a number is, the row may as well have slipped.
    least = max(index for role, index in found.items() if role != "failure") + 1
    least = len(header) if separator == " " else least
    records = []
    for number, row in _rows(lines, start, separator):
        comment = len(row) < least and row[:1] and row[0].startswith(_REMARKS)
        if not any(row) and not any(isinstance(cell, cells.Text) for cell in row):
            continue
        if comment or _heading_cells(row, separator) == header:  # joined files repeat it
            continue
        by_role = {role: row[index] for role, index in found.items() if index < len(row)}
        is_remark = bool(_REMARK.match(row[0]))
        if len(row) < least or any(row[len(header) :]):
            shown = checks.shown(lines[number - 1].strip())
            fault = f"{shown} has {len(row)} cells, and the header {len(header)}"
            fix = "fill in or remove the row" if len(row) < least else f"quote cells that hold {separator!r}"
            records.append(Record(f"line {number}", by_role, f"{fault}; {fix}", is_remark))
        else:
            records.append(Record(f"line {number}", by_role, is_remark=is_remark))
    unused = [heading for index, heading in enumerate(header) if heading and index not in found.values()]
    return Table(records, set(found), unused, separator in ", ", may_have_units=True)


def _headers(lines: list[str], separator: str) -> Iterator[tuple[int, int, str, list[str]]]:
    """Each row that may be the header: its first line, its last, the separator and its cells."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    before = 0
    with suppress(csv.Error):
        for row in islice(reader, _HEADER_ROWS):
            yield before + 1, reader.line_num, separator, _heading_cells(_tidy(row, separator), separator)
            before = reader.line_num
    yield len(lines) + 1, 1, separator, []


def _heading_cells(row: list[str], separator: str) -> list[str]:
    """NumPy and gnuplot write the header as a comment."""
    if row and not isinstance(row[0], cells.Text):
        first = row[0].lstrip("\ufeff#").strip().strip('"')
        row = [first, *row[1:]] if first or separator != " " else row[1:]
    while row and not row[-1]:
        row = row[:-1]
    return row


def _rows(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, or a stray quote would swallow the rows after it.
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for row in reader:
            yield number, _tidy(row, separator)
            number = start + reader.line_num + 1
    except csv.Error as error:
        shown = checks.shown(lines[number - 1].strip())
        raise InvalidInputError(f"line {number}: check the quotes in {shown} ({error})") from None


def _tidy(row: list[str], separator: str) -> list[str]:
    return [cells.parsed(cell) for cell in row if cell or separator != " "]


def _from_json(text: str, layout: Layout) -> Table:
    table = Table([], set(), [], point_is_usual=True, may_have_units=False)
    matched: dict[tuple[str, ...], dict[str, int]] = {}
    for place, document in _documents(text):
        try:
            if not isinstance(document, _Object):
                raise InvalidInputError(f"expected an object, got {checks.shown(document)}")
            pairs = list(_flat(document))
            header, row = tuple(key for key, _ in pairs), [cell for _, cell in pairs]
            if header not in matched:
                matched[header] = found = layout.match(header, complete=False)
                table.roles.update(found)
                unused = [h for i, h in enumerate(header) if i not in found.values()]
                table.unused.extend(heading for heading in unused if heading not in table.unused)
            table.records.append(Record(place, {role: row[i] for role, i in matched[header].items()}))
        except InvalidInputError as error:
            table.records.append(Record(place, {}, str(error)))
    return table


class _Object(list[tuple[str, Any]]):
    """A JSON object as pairs, so that a repeated key is seen."""


def _documents(text: str) -> Iterator[tuple[str, object]]:
    """Objects one after another, on a line each or not, or in one list."""
    decoder = json.JSONDecoder(object_pairs_hook=_Object)
    line, counted, end = 1, 0, 0
    while (gap := _GAP.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", counted, gap.end())
        counted = gap.end()
        try:
            document, end = decoder.raw_decode(text, counted)
        except (ValueError, RecursionError) as error:
            raise InvalidInputError(f"line {line}: this is not JSON ({error}); mend or remove it") from None
        if type(document) is list:
            yield from ((f"item {number}", item) for number, item in enumerate(document, 1))
        else:
            yield f"line {line}", document


def _flat(document: _Object) -> Iterator[tuple[str, object]]:
    for key, value in document:
        nested = isinstance(value, _Object) and cells.folded(key) in ("params", "metrics")
        pairs = [(f"{cells.folded(key)}.{name}", v) for name, v in value] if nested else [(key, value)]
        for heading, cell in pairs:
            yield heading, cells.Text(cell) if isinstance(cell, str) else cell
