"""Values to and from the text of a CSV cell."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

from oemde_client import notation
from oemde_core import InvalidInputError, checks

_GUARD = "'"
_NO_NUMBER = {"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet leaves alone what starts with a letter, but for truth values and dates such as MAR1.
_CONVERTED = re.compile(
    r"(true|false|nan|inf|infinity)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d",
    re.IGNORECASE,
)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_STARTS_AS_NUMBER = re.compile(r"[-−+<>~≈$€£]?\s*[.,]?(?!1\s*/\s*[^\d\s]|10\^)\d")
_SIGNS = str.maketrans("−－＋．，", "--+.,")
_NOTATIONS = {mark: re.compile(notation.number(mark)) for mark in ".,"}
# People group digits, which programs do not. Nobody groups those before an exponent.
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d?\d?(?P<gap>[{other}'’ \xa0\u2009\u202f])\d{{3}}(?:(?P=gap)\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


class Text(str):
    """A cell that is marked as text, so that it stands exactly as it is."""


def written(value: object) -> str:
    """Text that a spreadsheet would run or convert gets an apostrophe before it."""
    if isinstance(value, str):
        plain = value[:1].isalpha() and not value[-1].isspace() and not _CONVERTED.match(value)
        return value if plain else _GUARD + value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, list):  # in brackets, so that a minus sign starts no formula
        return f"[{' '.join(map(repr, value))}]"
    return "" if value is None else repr(value)


def parsed(cell: str) -> str:
    """Undo `written` for text, and trim the rest."""
    return Text(cell[1:]) if cell.startswith(_GUARD) else cell.rstrip("\0").strip()


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().casefold() in _NO_NUMBER)


def listed(text: str) -> list[str]:
    """The items of a list of numbers. A comma parts them only where a space follows, or in brackets."""
    text = text.strip()
    inside = text[1:-1].replace(",", " ") if text.startswith("[") and text.endswith("]") else text
    return [item for item in re.split(r",?\s+|;", inside) if item]


def folded(text: str) -> str:
    """Without the differences that people do not see or mean: case, spacing and invisible characters."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(visible.casefold().replace("_", " ").split())


def readings(text: str) -> dict[str, float]:
    """The number under each decimal mark that makes sense of it. 1,234 has two."""
    text = text.translate(_SIGNS).strip().strip("\u200b\u200e\u200f\ufeff")
    if _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(_NOTATIONS, float(text))
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    found = {}
    for mark, number in _NOTATIONS.items():
        grouped = _GROUPED[mark].fullmatch(text)
        plain = text.replace(grouped["gap"], "") if grouped else text
        if number.fullmatch(plain):
            found[mark] = notation.value(plain)
    return found


def may_be_unit(text: str) -> bool:
    """Whether this is neither a number nor a number with something after it, as 5 mm is and 1/s is not."""
    text = unicodedata.normalize("NFKC", text).strip()
    return not readings(text) and not _STARTS_AS_NUMBER.match(text)


class Numbers:
    """Reads a file's numbers. One such as 1,234 is read as the others show, or refused."""

    def __init__(self, cells: Iterable[object], given: str | None, point_is_usual: bool) -> None:
        self._given, self._point_is_usual = given, point_is_usual
        self._marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, str) and len(found := readings(cell)) == 1:
                self._marks.update(found)

    def read(self, cell: object) -> float:
        if not isinstance(cell, str):
            return checks.number("it", cell)
        found = readings(cell)
        if self._given and found and self._given not in found:
            raise InvalidInputError(f"{checks.shown(cell)} does not fit --decimal {self._given!r}")
        if not found:
            raise InvalidInputError(f"{checks.shown(cell)} is not a number; write one such as -1.5e3")
        if len(set(map(repr, found.values()))) == 1:
            return next(iter(found.values()))
        if self._given or len(self._marks) == 1:
            return found[self._given or next(iter(self._marks))]
        if self._point_is_usual and not self._marks and "." in cell:
            return found["."]
        raise InvalidInputError(
            f"{checks.shown(cell)} may be {found['.']:g} or {found[',']:g}; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
