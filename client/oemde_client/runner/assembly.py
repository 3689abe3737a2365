"""Turns a study file into a simulation, and finds the mistakes that need no run to show."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path, PurePath

from oemde import live_databases
from oemde_client.runner import definitions, derived, folders, formats, steps, templates, text
from oemde_client.runner.formats import Format, Warn
from oemde_client.runner.inputs import Inputs, Template
from oemde_client.runner.outputs import Outputs
from oemde_client.runner.schema import SimulationTable, StudyFile
from oemde_client.runner.simulation import Simulation
from oemde_client.runner.steps import Steps
from oemde_core import Choice, Integer, InvalidInputError, checks
from oemde_core.formulas import names_in
from oemde_core.formulas.sheet import Sheet, name_of, section_of
from oemde_core.parameters import Parameter
from oemde_core.problem import Problem
from oemde_core.space import Space

# Examples, against which the formats of these placeholders are checked.
_BUILT_IN: dict[str, Parameter] = {steps.ID: Choice(["check"]), steps.SLOT: Integer(0, 0)}


def simulation(file: StudyFile, space: Space, outputs: Outputs, home: Path, warn: Warn) -> Simulation:
    """`warn` is told what is allowed, but is probably a mistake."""
    table = file.simulation
    if table is None:
        raise InvalidInputError("simulation is missing: add a [simulation] table with the command to run")
    if os.name != "posix":
        raise InvalidInputError("running a simulator needs Linux or macOS; on Windows, use WSL")
    inputs = _inputs(table, home)
    with checks.within("simulation.links"):
        _check_links(inputs, outputs)
    parameters, derived_names = _fitted(table, inputs.templates, space, outputs.sheet, warn)
    _warn_of_idle_parameters(outputs.sheet, parameters, warn)
    commands = _steps(table, home, inputs.names)
    return Simulation(parameters, inputs, commands, outputs, table.retries, derived_names)


def completed(file: StudyFile, problem: Problem, sheet: Sheet, home: Path) -> Problem:
    """With what follows from the templates: the definitions, and parameters rounded as they are printed."""
    if table := file.simulation:
        try:
            parameters, derived_names = _fitted(
                table, _decks(table, home), problem.space, sheet, lambda _: None
            )
        except InvalidInputError:  # making a session needs no templates, and `simulation` will raise
            return problem
        return replace(
            problem, space=Space(parameters), definitions=definitions.recorded(sheet, derived_names)
        )
    return problem


def _fitted(
    table: SimulationTable, decks: Mapping[str, Template], space: Space, sheet: Sheet, warn: Warn
) -> tuple[dict[str, Parameter], tuple[str, ...]]:
    """Checks every placeholder. Gives the parameters as their formats allow, and the derived names used."""
    parameters = dict(zip(space.names, space.parameters, strict=True))
    examples = derived.examples(sheet)
    known = _BUILT_IN | examples | parameters
    used: dict[str, dict[tuple[str, bool], Format]] = {}
    for place, template in _texts(table, decks):
        with checks.within(place):
            for name, form in templates.placeholders(template, known):
                used.setdefault(name, {})[form.placeholder, form.in_comment] = form
    filled = {*used, *_BUILT_IN}  # the environment has those
    for place, template in _texts(table, decks):
        for stray in templates.strays(template, known, filled):
            warn(
                f"{place}: {stray} is no placeholder, and reaches the simulator as it is. "
                "A placeholder is {{name}} or {{name:format}}, with no arithmetic; that goes in [derived]"
            )
    for name, forms in used.items():
        known[name] = formats.fitted(known[name], forms.values(), warn)
        if name in examples:
            derived.check(sheet, name, forms.values(), space, warn)
    return {name: known[name] for name in parameters}, tuple(name for name in examples if name in used)


def _warn_of_idle_parameters(sheet: Sheet, parameters: Mapping[str, Parameter], warn: Warn) -> None:
    """A mass that always adds a fin's height is wrong where there is no fin."""
    for output in sheet.outputs:
        names = [name_of(at) for at in sheet.needed_by([output]) if section_of(at) == "parameters"]
        for name in names:
            if (when := parameters[name].when) and set(names).isdisjoint(names_in(when)):
                warn(
                    f"{output} uses {name}, which has its lowest value or first choice where it does not "
                    f"apply. If it should not count there, write ({name} if {when} else 0)"
                )


def _texts(table: SimulationTable, decks: Mapping[str, Template]) -> Iterator[tuple[str, str]]:
    """Every text that may hold placeholders, after its place in the study."""
    for name, deck in decks.items():
        yield f"simulation.templates: {name}", deck.text
    for place, command in _commands(table).items():
        for argument in command:
            yield place, argument
    for name, value in table.environment.items():
        yield f"simulation.environment.{name}", value


def _commands(table: SimulationTable) -> dict[str, list[str]]:
    if table.command:
        return {"simulation.command": table.command}
    return {f"simulation.commands[{index}]": command for index, command in enumerate(table.commands or [])}


def _inputs(table: SimulationTable, home: Path) -> Inputs:
    with checks.within("simulation.files"):
        files = _sources(table.files, home)
    with checks.within("simulation.links"):
        links = _sources(table.links, home)
    return Inputs(_decks(table, home), files, links, live_databases.paths())


def _decks(table: SimulationTable, home: Path) -> dict[str, Template]:
    with checks.within("simulation.templates"):
        return {name: _template(path) for name, path in _sources(table.templates, home).items()}


def _steps(table: SimulationTable, home: Path, copied: list[str]) -> Steps:
    commands: list[tuple[str, ...]] = []
    for place, (program, *arguments) in _commands(table).items():
        if not (commands and program.startswith("./")):  # an earlier command may build that one
            with checks.within(place):
                program = _program(program, home, copied, table.environment.get("PATH"))
        commands.append((program, *arguments))
    if table.stdin and not is_copied(table.stdin, copied):
        raise InvalidInputError(f"simulation.stdin: {table.stdin} is not among the templates or files")
    return Steps(
        commands=tuple(commands),
        environment=table.environment,
        stdin=table.stdin,
        timeout_seconds=table.timeout_seconds,
        exit_codes=tuple(table.exit_codes),
        fail_if=tuple(table.fail_if),
        require=tuple(table.require),
    )


def _check_links(inputs: Inputs, outputs: Outputs) -> None:
    """What is written or removed behind a link is the user's original, which all evaluations share."""
    for link in inputs.links:
        others = [name for name in inputs.links if name != link]
        for name in [*inputs.templates, *inputs.files, *others, *outputs.files, *folders.OWN_FILES]:
            if PurePath(name).is_relative_to(link):
                raise InvalidInputError(
                    f"each evaluation needs its own {name}, but the link to {link} would share it; "
                    "link only what the simulator reads"
                )


def is_copied(name: str, copied: Iterable[str]) -> bool:
    """Whether this path is in an evaluation's folder when the program starts."""
    path = PurePath(name)
    return name == folders.PARAMS or (not path.is_absolute() and any(map(path.is_relative_to, copied)))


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


def _template(path: Path) -> Template:
    with checks.within(path.name):
        try:
            data = text.read_bytes(path)
            encoding = text.encoding_of(data)
            # Bytes of any other encoding, and line ends, come out as they went in.
            content = data.decode(encoding, "surrogateescape")
        except (OSError, UnicodeDecodeError) as error:
            raise InvalidInputError(f"cannot read it: {error}") from None
    return Template(content, encoding, path.stat().st_mode & 0o777 | 0o600)


def _program(name: str, home: Path, copied: Iterable[str], search_path: str | None) -> str:
    """Looked for on the PATH, and beside the study file."""
    if "{{" in name or ("/" not in name and shutil.which(name, path=search_path)):
        return name
    path = home / os.path.expanduser(name)
    if not os.path.isfile(path):
        hint = "; give each argument as its own item, since there is no shell" * (" " in name)
        raise InvalidInputError(f"the program {name!r} is neither on the PATH nor in {home}{hint}")
    if not os.access(path, os.X_OK):
        raise InvalidInputError(f"{path} is not executable; use chmod +x, or name its interpreter first")
    return f"./{name}" if is_copied(name, copied) else str(path)
