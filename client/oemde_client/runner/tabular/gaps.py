"""Decides whether a table goes on after lines that are not rows, such as a page's header."""

import math
import re
from enum import Enum, auto
from itertools import pairwise

from oemde_client import notation
from oemde_client.runner.tabular.fields import NUMBER
from oemde_client.runner.tabular.headers import COMMENT, RULE, is_header, resembles
from oemde_client.runner.tabular.rows import Rows

_PAGE = re.compile(r"\f|\bpage\W*\d+(?:\s*(?:of|/)\s*\d+)?|\W*\bcont(?:inued|'?d|\.)\W*", re.IGNORECASE)
_CLOCK = re.compile(r"\d+:\d\d:\d\d")
_WARNING = re.compile(r"\W*(?:warning|note|info)\b", re.IGNORECASE)
_ELLIPSIS = re.compile(r"\s*(?:(?:\.{3}|…),?\s*)+")  # for rows that were left out
# Words that a running solver says, and that a table's heading does not.
_MESSAGE = re.compile(
    r"\b(?:warning|error(?::| in\b)|restart(?:ed|ing)|writing|written|saving|saved|retrying|refining"
    r"|remeshing|reducing|switching|cut ?back|failed|diverg\w+|(?:no|not) converg\w+|was|has been|will be)"
    r"(?!\w)|\w\s*(?:\.{3}|!)\s*$",
    re.IGNORECASE,
)


class Verdict(Enum):
    GOES_ON = auto()
    ENDS = auto()
    UNCLEAR = auto()
    SECOND_BLOCK = auto()  # after only blank lines, the rows break their order
    # No rule can tell, so the likelier reading is taken, and `--check` shows the place.
    PROBABLY_GOES_ON = auto()
    PROBABLY_ENDS = auto()


def on_any_page(line: str) -> str:
    """A line without what changes from one page's header to the next."""
    return " ".join(_CLOCK.sub("", _PAGE.sub(" ", line)).split())


class Gaps:
    """`header` has the lines of text above the first row, and `heading` the one with the table's label."""

    def __init__(self, rows: Rows, header: list[str], heading: str | None, label: re.Pattern[str] | None):
        self._rows = rows
        self._header = [on_any_page(line) for line in header if not RULE.fullmatch(line)]
        self._heading = heading and on_any_page(heading)
        self._label = label

    def has_heading(self, gap: list[str]) -> bool:
        return any(self._label.search(line) for line in gap) if self._label else False

    def has_damaged_row(self, gap: list[str]) -> bool:
        dialect, least = self._rows.dialect, max(self._rows.numbers - 1, 2)
        shapes = [dialect.shape(dialect.fields(line)) for line in self._foreign(gap)]
        return any(
            shape.count(NUMBER) >= max(least, len(shape) / 2) or (shape[:1] == NUMBER and len(shape) <= least)
            for shape in shapes
        )

    def is_page_header(self, gap: list[str]) -> bool:
        return not self._foreign(gap) and any(on_any_page(line) in self._header[-1:] for line in gap)

    def _foreign(self, gap: list[str]) -> list[str]:
        """The lines that cannot be explained as a page's header or an aside."""
        return [
            line
            for line in gap
            if not (RULE.fullmatch(on_any_page(line)) or on_any_page(line) in self._header)
            and not (_PAGE.search(line.replace("\f", "")) or _WARNING.match(line))
            and not (self._label is None and COMMENT.match(line))
        ]

    def verdict(self, above: list[str], gap: list[str], below: str) -> Verdict:
        """`above` has the table's first row and its last few, and `below` is the row after the gap."""
        dialect = self._rows.dialect
        fits = self._rows.fits(below)
        if not fits and len(dialect.fields(below)) == 1 and not self.is_page_header(gap):
            return Verdict.ENDS  # a lone number, such as the objective
        if not any(line.strip() for line in gap):
            return self._after_blank_lines(above, below)
        if any(_ELLIPSIS.fullmatch(line) for line in gap):
            return Verdict.UNCLEAR
        starts_again, counts_on = self._order(above, below)
        paged = any(_PAGE.search(line) for line in gap)
        headings = {on_any_page(line) for line in gap if self.has_heading([line])}
        if starts_again or headings - {self._heading}:
            return Verdict.ENDS
        if self._foreign(gap):
            unbroken = all(line.strip() for line in gap)
            # One row shows no order, as in a log that has a message after every step.
            in_order = counts_on or (len(above) == 1 and self._rows.numbers > 1)
            damaged = self.has_damaged_row(gap if unbroken else gap[-1:])
            suspect = (in_order and (paged or unbroken)) or damaged
            if not fits:
                return Verdict.ENDS
            return Verdict.UNCLEAR if suspect else self._after_text(above, gap, below)
        if paged or counts_on:
            return Verdict.GOES_ON
        if all(RULE.fullmatch(line) for line in gap):
            return Verdict.UNCLEAR if fits else Verdict.ENDS  # totals, perhaps
        return Verdict.ENDS if headings else Verdict.GOES_ON

    def _after_text(self, above: list[str], gap: list[str], below: str) -> Verdict:
        """The text is a message among the rows, or the heading of a table that has as many columns."""
        foreign = self._foreign(gap)
        if self.has_heading(gap):
            return Verdict.ENDS
        if self._heading and any(resembles(line, self._heading, share=1 / 3) for line in foreign):
            return Verdict.ENDS
        last_paragraph = re.split(r"\n\s*\n", "\n".join(gap).strip())[-1].split("\n")
        has_header = is_header(foreign[-1], self._rows.dialect, below)
        if _MESSAGE.search(foreign[-1]) or (not has_header and any(map(_MESSAGE.search, last_paragraph))):
            return Verdict.UNCLEAR
        keys = self._first_numbers([*above, below])[-3:]
        keeps_step = len(set(keys)) == 3 and math.isclose(keys[2] - keys[1], keys[1] - keys[0], rel_tol=1e-3)
        if keeps_step and not has_header:
            return Verdict.UNCLEAR
        return Verdict.PROBABLY_ENDS if self._is_printed_alike(above, below) else Verdict.ENDS

    def _is_printed_alike(self, above: list[str], below: str) -> bool:
        """Whether most fields have a decimal mark and an exponent just where some row above has them."""
        forms = (
            [re.sub("[-+0-9]", "", field) for field in self._rows.dialect.fields(line)]
            for line in (*above, below)
        )
        alike = [column[-1] in column[:-1] for column in zip(*forms, strict=False)]
        return sum(alike) >= len(alike) / 2

    def _after_blank_lines(self, above: list[str], below: str) -> Verdict:
        """They part the groups of one table, or the table from other numbers."""
        *rows, row = map(self._rows.dialect.fields, [*above, below])
        starts_again, counts_on = self._order(above, below)
        keys = self._first_numbers([*above, below])
        is_numbered = len(keys) > 2 and all(each[0].isdecimal() for each in rows) and keys[-2] - keys[-3] == 1
        if is_numbered and not row[0].isdecimal():
            return Verdict.SECOND_BLOCK
        # In a grid, one column holds still through a group, and moves on with the next.
        is_grid = any(
            len(set(column[-3:-1])) == 1 and column[-1] != column[-2]
            for column in zip(*rows, row, strict=False)
        )
        if counts_on or (is_grid and len(rows) > 1 and starts_again):
            return Verdict.GOES_ON
        is_repeat = starts_again and len(keys) > 2 and not is_grid
        return Verdict.SECOND_BLOCK if is_repeat else Verdict.PROBABLY_GOES_ON

    def _first_numbers(self, lines: list[str]) -> list[float]:
        """The first field of each, if these are numbers and not the rows' only ones."""
        dialect = self._rows.dialect
        keys = [dialect.fields(line)[0] for line in lines]
        return notation.values(keys) if self._rows.numbers > 1 and all(map(dialect.is_number, keys)) else []

    def _order(self, above: list[str], below: str) -> tuple[bool, bool]:
        """Whether the rows start again, and whether they count on, by the first column that varies."""
        dialect = self._rows.dialect
        columns = list(zip(*map(dialect.fields, [*above, below]), strict=False))
        keys = next((column for column in columns if len(set(column[:-1])) > 1), columns[0])
        if keys[-1] == keys[0]:
            return True, False
        if self._rows.numbers == 1 or not all(map(dialect.is_number, keys)):
            return False, False
        values = [notation.value(key) for key in keys]
        counting = len(values) > 2 or (keys[0].isdecimal() and values[1] == values[0] + 1)
        falling = len(values) > 3 and all(earlier > later for earlier, later in pairwise(values))
        return False, falling or (counting and values == sorted(values))
