"""Earlier results from a CSV or JSON file: the right numbers, or an error that says what to mend."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from oemde_client.tables import cells, columns, records
from oemde_client.tables.columns import METRIC, PARAMETER
from oemde_client.tables.decoding import check_decoded, decode
from oemde_client.tables.layout import Layout
from oemde_core import Choice, InvalidInputError, checks, outcomes
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Parameter
from oemde_core.problem import Problem

_FAILED = {"failed", "fail"}
_FAULTS_SHOWN = 10


class Missing(StrEnum):
    """What a row with no value is."""

    FAILED = "failed"
    QUEUE = "queue"  # a point to try first


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a file does not say for itself. Messages name these as `oemde import` does."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the heading of a parameter, metric or value
    decimal: str | None = None
    encoding: str | None = None
    missing: Missing | None = None
    skip_bad: bool = False


class Imported(NamedTuple):
    points: list[tuple[Vector, Outcome | None]]  # with no outcome, a point to try first
    skipped: list[str]  # each row that was left out, and why
    ignored: list[str]  # headings that are neither used nor an export's own


def read(data: bytes, problem: Problem, options: Options | None = None) -> Imported:
    """Every row is checked, so that the caller sends all or nothing."""
    options = options or Options()
    if options.decimal not in (None, ".", ","):
        raise InvalidInputError(f"--decimal takes . or , but got {options.decimal!r}")
    layout = Layout(problem, options.columns)
    table = records.split(decode(data, options.encoding), layout)
    ignored = [
        heading for heading in table.unused if cells.folded(heading).replace(" ", "_") not in columns.OWN
    ]
    result = columns.RESIDUALS if problem.is_fit else "value"
    if problem.objectives:
        leading, *others = (METRIC + name for name in problem.objectives)
        # A column that is only called "value" may hold any quantity, as in another study's export.
        result = "value" if "value" in options.columns else leading
        for role in others if result in table.roles else ():
            if role not in table.roles:
                raise layout.lacking(role, ignored)
    may_lack = options.missing == Missing.QUEUE and result not in options.columns
    if table.roles and result not in table.roles and not (may_lack and "value" not in table.roles):
        raise layout.lacking(result, ignored)
    counted = [record for record in table.records if cells.is_blank(record.cells.get(columns.EXCLUDED))]
    excluded, table = len(table.records) - len(counted), table._replace(records=counted)
    reader = _Reader(problem, layout, table, options)
    first = table.records[0].cells if table.records and table.may_have_units else {}
    units = first if reader.are_units(first) else None
    points, faults = [], []
    notes = [f"{excluded} of the rows, which {columns.EXCLUDED} marks as not counting"] if excluded else []
    for record in table.records:
        if record.cells == units:  # joined files repeat it
            shown = checks.shown([str(cell) for cell in units.values()])
            notes.append(f"{record.place}: {shown} is taken for a row of units; no value is converted")
            continue
        try:
            if record.fault:
                raise InvalidInputError(record.fault)
            points.append((reader.point(record.cells), reader.outcome(record.cells)))
        except InvalidInputError as error:
            faults.append(f"{record.place}: {error}")
    if faults and not (options.skip_bad and points):
        more = [f"and {len(faults) - _FAULTS_SHOWN} more"] if faults[_FAULTS_SHOWN:] else []
        fix = "; mend them, or leave them out with --skip-bad" if points else ""
        summary = (
            f"{len(faults)} of {len(faults) + len(points)} rows cannot be read, so none is imported{fix}"
        )
        raise InvalidInputError("\n  ".join([summary, *faults[:_FAULTS_SHOWN], *more]))
    return Imported(points, notes + faults, ignored)


class _Reader:
    def __init__(self, problem: Problem, layout: Layout, table: records.Table, options: Options) -> None:
        self._problem, self._missing = problem, options.missing
        self._residual_count = 0
        self._parameters = dict(zip(layout.parameters, problem.space.parameters, strict=True))
        texts = {"failure", "state", columns.RESIDUALS} | {
            role
            for role, parameter in self._parameters.items()
            if isinstance(parameter, Choice) and any(isinstance(value, str) for value in parameter.values)
        }
        rows = (record.cells for record in table.records if not record.fault)
        numeric = (cell for row in rows for role, cell in row.items() if role not in texts)
        self._numbers = cells.Numbers(numeric, options.decimal, table.point_is_usual)

    def are_units(self, row: Mapping[str, str]) -> bool:
        """Only if nothing in the row could be data: with one number or one choice, it is a faulty result."""
        if not all(map(cells.may_be_unit, row.values())) or all(map(cells.is_blank, row.values())):
            return False
        choices = {role: p for role, p in self._parameters.items() if isinstance(p, Choice) and role in row}
        for role, choice in choices.items():
            with suppress(InvalidInputError):
                self._choice(choice, row[role])
                return False
        # With no numeric parameter to go by, a word may as well be a misspelt choice.
        return len(choices) < len(self._parameters) or all(
            cells.is_blank(row[r].strip("[]()")) for r in choices
        )

    def point(self, row: Mapping[str, Any]) -> Vector:
        x: list[float] = []
        for role, parameter in self._parameters.items():
            with checks.within(role.removeprefix(PARAMETER)):
                x.append(self._coordinate(parameter, row.get(role)))
        return self._problem.point(x)

    def _coordinate(self, parameter: Parameter, cell: object) -> float:
        try:
            return self._choice(parameter, cell) if isinstance(parameter, Choice) else self._number(cell)
        except InvalidInputError:
            if parameter.when is None or not cells.is_blank(cell):
                raise
            return math.nan  # which the problem refuses where the parameter applies

    def _number(self, cell: object) -> float:
        check_decoded(cell)
        return self._numbers.read(cell)

    def _choice(self, choice: Choice, cell: object) -> int:
        """Bare 1 and true are the number and the boolean, if the choices have those as well as the texts."""
        check_decoded(cell)
        if not isinstance(cell, str) or (isinstance(cell, cells.Text) and cell in choice.values):
            return choice.index(cell)
        folded = cells.folded(cell)
        with suppress(InvalidInputError):
            return choice.index({"true": True, "false": False}.get(folded))
        if any(number in choice.values for number in cells.readings(cell).values()):
            number = self._number(cell)
            with suppress(InvalidInputError):
                return choice.index(number)
        near = [value for value in choice.values if isinstance(value, str) and cells.folded(value) == folded]
        return choice.index(near[0] if len(near) == 1 else cell)

    def _residuals(self, cell: object, value: float | None) -> list[float] | float | None:
        """A list in JSON; in CSV, numbers between spaces. Any value must be their sum of squares."""
        if cells.is_blank(cell):
            if value is not None and math.isfinite(value):
                raise InvalidInputError("it has a value but no residuals, which a fit needs")
            return value
        items = cell if type(cell) is list else cells.listed(cell) if isinstance(cell, str) else [cell]
        with checks.within(columns.RESIDUALS):
            residuals = [item if type(item) is float else self._number(item) for item in items]
        total = sum(residual * residual for residual in residuals)
        if value is not None and math.isfinite(total) and not math.isclose(value, total, rel_tol=0.01):
            raise InvalidInputError(
                f"its value is {value!r}, but the squares of its {len(residuals):,} residuals sum to "
                f"{total!r}. A spreadsheet may have cut the cell short"
            )
        return residuals

    def outcome(self, row: Mapping[str, Any]) -> Outcome | None:
        numbers = {}
        for role, cell in row.items():
            if (role == "value" or role.startswith(METRIC)) and not cells.is_blank(cell):
                with checks.within(checks.label("a column's name", role.removeprefix(METRIC))):
                    numbers[role] = self._number(cell)
        value = numbers.pop("value", None)
        metrics = {role.removeprefix(METRIC): number for role, number in numbers.items()}
        reason = row.get("failure") or ""
        check_decoded(reason)
        failed = reason or cells.folded(str(row.get("state"))) in _FAILED
        told: object = self._residuals(row.get(columns.RESIDUALS), value) if self._problem.is_fit else value
        if told is None and not failed and metrics.keys() & self._problem.objectives.keys():
            told = metrics
        if told is not None:
            outcome = outcomes.counted(self._problem.outcome(told, metrics), self._residual_count)
            if outcome.residuals is not None:
                self._residual_count = len(outcome.residuals)
            if outcome.value is None and reason:
                return outcomes.failure(reason, metrics)
            if outcome.value is not None and failed:
                marked = checks.shown(reason or row["state"])
                raise InvalidInputError(
                    f"it has the value {outcome.value!r}, but is marked {marked}; clear one of them"
                )
            return outcome
        if failed or self._missing == Missing.FAILED:
            return outcomes.failure(reason, metrics)
        if self._missing == Missing.QUEUE:
            return None
        raise InvalidInputError(
            "it has no value; say what that means with --missing failed or --missing queue"
        )
