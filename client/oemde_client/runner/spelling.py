"""How a value is written for a simulator."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

FIELD = 20  # CalculiX and Abaqus read no more characters of a number than this, and say nothing
ALL_DIGITS = 17
_SMALLEST_ORDINARY = 1e-5  # the zeros of anything smaller would leave it fewer than 13 digits
_SMALLEST_WITHOUT_EXPONENT = 1e-9
_LARGEST_ORDINARY = 1e16


def plain(value: float, low: float = -math.inf, high: float = math.inf) -> str:
    """With a point, and no exponent at ordinary sizes. Exact if that fits a field, and within the bounds."""
    exact = Decimal(repr(value))
    size = abs(value)
    short = size >= _SMALLEST_WITHOUT_EXPONENT and len(f"{exact:f}") <= FIELD
    positional = size < _LARGEST_ORDINARY and (size >= _SMALLEST_ORDINARY or size == 0 or short)
    for digits in range(ALL_DIGITS, 0, -1):
        nearby = [
            Context(digits, way).normalize(exact) for way in (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
        ]
        inside = [n for n in nearby if low <= float(n) <= high and math.isfinite(float(n))]
        text = _with_point((inside or nearby)[0], positional)
        if len(text) <= FIELD:
            break
    return text


def with_exponent(text: str) -> str:
    """The same number, for a field that has no room for its zeros."""
    return _with_point(Context(ALL_DIGITS).normalize(Decimal(text)), positional=False)


def _with_point(number: Decimal, positional: bool) -> str:
    digits, _, exponent = format(number, "f" if positional else "e").partition("e")
    if "." not in digits:
        digits += ".0"
    return digits if positional else f"{digits}e{int(exponent):+03d}"
