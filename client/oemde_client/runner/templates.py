"""Text with {{name}} or {{name:format}} where a parameter's value goes."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from oemde_client.runner.folders import PARAMS
from oemde_client.runner.formats import Format
from oemde_core import InvalidInputError, Real, checks
from oemde_core.parameters import Parameter, Value

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\n]+?)[ \t]*(?::([^{}\n]*?)[ \t]*)?\}\}")
_NAME = re.compile(r"[^\W\d][\w.-]*")  # other text in double braces, such as C's {{1, 2}}, is left alone
_ARITHMETIC = re.compile(r"(?!.*\w\s+\w)[\w.() \t]*[-+*/^][-+*/^\w.() \t]*")
# A lone mark needs a word after it: Nastran continues a card's numbers on a line that opens with a star.
_COMMENT = re.compile(r"[ \t]*(?:\*\*|//|#+[ \t]|[*$!%;][ \t]+[a-z]|\.?title\b)", re.IGNORECASE)
_BRACES = re.compile(r"\{+([^{}\n]{1,200})\}+")


def placeholders(template: str, names: Collection[str]) -> Iterator[tuple[str, Format]]:
    """The name and the format of each. A name that is not among these is refused."""
    for match in _PLACEHOLDER.finditer(template):
        name = match[1]
        if name in names:
            in_comment = _COMMENT.match(template, template.rfind("\n", 0, match.start()) + 1)
            yield name, Format(match[0], match[2] or "", bool(in_comment))
        elif _NAME.fullmatch(name):
            line = template.count("\n", 0, match.start()) + 1
            where = f" on line {line}" if "\n" in template else ""
            raise InvalidInputError(f"{match[0]}{where} is no parameter{checks.suggestion(name, names)}")


def strays(template: str, names: Collection[str], filled: Collection[str]) -> Iterator[str]:
    """Braces around a name that are no placeholder, and so reach the simulator as they are.

    SPICE and shells have single braces of their own. Those are in order around a name that the simulator
    does get, through a placeholder (`filled`) or from the file of parameters.
    """
    rest = _PLACEHOLDER.sub(lambda match: "" if match[1] in names else match[0], template)
    given = names if PARAMS in template else filled
    for match in _BRACES.finditer(rest):
        inside = match[1].partition(":")[0].strip()
        words = re.findall(r"[^\W\d]\w*", match[1]) + re.findall(r"[^\W\d][\w.-]*", match[1])
        if "{{" in match[0] or "}}" in match[0]:
            is_stray = any(word in names for word in words)
        elif inside in names:
            is_own = re.search(rf"(?<!\w){re.escape(inside)}\s*=", rest) or rest.endswith(
                "$", 0, match.start()
            )
            is_stray = not (is_own and inside in given)
        else:
            is_arithmetic = bool(_ARITHMETIC.fullmatch(inside))
            is_stray = is_arithmetic and any(word in names and word not in given for word in words)
        if is_stray:
            yield match[0]


def as_written(value: Value, parameter: Parameter | None) -> Value:
    """The nearest value that the parameter's formats write in full."""
    if isinstance(parameter, Real) and (grid := parameter.grid()):
        return float(grid.nearest(np.array(value))) + 0.0
    return value


class Values(NamedTuple):
    """What the placeholders of one evaluation stand for."""

    by_name: Mapping[str, Value]
    parameters: Mapping[str, Parameter]

    def fill(self, template: str) -> str:
        return _PLACEHOLDER.sub(self._replacement, template)

    def _replacement(self, match: re.Match[str]) -> str:
        if match[1] not in self.by_name:
            return match[0]
        value, parameter = self.by_name[match[1]], self.parameters.get(match[1])
        if match[2]:
            # A point that a user added may have more digits, and must not be rounded out of the bounds.
            value = as_written(value, parameter)
        return Format(match[0], match[2] or "").write(value, parameter)
