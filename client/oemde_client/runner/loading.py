"""Turns a study file into a problem and a simulation, and finds the mistakes that need no run to show."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

from oemde_client.runner import templates, text
from oemde_client.runner.reading import Reading
from oemde_client.runner.schema import ParameterTable, ReadingTable, StudyFile
from oemde_client.runner.simulation import Simulation, Template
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
            constraints[name] = Constraint(min=bounds.min, max=bounds.max)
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
    )


def _once(key: str, top: object, inner: object) -> Any:
    if top is not None and inner is not None:
        raise InvalidInputError(f"{key} is given twice: at the top and in a table")
    return inner if top is None else top


def _parameter(table: ParameterTable) -> Parameter:
    if table.choices is not None:
        return Choice(table.choices)
    return (Integer if table.integer else Real)(table.min, table.max, table.log)


def simulation(file: StudyFile, space: Space, home: Path) -> Simulation:
    table = file.simulation
    if table is None:
        raise InvalidInputError("simulation is missing: add a [simulation] table with the command to run")
    if os.name != "posix":
        raise InvalidInputError("running a simulator needs Linux or macOS; on Windows, use WSL")
    parameters = dict(zip(space.names, space.parameters, strict=True))
    with checks.within("simulation.files"):
        files = _sources(table.files, home)
    with checks.within("simulation.templates"):
        decks = {name: _template(path, parameters) for name, path in _sources(table.templates, home).items()}
    copied = [*files, *decks]
    with checks.within("simulation.command"):
        for argument in table.command:
            templates.check(argument, parameters)
        program = _program(table.command[0], home, copied)
    if table.stdin and not is_copied(table.stdin, copied):
        raise InvalidInputError(f"simulation.stdin: {table.stdin} is not among the templates or files")

    def reading(given: ReadingTable) -> Reading:
        comma = table.decimal_comma if given.decimal_comma is None else given.decimal_comma
        return Reading(given.after, given.regex, given.json_path, given.file, comma)

    return Simulation(
        (program, *table.command[1:]),
        decks,
        files,
        table.stdin,
        table.timeout_seconds,
        table.retries,
        reading(file.objective),
        {name: reading(given) for name, given in file.constraints.items()},
        {name: reading(given) for name, given in file.metrics.items()},
    )


def is_copied(name: str, copied: Iterable[str]) -> bool:
    """Whether this path is in an evaluation's folder when the program starts."""
    path = PurePath(name)
    return name == "params.json" or (not path.is_absolute() and any(map(path.is_relative_to, copied)))


def _sources(names: list[str], home: Path) -> dict[str, Path]:
    """By their path in the evaluation's folder. What lies outside the study's folder goes to the top."""
    sources: dict[str, Path] = {}
    for name in names:
        path = Path(os.path.normpath(home / os.path.expanduser(name)))
        if not os.path.exists(path):
            near = os.listdir(path.parent) if os.path.isdir(path.parent) else []
            raise InvalidInputError(f"there is no {path}{checks.suggestion(path.name, near)}")
        place = str(path.relative_to(home)) if path.is_relative_to(home) else path.name
        if sources.setdefault(place, path) != path:
            raise InvalidInputError(f"{sources[place]} and {path} would both be copied to {place}")
    return sources


def _template(path: Path, parameters: Mapping[str, Parameter]) -> Template:
    with checks.within(path.name):
        try:
            data = path.read_bytes()
            encoding = text.encoding_of(data)
            # Bytes of any other encoding, and line ends, come out as they went in.
            content = data.decode(encoding, "surrogateescape")
        except (OSError, UnicodeDecodeError) as error:
            raise InvalidInputError(f"cannot read it: {error}") from None
        templates.check(content, parameters)
    return Template(content, encoding, path.stat().st_mode & 0o777 | 0o600)


def _program(name: str, home: Path, copied: Iterable[str]) -> str:
    """Looked for on the PATH, and beside the study file."""
    if "{{" in name or ("/" not in name and shutil.which(name)):
        return name
    path = home / os.path.expanduser(name)
    if not os.path.isfile(path):
        hint = "; give each argument as its own item, since there is no shell" * (" " in name)
        raise InvalidInputError(f"the program {name!r} is neither on the PATH nor in {home}{hint}")
    if not os.access(path, os.X_OK):
        raise InvalidInputError(f"{path} is not executable; use chmod +x, or name its interpreter first")
    return f"./{name}" if is_copied(name, copied) else str(path)
