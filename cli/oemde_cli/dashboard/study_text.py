"""What a session holds of its study, laid out like a study file. The simulator's command is not in it."""

import json
import re
from collections.abc import Mapping
from typing import Any

from oemde_core.formulas.sheet import FORMULA_MARK, OBJECTIVE
from oemde_core.status import Status
from oemde_core.study_keys import keys_of


def of(status: Status) -> str:
    keys = {"name": status.name, "max_evaluations": status.max_evaluations, **keys_of(status.problem)}
    del keys["definitions"]
    if isinstance(keys["parameters"], list):
        keys["parameters"] = {f"x{index}": table for index, table in enumerate(keys["parameters"])}
    tables = {name: table for name, table in keys.items() if isinstance(table, Mapping)}
    lines = _assignments({name: value for name, value in keys.items() if name not in tables})
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_assignments(table)] if table else []
    if status.problem.definitions:
        lines += ["", "# How each output is worked out"]
        for place, text in status.problem.definitions.items():
            if place == OBJECTIVE and status.problem.is_fit:
                continue  # the sum of the squares, which the file does not state
            is_formula = text.startswith(FORMULA_MARK)
            lines.append(f"{place} = {text.removeprefix(FORMULA_MARK)}" if is_formula else f"{place}: {text}")
    return "\n".join(lines)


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
