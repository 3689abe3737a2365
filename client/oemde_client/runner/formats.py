"""The format in {{name:format}}: how it writes a value, and which values it can write in full."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from decimal import Decimal

from oemde_client.runner import spelling
from oemde_core import Choice, Integer, InvalidInputError, Real, checks
from oemde_core.parameters import Parameter, Value

_SPEC = re.compile(
    r"(?P<align>.?[<>=^])?(?P<flags>[-+ ]?z?#?0?)(?P<width>\d*)(?P<grouping>[,_]?)"
    r"(?:\.(?P<precision>\d+))?(?P<type>.?)"
)
_EXAMPLES = "formats are Python's, as in 12.5e or 4d"
_LOWEST_DECADE = -101  # every exponent below this is as long
_SAMPLES = 300  # of a parameter with more steps than this
_HARMLESS_ROUNDING = 1e-3  # relative, of a value that the search cannot move: a warning, and no refusal
_FEW_DIGITS = 4
_FEW_VALUES = 100_000
_MOST_OF_A_RANGE = 0.95

Warn = Callable[[str], None]


class Format:
    """`placeholder` is the text in the template, and `spec` its part after the colon."""

    def __init__(self, placeholder: str, spec: str, in_comment: bool = False) -> None:
        self.placeholder, self._spec = placeholder, spec
        self.in_comment = in_comment
        parts = _SPEC.fullmatch(spec)
        if not parts:
            raise InvalidInputError(f"{placeholder} has no valid format; {_EXAMPLES}")
        self.width = int(parts["width"] or 0) or math.inf
        kind, precision = parts["type"].lower(), int(parts["precision"] or 6)
        #: What it keeps of a number. With neither, it keeps all.
        self.decimals = {"f": precision, "%": precision + 2}.get(kind)
        self.digits = precision + 1 if kind == "e" else None
        if kind in ("g", "n") or (parts["precision"] and not kind):
            self.digits = max(precision, 1)
        only_pads = (
            not (kind or parts["precision"] or parts["flags"] or parts["grouping"]) and "=" not in spec
        )
        self._padding = f"{parts['align'] or '>'}{parts['width']}" if only_pads else None

    def write(self, value: Value, parameter: Parameter | None = None) -> str:
        text = self._text(value, parameter)
        if len(text) > self.width:
            # It would shift the columns of a fixed-width deck, which would then read other numbers.
            raise InvalidInputError(
                f"{self.placeholder} is too narrow for {text}; widen it, or give no width"
            )
        return text

    def rounds(self, value: float) -> float:
        if self.digits is not None:
            return float(f"{value:.{self.digits - 1}e}")
        return value if self.decimals is None else round(value, self.decimals)

    def precision(self, real: Real) -> tuple[int | None, int | None]:
        """The most decimals and significant digits with which every value of the range fits the width."""
        self._text(real.min, real)  # refuses a format that is for whole numbers or text
        always_fits = self.width == math.inf or (self._padding and self.width >= spelling.FIELD)
        if self.decimals is not None or always_fits:
            return self.decimals, self.digits
        asked = min(self.digits or spelling.ALL_DIGITS, spelling.ALL_DIGITS)
        decades = _decades(real)
        for digits in range(asked, 0, -1):
            # Near 0, digits may go that are finer than the last digit of the range's largest values.
            fewest_decimals = math.inf if real.log else max(digits - 1 - decades[0][0], 0)
            decimals = math.inf
            for decade, sign in decades:
                if decade < -decimals or decimals < fewest_decimals:
                    break
                fitting = next((n for n in range(digits, 0, -1) if self._fits(sign, n, decade)), 0)
                if fitting < digits:
                    decimals = min(decimals, fitting - 1 - decade)
            if decimals >= fewest_decimals:
                return None if decimals == math.inf else int(decimals), digits
        for decade, sign in decades:
            self.write(_example(sign, 1, decade))  # raises, with the value that shows why
        return None, 1

    def _fits(self, sign: int, digits: int, decade: int) -> bool:
        return len(self._text(_example(sign, digits, decade), None)) <= self.width

    def _text(self, value: Value, parameter: Parameter | None) -> str:
        if isinstance(value, float) and self._padding is not None:
            bounds = (parameter.min, parameter.max) if isinstance(parameter, Real) else ()
            text = spelling.plain(value, *bounds)
            if len(text) > self.width:
                text = min(text, spelling.with_exponent(text), key=len)
            if len(text) > self.width and parameter and _is_listed(parameter):
                text = repr(value)  # 1e-10 has no point, but is exact and shorter still
            return format(text, self._padding)
        try:
            return format(str(value).lower() if isinstance(value, bool) else value, self._spec)
        except (ValueError, OverflowError):
            raise InvalidInputError(
                f"{self.placeholder} cannot format {checks.shown(value)}; {_EXAMPLES}"
            ) from None


def fitted(parameter: Parameter, formats: Collection[Format], warn: Warn) -> Parameter:
    """The parameter with only the values that all these formats write in full, and within their widths.

    A format in a comment may round as it likes, if the simulator gets the value from another placeholder.
    """
    # With a width and significant digits, the ends of a range do not show whether all values fit.
    free = [f for f in formats if f.in_comment and (f.width == math.inf or f.decimals is not None)]
    if all(form.in_comment for form in formats):
        free = []
    for form in free:
        for value in parameter.values if isinstance(parameter, Choice) else (parameter.min, parameter.max):
            form.write(value, parameter)
    return _fitted(parameter, [form for form in formats if form not in free], warn)


def _fitted(parameter: Parameter, formats: Collection[Format], warn: Warn) -> Parameter:
    if not isinstance(parameter, Real) or _is_listed(parameter):
        for form in formats:
            _check_values(parameter, form, warn)
        return parameter
    kept = {}
    for form in formats:
        decimals, digits = form.precision(parameter)
        if digits and digits < min(form.digits or math.inf, _FEW_DIGITS):
            warn(f"{form.placeholder} has room for only {digits} significant digits in a part of the range")
        kept[form.placeholder] = decimals, None if (digits or 0) >= spelling.ALL_DIGITS else digits
    rounding = ", ".join(name for name, precision in kept.items() if precision != (None, None))
    with checks.within(rounding):
        parameter = replace(
            parameter,
            decimals=min((decimals for decimals, _ in kept.values() if decimals is not None), default=None),
            digits=min((digits for _, digits in kept.values() if digits is not None), default=None),
        )
    grid = parameter.grid()
    for form in formats:
        for end in (grid.first, grid.last) if grid else (parameter.min, parameter.max):
            form.write(end, parameter)
    if grid and (grid.size or math.inf) < _FEW_VALUES and len(set(kept.values())) > 1:
        warn(
            f"{', '.join(kept)} differ in precision; all get the coarsest one's {grid.size} values. "
            "For a title that must not limit the search, use a name from [derived]"
        )
    if grid and _share_within(parameter, grid.first, grid.last) < _MOST_OF_A_RANGE:
        warn(
            f"with {rounding}, only {grid.first!r} to {grid.last!r} is searched, of the range from "
            f"{parameter.min!r} to {parameter.max!r}; give the format more digits, or an exponent"
        )
    return parameter


def _is_listed(parameter: Parameter) -> bool:
    """Whether its values are given, so that no format can choose them."""
    return not isinstance(parameter, Real) or bool(parameter.step) or parameter.min == parameter.max


def _share_within(real: Real, first: float, last: float) -> float:
    """Of the range as it is searched, which may be on a logarithmic scale."""
    low, first, last, high = (math.log(v) if real.log else v / 2 for v in (real.min, first, last, real.max))
    return (last - first) / (high - low) if high > low else 1.0


def _check_values(parameter: Parameter, form: Format, warn: Warn) -> None:
    """For values that the study lists or steps through, which rounding must not change."""
    warned = False
    for value in _values(parameter):
        text = form.write(value, parameter).strip()
        if isinstance(value, str | bool) or form.rounds(value) == value:
            continue
        message = (
            f"{form.placeholder} writes {value!r} as {text}, which is another value; give it more digits"
        )
        if not math.isclose(form.rounds(value), value, rel_tol=_HARMLESS_ROUNDING):
            raise InvalidInputError(message)
        if not warned:
            warn(message)
            warned = True


def _values(parameter: Parameter) -> Sequence[Value]:
    """All of them, or those at both ends and a sample between."""
    if isinstance(parameter, Choice):
        return parameter.values
    if parameter.min == parameter.max:
        return [parameter.min]
    grid = parameter.grid()
    count = (grid.size or 1) if grid else int(parameter.max - parameter.min) + 1
    indices = [count - 1, 0, max(count - 2, 0), min(1, count - 1), *range(0, count, count // _SAMPLES | 1)]
    values = [grid.value(index) if grid else parameter.min + index for index in indices]
    return [int(value) for value in values] if isinstance(parameter, Integer) else values


def _decades(real: Real) -> list[tuple[int, int]]:
    """The powers of ten that the range reaches into, each with a sign, largest first."""
    found = []
    for sign, near, far in ((1, real.min, real.max), (-1, -real.max, -real.min)):
        if far > 0:
            top = Decimal(repr(math.nextafter(far, 0))).adjusted()
            bottom = Decimal(repr(near)).adjusted() if near > 0 else min(_LOWEST_DECADE, top)
            found += [(decade, sign) for decade in range(bottom, top + 1)]
    return sorted(found, reverse=True)


def _example(sign: int, digits: int, decade: int) -> float:
    """A value that needs so many significant digits."""
    return sign * float(f"1.{'2345678912345678'[: digits - 1]}e{decade}")
