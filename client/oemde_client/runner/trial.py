"""One evaluation with no session, and all that can be shown of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from oemde_client.runner import derived, logs
from oemde_client.runner.outputs import Outputs, Read
from oemde_client.runner.reading import Source
from oemde_client.runner.simulation import Finished
from oemde_client.runner.tabular.rows import counted
from oemde_core import Choice, InvalidInputError, checks
from oemde_core.arrays import Vector
from oemde_core.formulas.sheet import name_of, section_of
from oemde_core.parameters import Parameter, Value, completed
from oemde_core.problem import Problem
from oemde_core.space import Space


@dataclass(frozen=True)
class Column:
    """A column of a table or of a formula, in brief: the number of its `rows`, its `min` and its `max`."""

    rows: int
    min: float
    max: float


@dataclass(frozen=True)
class TableRead:
    """Where a table was found, by lines that are counted from 1, and what its columns hold."""

    file: str  # in the evaluation's folder
    first_line: int  # of its rows
    last_line: int  # of its rows
    rows: int  # how many there are
    columns: dict[str, Column]  # by their names in the study file
    other_headings: int  # lines with the same label, whose rows were not read
    doubts: tuple[str, ...] = ()  # each line at which the table's extent is a guess, and what settles it


@dataclass(frozen=True)
class Trial:
    """What `Study.check` read at one point. There is a value or a failure."""

    params: dict[str, Any]  # the point, by name
    value: float | None  # None if it failed
    metrics: dict[str, float]  # by name, those of the constraints included
    feasible: bool  # it has a value, and keeps every constraint
    failure: str | None  # the reason, if it failed
    skipped: list[str]  # why metrics that are only recorded, or values that nothing uses, are missing
    folder: Path  # where the simulator ran
    #: The line that each number came from, by its place in the study file, such as "constraints.gain".
    sources: dict[str, Source] = field(default_factory=dict)
    suspect_lines: list[str] = field(default_factory=list)  # of the output, which look like errors
    tables: dict[str, TableRead] = field(default_factory=dict)  # by name
    derived: dict[str, Value | Column] = field(default_factory=dict)  # the values of `[derived]`
    broken: dict[str, str] = field(default_factory=dict)  # for each constraint that does not hold, how
    residuals: Column | None = None  # of a fit
    objectives: list[str] = field(default_factory=list)  # with several, the metrics that are objectives


def point(problem: Problem, at: Mapping[str, Any]) -> dict[str, Value]:
    """The start, with the values of `at` in place of its own. They may be text, as on a command line."""
    space = problem.space
    parameters = dict(zip(space.names, space.parameters, strict=True))
    params = dict(zip(space.names, space.values(problem.start()), strict=True))
    for name, value in at.items():
        if name not in parameters:
            raise InvalidInputError(f"there is no parameter {name!r}{checks.suggestion(name, parameters)}")
        params[name] = _parsed(value, parameters[name]) if isinstance(value, str) else value
    space.point(params)
    # As starts, so that a parameter that comes to apply gets its own, and the others make room for the rules.
    for name in at:
        kind: Any = type(parameters[name])
        with checks.within(f"parameters.{name}"):
            parameters[name] = kind(**parameters[name].fields() | {"start": params[name]})
    chosen = space.params(replace(problem, space=Space(parameters)).start())
    for name in at.keys() - chosen.keys():
        raise InvalidInputError(f"{name} does not apply at this point, but only when {parameters[name].when}")
    return chosen


def _parsed(text: str, parameter: Parameter) -> Value:
    if isinstance(parameter, Choice) and text in parameter.values:
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text)
    except ValueError:
        return text  # the space says what is wrong with it


def trial(
    problem: Problem, outputs: Outputs, params: dict[str, Value], finished: Finished, hint: str
) -> Trial:
    """`hint` is added to the reason for a failure."""
    outcome, folder, sheet = finished.outcome, finished.folder, outputs.sheet
    every = completed(params, dict(zip(problem.space.names, problem.space.parameters, strict=True)))
    if finished.simulated:
        read = outputs.read(folder, every, everything=True)
    else:
        read = Read(outcome, [], sheet.evaluate(sheet.cells, every, lambda _: None).values, {})
    return Trial(
        params=params,
        value=outcome.value,
        metrics=dict(outcome.metrics),
        feasible=problem.score(outcome).violation == 0,
        failure=outcome.failure and f"{outcome.failure}\n{hint}".rstrip(),
        skipped=read.skipped,
        folder=folder,
        sources=outputs.sources(folder),
        suspect_lines=logs.suspect_lines(folder),
        tables={name: _table(outputs, read, name) for name in read.blocks},
        derived={
            name_of(place): _column(value)
            if np.ndim(value)
            else derived.typed(value, sheet.cells[place].kind)
            for place, value in read.values.items()
            if section_of(place) == "derived"
        },
        objectives=list(problem.objectives),
        broken=_broken(problem, read),
        residuals=None if outcome.residuals is None else _column(outcome.residuals),
    )


def _column(rows: Vector) -> Column:
    return Column(len(rows), float(rows.min()), float(rows.max()))


def _table(outputs: Outputs, read: Read, name: str) -> TableRead:
    block = read.blocks[name]
    columns = {heading: _column(rows) for heading, rows in block.columns.items()}
    rows = next(iter(columns.values())).rows
    path = outputs.tables[name].path
    return TableRead(
        path, block.first_line, block.last_line, rows, columns, block.other_headings, block.doubts
    )


def _broken(problem: Problem, read: Read) -> dict[str, str]:
    broken = {}
    for name, limit in problem.constraints.items():
        value = read.outcome.metrics.get(name)
        if value is None or max(limit.excess(value)) <= 0:
            continue
        is_low = limit.min is not None and value < limit.min
        broken[name] = f"{value!r} is " + (
            f"below min = {limit.min!r}" if is_low else f"above max = {limit.max!r}"
        )
        if (rows := read.rows().get(name)) is not None:
            count = sum(max(limit.excess(row)) > 0 for row in rows.tolist())
            worst = int(np.argmax(rows == value)) + 1
            broken[name] += f" in row {worst:,}; {count:,} of {counted(len(rows), 'row')} beyond the limit"
    return broken
