"""A problem in the keys of a study file, which are also its keys in JSON.

A plain field of `Problem`, of a parameter or of `Constraint` is a key of the same name, with no code here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

from oemde_core import checks
from oemde_core.checks import InvalidInputError
from oemde_core.constraints import Constraint
from oemde_core.objectives import Objective
from oemde_core.parameters import Choice, Integer, Parameter, Real
from oemde_core.problem import Problem
from oemde_core.space import Space

Keys = Mapping[str, Any]

_IN_TABLES = ("space", "goal", "target", "objectives", "constraints", "algorithm", "settings")
_PLAIN = [field.name for field in fields(Problem) if field.name not in _IN_TABLES]


def problem_of(keys: Keys) -> Problem:
    """The caller has checked that each key is known: those that are no part of a problem are passed over."""
    constraints = {}
    for metric, table in keys.get("constraints", {}).items():
        with checks.within(f"constraints.{metric}"):
            constraints[metric] = Constraint(**_only(table, Constraint))
    objectives = {}
    for name, table in keys.get("objectives", {}).items():
        with checks.within(f"objectives.{name}"):
            objectives[name] = Objective(**_only(table, Objective))
    settings = dict(keys.get("algorithm", {}))
    if (schedule := _once("schedule", keys, settings)) is not None:
        settings["schedule"] = schedule
    objective = keys.get("objective", {})
    goal = _once("goal", keys, objective)
    return Problem(
        _space(keys["parameters"]),
        goal="minimize" if goal is None else goal,
        target=_once("target", keys, objective),
        objectives=objectives,
        constraints=constraints,
        algorithm=settings.pop("name", None),
        settings=settings,
        **{name: keys[name] for name in _PLAIN if name in keys},
    )


def keys_of(problem: Problem) -> dict[str, Any]:
    """The keys from which `problem_of` makes the same problem. Those that are not set are left out."""
    space = problem.space
    tables = [_table(parameter) for parameter in space.parameters]
    return _set(
        {
            "parameters": dict(zip(space.names, tables, strict=True)) if space.names else tables,
            "objective": _set({"goal": problem.goal, "target": problem.target}),
            "objectives": {name: _set(asdict(each)) for name, each in problem.objectives.items()} or None,
            "constraints": {metric: _set(asdict(each)) for metric, each in problem.constraints.items()},
            "algorithm": _set({"name": problem.algorithm, **problem.settings}),
            **{name: getattr(problem, name) for name in _PLAIN},
        }
    )


def _space(given: Mapping[str, Keys] | Sequence[Keys]) -> Space:
    """By name, or in a list. There they have no names, or each has a `name`."""
    if isinstance(given, Mapping):
        return Space({name: _parameter(f"parameters.{name}", table) for name, table in given.items()})
    named = any(table.get("name") for table in given)
    parameters: dict[str, Parameter] = {}
    for index, table in enumerate(given):
        name = table.get("name", "")
        place = f"parameters.{name}" if name else f"parameters[{index}]"
        if named and not name:
            raise InvalidInputError(f"{place}: name is empty; name all parameters or none")
        if name in parameters:
            raise InvalidInputError(f"{place}: duplicate name; each parameter needs its own")
        parameters[name or str(index)] = _parameter(place, table)
    return Space(parameters if named else parameters.values())


def _parameter(place: str, table: Keys) -> Parameter:
    with checks.within(place):
        if "choices" in table:
            kind: Any = Choice
            given = {"values": table["choices"], **_only(table, Choice)}
        elif "min" in table and "max" in table:
            kind = Integer if table.get("integer") else Real
            given = _only(table, kind)
        else:
            raise InvalidInputError("give min and max, or choices")
        # A language with fixed structures sends `log` and `integer` as false where they do not apply.
        stated = {key for key, value in table.items() if value is not False} - {"name", "choices"}
        if others := sorted(stated - given.keys() - ({"integer"} if kind is Integer else set())):
            raise InvalidInputError(
                f"{'choices' if kind is Choice else 'integer'} cannot go with {others[0]}"
            )
        parameter: Parameter = kind(**given)
        return parameter


def _table(parameter: Parameter) -> dict[str, Any]:
    table = parameter.fields()
    if isinstance(parameter, Choice):
        return {"choices": list(table.pop("values")), **table}
    return {**table, "integer": isinstance(parameter, Integer)}


def _once(key: str, top: Keys, table: Keys) -> Any:
    if top.get(key) is not None and table.get(key) is not None:
        raise InvalidInputError(f"{key} is given twice: at the top and in a table")
    return table.get(key) if top.get(key) is None else top[key]


def _only(table: Keys, kind: Any) -> dict[str, Any]:
    return {field.name: table[field.name] for field in fields(kind) if field.name in table}


def _set(table: Keys) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
