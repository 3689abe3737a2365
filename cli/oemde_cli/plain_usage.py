"""Reads a plain command line from a command's own annotations, without starting Typer's parser.

That parser imports Pydantic, which is a quarter of the processor time of `oemde ask`. Whatever is not plain,
which includes every mistake and `--help`, is left to Typer.
"""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from typer.models import ArgumentInfo

_NUMBERS = {int: re.compile(r"[0-9]{1,9}"), float: re.compile(r"[0-9]{1,9}(\.[0-9]+)?|inf")}
_NEGATIVE = re.compile(r"-[0-9.][0-9.eEdD+-]*")
_ON_OR_OFF = {"1": True, "true": True, "0": False, "false": False}


class _NotPlainError(Exception):
    pass


class _Parameter:
    def __init__(self, declared: inspect.Parameter) -> None:
        self.name, self.default = declared.name, declared.default
        kind, self.info = get_args(declared.annotation)
        if isinstance(kind, UnionType):
            (kind,) = set(get_args(kind)) - {NoneType}
        self.is_list = get_origin(kind) is list
        self.kind = get_args(kind)[0] if self.is_list else kind
        self.is_option = not isinstance(self.info, ArgumentInfo)
        # In an annotation, an option's own spelling stands where Typer otherwise takes its default.
        spelt = isinstance(self.info.default, str)
        self.option = self.info.default if spelt else f"--{self.name.replace('_', '-')}"

    def value(self, texts: list[str]) -> Any:
        if not texts and self.info.envvar and (text := os.environ.get(self.info.envvar)):
            texts = [text]
        if not texts and self.default is not inspect.Parameter.empty:
            return self.default
        if not self.is_list and len(texts) != 1:
            raise _NotPlainError
        values = [self._converted(text) for text in texts]
        return values if self.is_list else values[0]

    def _converted(self, text: str) -> Any:
        if self.kind is bool and text in _ON_OR_OFF:
            return _ON_OR_OFF[text]
        if self.kind in (str, Path) and text and text.isprintable():
            return self.kind(text)
        if self.kind in _NUMBERS and _NUMBERS[self.kind].fullmatch(text) and self.info.max is None:
            number = self.kind(text)
            if number >= (self.info.min or 0):
                return number
        raise _NotPlainError


def arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """What Typer would call the command with, but with no context; or None if the usage is not plain."""
    declared = inspect.signature(command).parameters.values()
    parameters = [_Parameter(each) for each in declared if each.name != "context"]
    try:
        texts = _texts(parameters, words)
        found = {each.name: each.value(texts[each.name]) for each in parameters}
    except _NotPlainError:
        return None
    # Which of these two counts depends on where each came from, and the context knows that.
    return None if found["server"] and found["db"] else {**found, "context": None}


def _texts(parameters: list[_Parameter], words: Sequence[str]) -> dict[str, list[str]]:
    options = {each.option: each for each in parameters if each.is_option}
    places = (each for each in parameters if not each.is_option)
    texts: dict[str, list[str]] = {each.name: [] for each in parameters}
    rest = iter(words)
    for word in rest:
        if parameter := options.get(word):
            text = "true" if parameter.kind is bool else next(rest, "-")
        else:
            parameter, text = next(places, None), word
        if not parameter or (
            text.startswith("-") and not (parameter.name == "value" and _NEGATIVE.fullmatch(text))
        ):
            raise _NotPlainError
        texts[parameter.name].append(text)
    return texts
