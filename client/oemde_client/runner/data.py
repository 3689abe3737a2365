"""A study's measured data, which are read once, beside the study file."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from oemde_client.runner import text
from oemde_client.runner.schema import DataTable
from oemde_client.tables import measurements
from oemde_core import InvalidInputError, checks
from oemde_core.arrays import Vector

_GAPS_SHOWN = 5
# The reader's messages name the flags of `oemde import`.
_KEYS = {
    r"--decimal \. or --decimal ,": "decimal_comma = false or true",
    r"--decimal '\.'": "decimal_comma = false",
    r"--decimal ','": "decimal_comma = true",
    r"--encoding cp1252": 'encoding = "cp1252"',
    r"--encoding": "the key encoding",
}


def read(
    tables: Mapping[str, DataTable], used: Iterable[str], home: Path, note: Callable[[str], None]
) -> dict[str, Vector]:
    """Those columns that the formulas name in `used`, by place. NaN marks a gap."""
    columns, names = {}, [name.partition(".") for name in dict.fromkeys(used)]
    for name, table in tables.items():
        place = f"data.{name}"
        if "." in checks.label("a table's name", name):
            raise InvalidInputError(f"{place}: the name cannot have a dot, which parts it from a column's")
        wanted = [column for owner, dot, column in names if owner == name and dot]
        if not wanted:
            note(f"{place} is not read, since no formula names a column of it, such as {name}.y")
            continue
        found = _measurements(place, table, {c: table.columns.get(c, c) for c in wanted}, home)
        if found.units:
            note(f"{place}: {found.units} in {table.file} is taken for a row of units; no value is converted")
        for column, numbers in found.columns.items():
            columns[f"{place}.{column}"] = numbers
            if gaps := [found.places[row] for row in np.flatnonzero(np.isnan(numbers))]:
                listed = ", ".join(gaps[:_GAPS_SHOWN]) + (" and more" if gaps[_GAPS_SHOWN:] else "")
                note(
                    f"{place}: {len(gaps):,} of {len(numbers):,} rows have no {column}, and the formulas "
                    f"that use it leave them out ({table.file}, {listed})"
                )
    return columns


def _measurements(
    place: str, table: DataTable, headings: Mapping[str, str], home: Path
) -> measurements.Measurements:
    path = home / os.path.expanduser(table.file)
    decimal = None if table.decimal_comma is None else "," if table.decimal_comma else "."
    try:
        return measurements.read(text.read_bytes(path), headings, decimal, table.encoding)
    except OSError as error:
        near = os.listdir(path.parent) if os.path.isdir(path.parent) and not os.path.exists(path) else []
        raise InvalidInputError(
            f"{place}: cannot read {path}: {error.strerror}{checks.suggestion(path.name, near)}"
        ) from None
    except InvalidInputError as error:
        message = str(error)
        for flag, key in _KEYS.items():
            message = re.sub(flag, key, message)
        raise InvalidInputError(f"{place}: {table.file}: {message}") from None


def described(column: Vector) -> str:
    """What a session keeps of a column: enough to tell that it has changed, in whatever form it is saved."""
    digest = hashlib.sha256(repr((column + 0.0).tolist()).encode()).hexdigest()
    return f"{len(column)} measured rows with the digest {digest[:16]}"
