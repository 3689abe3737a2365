"""Options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from oemde_core import InvalidInputError

DEFAULT_DATABASE = "oemde.db"
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TIME_PART = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([dhms]) ?")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The session.")]
Folder = Annotated[Path, typer.Option(envvar="OEMDE_FOLDER", help="Where the evaluations' folders go.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def secret(variable: str, text: str) -> Any:
    """An option that names a file of tokens, keys or certificates. None takes a secret itself."""
    return typer.Option(envvar=variable, metavar="FILE", help=text, rich_help_panel="Access")


def pairs(option: str, given: Sequence[str] | None, form: str, *, last: bool = False) -> dict[str, str]:
    """The KEY=VALUE texts of a repeated option, split at the first = or the `last`."""
    found: dict[str, str] = {}
    for text in given or ():
        key, sign, value = text.rpartition("=") if last else text.partition("=")
        if not (key and sign):
            raise InvalidInputError(f"{option} takes {form}, got {text!r}")
        if key in found:
            raise InvalidInputError(f"{option} has {key!r} twice")
        found[key] = value
    return found


def seconds(option: str, text: str) -> float:
    """A time such as 90s, 1h30m or 7:30:00. A bare number is refused: to Slurm it would be minutes."""
    with_units = re.sub(r"\A(\d+):([0-5]\d):([0-5]\d)\Z", r"\1h\2m\3s", text.strip().lower())
    if not with_units or _TIME_PART.sub("", with_units):
        raise InvalidInputError(f"{option} takes a time such as 90s, 45m, 1.5h, 2d or 7:30:00; got {text!r}")
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in _TIME_PART.findall(with_units))


def numbers(option: str, text: str, allowed: Sequence[int]) -> list[int]:
    """A list such as 1,2,10-14."""
    chosen: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span[0] not in allowed or span[-1] not in allowed:
            limits = f"from {allowed[0]} to {allowed[-1]}"
            raise InvalidInputError(f"{option} takes numbers {limits}, as in 2,5-7; got {part!r}")
        chosen += span
    return list(dict.fromkeys(chosen))
