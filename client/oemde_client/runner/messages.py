"""The wording of mistakes in a study file: of TOML's syntax, and of keys and their types."""

import re
from collections.abc import Collection, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from oemde_core import checks

_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list in square brackets",
    "string_type": "text in quotes",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_pattern_mismatch": "text with no NUL",
}
_SYNTAX_HINTS = {
    "[“”‘’]": "use straight quotes",
    "[\xa0\u200b\u202f]": "it has an invisible character or a no-break space",
    r'"[^"]*\\': "put text with backslashes in 'single quotes'",
    r"=\s*-?\d+,\d": "numbers take a decimal point and no commas",
    r"=\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"\b(True|False|TRUE|FALSE)\b": "true and false are in lower case",
}

_Place = tuple[int | str, ...]


def of_syntax(error: str, source: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = source.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
    hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")
    return f"not valid TOML: {error}" + (f": {checks.shown(line)}" if line else "") + hint


def of_keys(error: ValidationError, top: type[BaseModel], homes: Mapping[str, Collection[str]]) -> str:
    """`top` is the file's model. `homes` says where keys that are often misplaced belong."""
    # A misspelt key is also a missing one, and the spelling is the news.
    mistake = min(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
    path, kind = mistake["loc"], mistake["type"]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]
    if kind == "extra_forbidden":
        key, known = str(path[-1]), list(_fields(_type_at(top, path[:-1])))
        home = next((f"; it belongs {home}" for home, keys in homes.items() if key in keys), "")
        hint = home or checks.suggestion(key, known) or f"; the keys here are {', '.join(known)}"
        return f"{place}: there is no such key{hint}"
    if kind == "missing":
        return f"{place} is missing"
    if kind in _EXPECTED:
        return f"{place} must be {_EXPECTED[kind]}{_example(top, path)}, got {checks.shown(mistake['input'])}"
    return f"{place}: {mistake['msg'].removeprefix('Value error, ').replace('Input should', 'it must')}"


def _example(top: type[BaseModel], path: _Place) -> str:
    match path:
        case ("simulation", "command") | ("simulation", "commands", int()):
            return ', such as ["program", "argument"] (there is no shell)'
        case ("parameters", name) if name in top.model_fields:
            return f"; the study's own {name} belongs at the top, before any [table]"
        case ("parameters", _):
            return ", such as { min = 0, max = 1 }"
    return ""


def _fields(table: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def _type_at(kind: Any, path: _Place) -> Any:
    """The model of the table at this place, however deep it lies."""
    if type(None) in get_args(kind):  # an optional table
        kind = get_args(kind)[0]
    if not path:
        return kind
    inner = get_args(kind)[-1] if get_args(kind) else _fields(kind)[str(path[0])]
    return _type_at(inner, path[1:])
