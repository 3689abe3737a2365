"""Text with {{name}} or {{name:format}} where a parameter's value goes."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from oemde_client.runner import spelling
from oemde_core import Choice, InvalidInputError, Real, checks
from oemde_core.parameters import Parameter, Value

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\n]+?)[ \t]*(?::([^{}\n]*?)[ \t]*)?\}\}")
_NAME = re.compile(r"[^\W\d][\w.-]*")  # other text in double braces, such as C's {{1, 2}}, is left alone
_BRACES = re.compile(r"\{+([^{}\n]{1,200})\}+")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


def check(template: str, parameters: Mapping[str, Parameter]) -> None:
    """Every placeholder must name a parameter, and its format must suit the whole range."""
    for match in _PLACEHOLDER.finditer(template):
        name = match[1]
        if parameter := parameters.get(name):
            for value in (
                parameter.values if isinstance(parameter, Choice) else (parameter.min, parameter.max)
            ):
                _formatted(match, value, parameter)
        elif _NAME.fullmatch(name):
            line = template.count("\n", 0, match.start()) + 1
            where = f" on line {line}" if "\n" in template else ""
            raise InvalidInputError(f"{match[0]}{where} is no parameter{checks.suggestion(name, parameters)}")


def strays(template: str, names: Collection[str]) -> Iterator[str]:
    """Braces around a name that are no placeholder, and so reach the simulator as they are."""
    rest = _PLACEHOLDER.sub(lambda match: "" if match[1] in names else match[0], template)
    for match in _BRACES.finditer(rest):
        if "{{" in match[0] or "}}" in match[0]:
            words = re.findall(r"[^\W\d]\w*", match[0]) + re.findall(r"[^\W\d][\w.-]*", match[0])
        else:
            # SPICE and shells have single braces of their own, around names that the file defines.
            words = [match[1].partition(":")[0].strip()]
            if re.search(rf"(?<!\w){re.escape(words[0])}\s*=", rest) or rest.endswith("$", 0, match.start()):
                continue
        if any(word in names for word in words):
            yield match[0]


class Values(NamedTuple):
    """What the placeholders of one evaluation stand for."""

    by_name: Mapping[str, Value]
    parameters: Mapping[str, Parameter]

    def fill(self, template: str) -> str:
        return _PLACEHOLDER.sub(self._replacement, template)

    def _replacement(self, match: re.Match[str]) -> str:
        if match[1] not in self.by_name:
            return match[0]
        return _formatted(match, self.by_name[match[1]], self.parameters.get(match[1]))


def _formatted(placeholder: re.Match[str], value: Value, parameter: Parameter | None) -> str:
    spec = placeholder[2] or ""
    if isinstance(value, float) and not spec:
        return spelling.plain(value, *((parameter.min, parameter.max) if isinstance(parameter, Real) else ()))
    try:
        text = format(str(value).lower() if isinstance(value, bool) else value, spec)
    except ValueError:
        raise InvalidInputError(
            f"{placeholder[0]} cannot format {checks.shown(value)}; formats are Python's, as in 12.5e or 4d"
        ) from None
    width = _WIDTH.match(spec)
    if width and width[1] and len(text) > int(width[1]):
        # It would shift the columns of a fixed-width deck, which would then read other numbers.
        raise InvalidInputError(f"{placeholder[0]} is too narrow for {text}; widen it, or give no width")
    return text
