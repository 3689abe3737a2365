"""`oemde run --check`: the point to try, and what was read there."""

import json
import math
import re
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from oemde_core import OemdeError

if TYPE_CHECKING:
    from oemde_client.runner import Source, Trial


def assignments(words: list[str]) -> dict[str, str]:
    """The values of `--at a=1 b=2`, or of `--at a=1,b=2`."""
    values: dict[str, str] = {}
    for word in words:
        for assignment in re.split(r",(?=[^,=]+=)", word):
            name, equals, value = (part.strip() for part in assignment.partition("="))
            if not (name and equals):
                raise typer.BadParameter(f"--at takes NAME=VALUE, got {assignment!r}")
            if name in values:
                raise typer.BadParameter(f"--at gives {name} twice")
            values[name] = value
    return values


def print_trial(trial: "Trial", as_json: bool) -> None:
    if as_json:
        print(json.dumps(asdict(trial), default=str))
    else:
        _print_values(trial)
        for name, how in trial.broken.items():
            print(f"constraint {name} is broken: {how}")
        for reason in trial.skipped:
            print(f"not read: {reason}")
        if trial.suspect_lines:
            print("These lines look like errors. If one spoils the result, put its words in fail_if:")
            print(*(f"  {line}" for line in trial.suspect_lines), sep="\n")
        print(f"folder {trial.folder}")
    if trial.failure:
        raise OemdeError(f"the evaluation failed: {trial.failure}")


def _print_values(trial: "Trial") -> None:
    from oemde_client.runner import Column  # slow to import

    for name, value in trial.params.items():
        print(f"parameter {name} = {_without_round_off(value)!r}")
    for name, table in trial.tables.items():
        lines = f"lines {table.first_line} to {table.last_line}"
        print(f"table {name}: {_rows(table.rows)}, in {lines} of {table.file}")
        if table.other_headings:
            count = table.other_headings + 1
            print(f'  only 1 of {count} tables with this heading is read; which = "all" reads them all')
        for doubt in table.doubts:
            print(f"  {doubt}")
        for heading, column in table.columns.items():
            print(f"  {name}.{heading} from {column.min!r} to {column.max!r}")
    for name, value in trial.derived.items():
        if isinstance(value, Column):
            print(f"derived {name}: {_rows(value.rows)}, from {value.min!r} to {value.max!r}")
        else:
            print(f"derived {name} = {value!r}")
    if residuals := trial.residuals:
        print(f"residuals: {residuals.rows:,}, from {residuals.min!r} to {residuals.max!r}")
    if trial.value is not None and not trial.objectives:
        print(f"objective = {trial.value!r}" + ("" if trial.feasible else " (infeasible)"))
        _print_source(trial.sources.get("objective"))
    for name, value in trial.metrics.items():
        print(f"{'objective' if name in trial.objectives else 'metric'} {name} = {value!r}")
        places = (f"{section}.{name}" for section in ("objectives", "constraints", "metrics"))
        _print_source(next(filter(None, map(trial.sources.get, places)), None))


def _without_round_off(value: object) -> object:
    """The centre of 0.1 and 2 is worked out as 1.0499999999999998."""
    if not isinstance(value, float):
        return value
    short = float(f"{value:.12g}")
    return short if math.isclose(short, value, rel_tol=1e-14) else value


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _print_source(source: "Source | None") -> None:
    if source:
        count = "1 match" if source.matches == 1 else f"the last of {source.matches} matches"
        print(f"  from {source.file}, line {source.line_number} ({count}): {source.line}")
