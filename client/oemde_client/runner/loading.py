"""Turns a study file into a problem."""

from typing import Any

from oemde_client.runner.schema import ParameterTable, StudyFile
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Real, checks
from oemde_core.parameters import Parameter
from oemde_core.problem import Problem
from oemde_core.space import Space


def problem(file: StudyFile) -> Problem:
    parameters, constraints = {}, {}
    for name, table in file.parameters.items():
        with checks.within(f"parameters.{name}"):
            parameters[name] = _parameter(table)
    for name, bounds in file.constraints.items():
        with checks.within(f"constraints.{name}"):
            constraints[name] = Constraint(min=bounds.min, max=bounds.max, tolerance=bounds.tolerance)
    for name in file.metrics:
        if checks.label("a metric's name", name) in constraints:
            raise InvalidInputError(f"metrics.{name} is a constraint too, and those are recorded already")
    settings = dict(file.algorithm)
    algorithm = settings.pop("name", None)
    if (schedule := _once("schedule", file.schedule, settings.get("schedule"))) is not None:
        settings["schedule"] = schedule
    target = _once("target", file.target, file.objective.target)
    return Problem(
        Space(parameters),
        goal=file.objective.goal,
        target=target,
        constraints=constraints,
        algorithm=algorithm,
        settings=settings,
        seed=file.seed,
        noisy=file.noisy,
        parameter_constraints=file.parameter_constraints,
    )


def _once(key: str, top: object, inner: object) -> Any:
    if top is not None and inner is not None:
        raise InvalidInputError(f"{key} is given twice: at the top and in a table")
    return inner if top is None else top


def _parameter(table: ParameterTable) -> Parameter:
    if table.choices is not None:
        return Choice(table.choices, start=table.start, when=table.when)
    kind = Integer if table.integer else Real
    return kind(table.min, table.max, table.log, step=table.step, start=table.start, when=table.when)
