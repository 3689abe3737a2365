"""The rows of one table. The first row sets the shape that all the others must have."""

import re
from collections.abc import Sequence

from oemde_client import notation
from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.tabular.fields import EMPTY, NUMBER, WORD, Dialect
from oemde_client.runner.tabular.headers import RULE
from oemde_core.checks import shown

_STARTS_WITH_DIGIT = re.compile(r"\s*[-+]?[.,]?[0-9]")
# A comment, a row of totals, or a line such as "time = 1.5".
_NO_ROW = r"""[ \t]*+[#%!]|[ \t|"]*+(?i:totals?|sum)\b|[^\n0-9]*(?:=|:[ \t])"""
# Among rows that start with a name, these may be names too.
_SUMMARY = r"""[ \t|"]*+(?i:mean|average|avg|median|rms|std|(?:min|max)(?:imum|ima)?)\b"""
_TOTAL_OF = re.compile(r'[ "]*(?:total|sum) +[a-z]', re.IGNORECASE)  # "total pressure" may be no total
# What programs print in place of a number that they do not have.
_NO_VALUE = re.compile(r"n/?a|null|none|missing|undefined|error|failed|diverged|[-?*]*", re.IGNORECASE)
_IDENTIFIER = re.compile(r"[^\W\d][\w.-]*[0-9]")  # as J12, among nodes that others have numbers for
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?")


def starts_with_numbers(fields: list[str], shape: str) -> bool:
    """Whether a line is plainly a row, and not prose such as `3 rows written` or `*** Results ***`."""
    filled = shape.replace(EMPTY, "")
    if all(not field.strip("*") for field, letter in zip(fields, shape, strict=True) if letter == NUMBER):
        return len(filled) > 1 and WORD not in filled
    if not filled.startswith(NUMBER):
        return False
    if WORD not in filled or filled.startswith(NUMBER * 2):
        return True
    if filled.count(NUMBER) > 1:
        return filled.count(NUMBER) >= filled.count(WORD)
    return bool(re.search(r"[.,][0-9]+[eEdD]|^[-+]?[0-9]*[.,][0-9]", fields[shape.index(NUMBER)]))


def starts_with_a_name(line: str, shape: str) -> bool:
    """Whether a line may be a row such as `pump2  1.5  2.5`."""
    return shape.startswith(WORD) and NUMBER in shape and not re.match(_NO_ROW, line)


def is_identifier(field: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(field))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class Rows:
    """`wanted` has the positions of the columns to read, rising from 0."""

    def __init__(self, dialect: Dialect, first: str, wanted: Sequence[int]) -> None:
        self.dialect = dialect
        self.wanted = wanted
        self._quote = '"' if re.search(f'"{dialect.number}"', first) else ""
        self._shape = dialect.shape(dialect.fields(first))
        self._named = self._shape.startswith(WORD)
        self._no_row = _NO_ROW if self._named else f"{_NO_ROW}|{_SUMMARY}"
        self._reach = max(wanted[-1] + 1, self._shape.find(NUMBER) + 1)
        self._width = self._numeric_width(self._shape)
        self.numbers = self._shape.count(NUMBER)
        # Most rows match this, and need no other work. Its groups are the wanted cells.
        self.usual = re.compile(f"(?!{self._no_row}){self._usual_row()}")

    def _numeric_width(self, shape: str) -> int:
        """The number of fields up to the last one wanted, and the numbers that follow it."""
        return len(shape) - len(shape[self._reach :].lstrip(NUMBER))

    def _usual_row(self) -> str:
        dialect = self.dialect
        if dialect.widths or any(self._shape[index : index + 1] != NUMBER for index in self.wanted):
            return "(?!)"
        if dialect.separator:
            other = f'(?:"[^"\n]*+"|[^"{dialect.separator}\n]*+)'
            padding = " *+" if dialect.separator == "\t" else "[ \t]*+"
            cells = [
                f"{padding}{self._quote}({dialect.number}){self._quote}{padding}"
                if index in self.wanted
                else other
                for index in range(len(self._shape))
            ]
            return dialect.separator.join(cells) + "\n"
        cells = []
        for index, letter in enumerate(self._shape[: self._width]):
            cell = dialect.spaced_number if letter == NUMBER else dialect.spaced_word
            cells.append(f"{dialect.blank}*+" + (f"({cell})" if index in self.wanted else cell))
        return "".join(cells) + f"{dialect.blank}*+(?:{dialect.spaced_word}[^\n]*+)?\n"

    def is_row(self, line: str, previous: str | None) -> bool:
        """Whether a line is meant as a row, sound or not. `previous` is the row straight above it, if any."""
        fields = self.dialect.fields(line)
        shape = self.dialect.shape(fields)
        if starts_with_numbers(fields, shape) or (previous is not None and self.has_no_values(line)):
            return True
        if self._named:
            return NUMBER in shape[: self._shape.index(NUMBER) + 1] and starts_with_a_name(line, shape)
        if re.match(self._no_row, line):
            return False
        if self.dialect.separator and len(shape) == len(self._shape):
            return NUMBER in shape if previous else shape.startswith(NUMBER)
        if previous is None:
            return False
        if self.numbers > 1 and shape[1:] == self._shape[1:] and is_identifier(fields[0]):
            return True
        if not line.strip().strip("*"):
            # A rule, or a row whose fields have all overflowed.
            return "**" in line and (self.numbers == 1 or len(line.rstrip()) == len(previous.rstrip()))
        return bool(_STARTS_WITH_DIGIT.match(line)) and (NUMBER in shape or len(shape) <= len(self._shape))

    def has_no_values(self, line: str) -> bool:
        """Whether it is a row with marks such as NA where the others have numbers."""
        fields = self.dialect.fields(line)
        if len(fields) != len(self._shape) or RULE.fullmatch(line) or re.match(_NO_ROW, line):
            return False
        cells = [field for field, letter in zip(fields, self._shape, strict=True) if letter == NUMBER]
        others = [cell for cell in cells if not _NO_VALUE.fullmatch(cell)]
        return len(others) < len(cells) and WORD not in self.dialect.shape(others)

    def may_be_row(self, line: str) -> bool:
        """Whether it has a row's numbers after a name of another form, and is no summary of the rows."""
        shape = self.dialect.shape(self.dialect.fields(line))
        if self._named and shape == self._shape and _TOTAL_OF.match(line):
            return True
        if re.match(f"{_NO_ROW}|{_SUMMARY}", line):
            return False
        numbers = self._shape[1:].lstrip(WORD)
        return numbers.count(NUMBER) > 1 and shape.startswith(WORD) and shape.lstrip(WORD) == numbers

    def may_start_row(self, text: str) -> bool:
        return not text.strip(' \t-+."([|') or (self._named and len(self.dialect.fields(text)) == 1)

    def ends_as(self, line: str, earlier: Sequence[str]) -> bool:
        """Whether a row's last field is printed as in all these rows, so that no part of it is missing."""
        forms = set()
        for row in (line, *earlier):
            fields = self.dialect.fields(row)
            last = fields[-1]
            if self.dialect.is_number(last):
                last = re.sub("[-+]", "+", last.lstrip("-+").lstrip("0123456789"))
            forms.add((len(fields), re.sub("[0-9]", "0", last)))
        return bool(earlier) and len(forms) == 1 and bool(forms.pop()[1])

    def fits(self, line: str) -> bool:
        shape = self.dialect.shape(self.dialect.fields(line))
        if self.dialect.widths:
            return True
        if self.dialect.separator:
            return len(shape) > self._shape.rfind(NUMBER) and NUMBER not in shape[len(self._shape) :]
        # A word that only some rows have, after the wanted columns, does no harm.
        return self._numeric_width(shape) == self._width or (
            shape[: self._reach] == self._shape[: self._reach] and shape.count(NUMBER) == self.numbers
        )

    def cells(self, line: str) -> list[str]:
        """The wanted cells of a row."""
        fields = self.dialect.fields(line)
        empty = re.search(r"\|\s+\|", line)
        if empty and len(self.dialect.fields(line[: empty.start()])) <= self.wanted[-1]:
            raise UnreadableError("has an empty cell, so its columns cannot be counted; read it with regex")
        for index in self.wanted:
            if index >= len(fields):
                raise UnreadableError(f"has {counted(len(fields), 'field')}, and so no column {index + 1}")
            if not self.dialect.is_number(fields[index]):
                raise UnreadableError(f"has {self._fault(fields[index])} in column {index + 1}")
        if not self.fits(line):
            numbers = counted(self.dialect.shape(fields).count(NUMBER), "number")
            raise UnreadableError(f"has {numbers} where the first row has {self.numbers}")
        if self.dialect.widths and len(line) < sum(self.dialect.widths[: self.wanted[-1] + 1]):
            raise UnreadableError(f"ends inside column {self.wanted[-1] + 1}")
        return [fields[index] for index in self.wanted]

    def _fault(self, field: str) -> str:
        if not field:
            return "nothing"
        if field.startswith("**"):
            return f"{shown(field)}, a number too wide for its Fortran format,"
        if self.dialect.shape([field]) == NUMBER:
            return f"{shown(field)}, which is not a finite number,"
        if _DECIMAL_COMMA.fullmatch(field):
            return f"{shown(field)} (for a decimal comma, set decimal_comma = true)"
        if self.dialect.decimal_comma and "." in field:
            return f"{shown(field)}, with a point among decimal commas,"
        if re.fullmatch(f"[-+]?{notation.short_exponent()}", field):
            return f"{shown(field)} (for Nastran's form of an exponent, give widths)"
        if field.count(".") > 1:
            return f"{shown(field)} (to part numbers that touch, give widths)"
        return f"{shown(field)}, which is not a number,"
