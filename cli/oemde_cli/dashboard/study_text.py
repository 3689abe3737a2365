"""A session's study as it was run, laid out like a study file."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from oemde_client.runner.setups import Setup
from oemde_core.formulas.sheet import FORMULA_MARK, OBJECTIVE
from oemde_core.status import Status
from oemde_core.study_keys import keys_of


def of(status: Status, setups: Sequence[Setup]) -> str:
    keys = {"name": status.name, "max_evaluations": status.max_evaluations, **keys_of(status.problem)}
    del keys["definitions"]
    if status.problem.objectives:
        del keys["objective"]
    if isinstance(keys["parameters"], list):
        keys["parameters"] = {f"x{index}": table for index, table in enumerate(keys["parameters"])}
    tables = {name: table for name, table in keys.items() if isinstance(table, Mapping)}
    lines = _assignments({name: value for name, value in keys.items() if name not in tables})
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_assignments(table)] if table else []
    for setup in setups:
        lines += _simulation(setup, is_alone=len(setups) == 1)
    if status.problem.definitions:
        if not setups:
            lines += [
                "",
                "# The simulator's command is not shown: --folder has no record of this session's runs.",
            ]
        lines += ["", "# How each output is read or worked out"]
        for place, text in status.problem.definitions.items():
            if place == OBJECTIVE and (status.problem.is_fit or status.problem.objectives):
                continue  # the sum of the squares or the first objective, which the file does not state
            lines.append(_definition(place, text))
    return "\n".join(lines)


def _simulation(setup: Setup, is_alone: bool) -> Iterator[str]:
    yield ""
    if setup.after or not is_alone:
        yield f"# From evaluation {setup.after + 1:,}"
    if setup.changed:
        yield f"# Changed: {', '.join(map(str, setup.changed))}"
    yield "[simulation]"
    yield from _assignments(setup.table)


def _definition(place: str, text: str) -> str:
    if text.startswith(FORMULA_MARK):
        return f"{place} = {text.removeprefix(FORMULA_MARK)}"
    with suppress(
        ValueError, RecursionError
    ):  # a reading is the JSON of its keys; measured data are in words
        keys = json.loads(text)
        text = _value(keys) if keys else "the last line of standard output"
    return f"{place}: {text}"


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """Options that are off or empty are left out."""
    stated = {
        key: value for key, value in table.items() if not (value is None or value is False or value == ())
    }
    return [f"{_key(key)} = {_value(value)}" for key, value in stated.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    return json.dumps(value, ensure_ascii=False)
