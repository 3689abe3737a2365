"""Finds a column whose rows are in different units, as `950 mV` above `1.2 V`."""

import re
from collections.abc import Iterable, Sequence

_PREFIX = "(?:[fpnuµμmckKMGT]|[mM]eg)?"
# Only units of one quantity are compared, since a lone letter is more often a flag or a chemical element.
_QUANTITIES = [
    *(f"{_PREFIX}{unit}" for unit in ("V", "A", "W", "F", "H", "Hz", "B", "[lL]", "(?:[oO]hms?|Ω)")),
    f"{_PREFIX}m|in|ft",
    f"{_PREFIX}s(?:ec)?|min|hr?",
    f"{_PREFIX}g|lb",
    f"{_PREFIX}N|lbf|kip",
    f"{_PREFIX}(?:Pa|bar)|psi|ksi|atm",
    f"{_PREFIX}(?:J|eV|Wh|cal|Nm)",
    f"{_PREFIX}rad|deg|°",
    "K|(?:°|deg)[CF]",
]
_UNITS = [re.compile(rf"(?:{each})(?P<rest>[/*·^²³]\S*|[23]?)") for each in _QUANTITIES]


def quantity(word: str) -> tuple[int, str] | None:
    """What is the same for all units that measure one thing."""
    matches = (unit.fullmatch(word) for unit in _UNITS)
    return next(((index, match["rest"]) for index, match in enumerate(matches) if match), None)


def first_change(rows: Iterable[tuple[int, Sequence[str]]], column: int) -> tuple[int, str, str] | None:
    """Of rows given as their places and fields: where the word after a column changes, from and to what."""
    seen: set[str] = set()
    first: dict[tuple[int, str], str] = {}
    for place, fields in rows:
        if column + 1 < len(fields) and (word := fields[column + 1]) not in seen:
            seen.add(word)
            if (kind := quantity(word)) and first.setdefault(kind, word) != word:
                return place, first[kind], word
    return None
