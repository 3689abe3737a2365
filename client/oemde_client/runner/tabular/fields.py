"""Cuts a line into fields, and tells numbers from words."""

import csv
import re
from functools import cache
from itertools import accumulate, pairwise, takewhile

from oemde_client import notation

NUMBER, WORD, EMPTY = "n", "w", "_"  # the letters of a line's shape, one for each field

_OVERFLOW = r"\*{2,}"  # Fortran's mark for a number that is too wide
_SPREADSHEET_ERROR = r"#(?:[A-ZÄÖÜ/0]{2,8}[!?]|N/A|NV\b)"  # as #DIV/0!, which starts no comment
_UNUSABLE = rf"(?:{notation.NOT_FINITE}[\w#]*(?:\(\w*\))?|{_OVERFLOW}|{_SPREADSHEET_ERROR})"
_COMMA_BETWEEN_DIGITS = re.compile(r"[0-9],[0-9]")
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9eEdD])")


class Dialect:
    """How the fields of a table are parted: by `separator`, at fixed `widths`, or else by blanks."""

    def __init__(self, separator: str, decimal_comma: bool, widths: tuple[int, ...] = ()) -> None:
        self.separator = separator
        self.decimal_comma = decimal_comma
        self.widths = widths
        mark = "," if decimal_comma else "."
        point = re.escape(mark)
        # Fortran fills a field to its edge, so that the next number follows at once: 1.0E+002.0E+00.
        touching = rf"[-+]?[0-9]?{point}[0-9]++[eEdD][-+][0-9]{{2}}(?=[0-9]?{point}[0-9]+[eEdD])"
        # Brackets stand around vectors, and a comma between the parts of a complex number.
        blanks = r" \t\f\xa0|()\[\]" + ("" if decimal_comma else ",")
        ends = rf"(?=[{blanks}\n]|$|[-+][0-9]*{point}|\*\*)"
        plain = "" if decimal_comma else r"(?![-+]?[0-9]++,[0-9])"
        self.blank = f"[{blanks}]"
        self.number = notation.number(mark)
        if widths:
            self.number = f"(?:{self.number}|[-+]?{notation.short_exponent(mark)})"
        # What nearly every number is. Trying it first changes no result, and saves time.
        ordinary = rf"-?+[0-9]++(?:{point}[0-9]++)?+(?:[eE][-+][0-9]++)?+(?=[ \t\n])"
        self.spaced_number = rf"(?>{ordinary}|{plain}{self.number}{ends}|{touching})"
        self.spaced_value = rf"(?>{self.spaced_number}|{_UNUSABLE}{ends}|{_OVERFLOW})"
        self.spaced_word = rf"(?!{self.spaced_value}|{self.blank})[^\s|]++"
        self._field = re.compile(f"{self.spaced_value}|{self.spaced_word}")
        self.is_number = re.compile(self.number).fullmatch
        self._is_value = re.compile(f"{self.number}|{_UNUSABLE}").fullmatch

    def fields(self, line: str) -> list[str]:
        if self.widths:
            return [line[start:end].strip() for start, end in self.spans(line)]
        if self.separator:
            return delimited(line, self.separator)
        return self._field.findall(line)

    def spans(self, line: str) -> list[tuple[int, int]]:
        """Where the fields stand, in a table with no separator."""
        if self.widths:
            return list(pairwise(accumulate(self.widths, initial=0)))
        return [match.span() for match in self._field.finditer(line)]

    def shape(self, fields: list[str]) -> str:
        """NaN and a field of asterisks count as numbers here, since they stand in a number's place."""
        return "".join(NUMBER if self._is_value(field) else WORD if field else EMPTY for field in fields)


_dialect = cache(Dialect)


def delimited(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\f")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def dialect_of(
    line: str, header: str, following: str, decimal_comma: bool, widths: tuple[int, ...]
) -> Dialect:
    """The dialect of a table that would start with this line. `following` is a sample of its text."""
    if widths:
        return _dialect("", decimal_comma, widths)
    if ";" in line:
        # 1,500 alone may be a thousand and a half.
        comma = decimal_comma or bool(_COMMA_BETWEEN_DIGITS.search(_THOUSANDS.sub("", following)))
        if _parts_numbers(line, semicolons := _dialect(";", comma)) or _THOUSANDS.search(line):
            return semicolons
    if "," in line and (not decimal_comma or '"' in line):
        commas = _dialect(",", decimal_comma)
        if _parts_numbers(line, commas):
            return commas
    blanks = _dialect("", decimal_comma)
    if "\t" in line and _parts_numbers(line, tabs := _dialect("\t", decimal_comma)):
        lines = takewhile(lambda each: each.count("\t") == line.count("\t"), following.split("\n"))
        cells = [cell for each in lines for cell in each.split("\t")[:-1]]
        # Two tabs may only line a column up. They stand around an empty cell if that has a heading.
        headings = [bool(heading.strip()) for heading in header.split("\t")]
        has_empty_cells = headings == [True] * (line.count("\t") + 1) and "" in map(str.strip, cells)
        if has_empty_cells or any(_is_phrase(cell, blanks) for cell in cells):
            return tabs
    return blanks


def _is_phrase(cell: str, blanks: Dialect) -> bool:
    """Whether it is a label such as `ramp up` or `pump 2`, which blanks would cut into several fields."""
    if " " not in cell.strip():
        return False
    return blanks.shape(blanks.fields(cell)).startswith(WORD)


def _parts_numbers(line: str, dialect: Dialect) -> bool:
    """Whether the separator sets numbers apart, and leaves no two in one field, as it would in `1,5 2,5`."""
    fields = dialect.fields(line)
    blanks = _dialect("", dialect.decimal_comma)
    shapes = [blanks.shape(blanks.fields(field)) for field in fields]
    crowded = any(shape.startswith(NUMBER * 2) for shape in shapes)
    return len(fields) > 1 and NUMBER in dialect.shape(fields) and not crowded
