"""Turns a study file's readings, tables and formulas into its outputs."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

from oemde_client.runner import data
from oemde_client.runner.outputs import Outputs
from oemde_client.runner.reading import Reading
from oemde_client.runner.schema import ColumnsTable, ReadingTable, StudyFile
from oemde_client.runner.tabular import Table
from oemde_core import InvalidInputError, checks
from oemde_core.definitions import sheet_of
from oemde_core.formulas import fingerprints, names_in
from oemde_core.formulas.sheet import FORMULA_MARK, OBJECTIVE, Sheet, residuals_place
from oemde_core.problem import Problem

_log = logging.getLogger("oemde.client")


def outputs(file: StudyFile, problem: Problem, home: Path) -> Outputs:
    """Reads the measured data, and refuses every mistake in a formula that shows without a run."""
    comma = bool(file.simulation and file.simulation.decimal_comma)
    given: dict[str, ReadingTable] = {f"objectives.{name}": table for name, table in file.objectives.items()}
    if not (file.objectives or file.objective.residuals):
        given[OBJECTIVE] = file.objective
    given |= {f"constraints.{name}": table for name, table in file.constraints.items()}
    given |= {f"metrics.{name}": table for name, table in file.metrics.items()}
    readings = {place: _reading(table, comma) for place, table in given.items() if table.formula is None}
    tables = {name: _table(table, comma) for name, table in file.tables.items()}

    definitions = {}
    for name, table in tables.items():
        if "." in checks.label("a table's name", name):
            raise InvalidInputError(
                f"tables.{name}: the name cannot have a dot, which parts it from a column's"
            )
        for column, position in table.columns.items():
            checks.label(f"tables.{name}: a column's name", column)
            definitions[f"tables.{name}.{column}"] = _described(table, columns=position)
    for name, formula in file.derived.items():
        if checks.label("a derived value's name", name) in file.parameters:
            raise InvalidInputError(f"derived.{name} is a parameter too; rename one of them")
        if "`" in name:
            raise InvalidInputError(f"derived.{name}: a name cannot have a backquote")
        definitions[f"derived.{name}"] = FORMULA_MARK + formula
    for place, output in given.items():
        is_read = output.formula is None
        definitions[place] = _described(readings[place]) if is_read else f"{FORMULA_MARK}{output.formula}"
    if file.objectives:
        definitions[OBJECTIVE] = f"{FORMULA_MARK}`{next(iter(file.objectives))}`"
    for index, formula in enumerate(file.objective.residuals or ()):
        definitions[residuals_place(index)] = FORMULA_MARK + formula
    for name in file.data.keys() & tables.keys():
        raise InvalidInputError(f"data.{name} is among the tables too; rename one of them")
    measured = data.read(file.data, _names_used(definitions), home, partial(_log.warning, "%s"))
    definitions |= {place: data.described(column) for place, column in measured.items()}
    if file.objective.residuals:
        draft = sheet_of(problem.space, definitions, problem.constraints)
        definitions[OBJECTIVE] = draft.sum_of_squares()
    sheet = sheet_of(problem.space, definitions, problem.constraints)
    for name in file.objectives.keys() & file.constraints.keys():
        prints = fingerprints.of_sheet(sheet)
        if prints[f"objectives.{name}"] != prints[f"constraints.{name}"]:
            raise InvalidInputError(
                f"constraints.{name} has an objective's name, but another value. Rename it; "
                f'or to limit the objective, write formula = "{name}"'
            )
    return Outputs(sheet, readings, tables, measured)


def _names_used(definitions: Mapping[str, str]) -> Iterator[str]:
    for definition in definitions.values():
        if definition.startswith(FORMULA_MARK):
            with suppress(InvalidInputError):  # the sheet says what is wrong, and where
                yield from names_in(definition.removeprefix(FORMULA_MARK))


def recorded(sheet: Sheet, placeholders: Iterable[str]) -> dict[str, str]:
    """What a session keeps. `placeholders` names the derived values that the simulator is given."""
    return sheet.definitions | {f"placeholders.{name}": f"{FORMULA_MARK}`{name}`" for name in placeholders}


def _reading(given: ReadingTable, decimal_comma: bool) -> Reading:
    comma = decimal_comma if given.decimal_comma is None else given.decimal_comma
    return Reading(given.after, given.regex, given.json_path, given.file, comma)


def _table(given: ColumnsTable, decimal_comma: bool) -> Table:
    keys = given.model_dump(exclude_none=True)
    keys.setdefault("decimal_comma", decimal_comma)
    keys["widths"] = tuple(given.widths)
    return Table(**keys)


def _described(where: Reading | Table, **replaced: Any) -> str:
    """Sessions store this, so keys that have their default are left out: a later release may add some."""
    keys = {
        field.name: getattr(where, field.name)
        for field in fields(where)
        if field.default is MISSING or getattr(where, field.name) != field.default
    }
    return json.dumps(keys | replaced, sort_keys=True, ensure_ascii=False)
