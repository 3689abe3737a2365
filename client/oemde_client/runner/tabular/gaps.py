"""Decides whether a table goes on after lines that are not rows, such as a page's header."""

import re
from enum import Enum, auto
from itertools import pairwise

from oemde_client import notation
from oemde_client.runner.tabular.fields import NUMBER
from oemde_client.runner.tabular.headers import COMMENT, RULE
from oemde_client.runner.tabular.rows import Rows

_PAGE = re.compile(r"\f|\bpage\W*\d+(?:\s*(?:of|/)\s*\d+)?|\W*\bcont(?:inued|'?d|\.)\W*", re.IGNORECASE)
_CLOCK = re.compile(r"\d+:\d\d:\d\d")
_WARNING = re.compile(r"\W*(?:warning|note|info)\b", re.IGNORECASE)
_ELLIPSIS = re.compile(r"\s*(?:(?:\.{3}|…),?\s*)+")  # for rows that were left out


class Verdict(Enum):
    GOES_ON = auto()
    ENDS = auto()
    UNCLEAR = auto()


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
            return Verdict.GOES_ON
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
            return Verdict.UNCLEAR if fits and suspect else Verdict.ENDS
        if paged or counts_on:
            return Verdict.GOES_ON
        if all(RULE.fullmatch(line) for line in gap):
            return Verdict.UNCLEAR if fits else Verdict.ENDS  # totals, perhaps
        return Verdict.ENDS if headings else Verdict.GOES_ON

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
