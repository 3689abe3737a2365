"""Numbers as programs print them. The right number or a failure: never a part of a number."""

import math
import re

from oemde_client import notation
from oemde_core.checks import shown

_NUMBER = re.compile(notation.number())
_NOT_FINITE = re.compile(notation.NOT_FINITE)
_END = re.compile(r"""$|\s|[;)\]}|<]|[,"'](?!\d)|\.(?:\s|$)""")
_GROUP = re.compile(r"[^\S\t]\d{3}(?!\d)|['’_]\d")
# After a space, these still belong to the number: E+03, x 10^3, / 4, 1/2, + 2i, or a lone SI prefix.
_CONTINUED = re.compile(
    r"\s+(?:[eEdD][-+ ]?\d|[x×*·⋅]\s*1[0eE]|(?:[/^]|\*\*)\s*[-+]?\d|\d+/\d"
    r"|[-+]\s*[\d.]+(?:[eE][-+]?\d+)?\s*[ij]\b|(?:[knpuµμ]|[mM]eg)\s*$)"
)
_SWAP_MARKS = str.maketrans(",.", ".,")


class UnreadableError(Exception):
    """The output holds no number that can be trusted."""


def leading(text: str, decimal_comma: bool = False) -> tuple[float, str]:
    """The number that `text` starts with, and what follows it."""
    text = text.strip()
    if not text:
        raise UnreadableError("there is no number")
    if _NOT_FINITE.match(text.replace("−", "-")):
        raise UnreadableError(f"{shown(text)} is not a finite number")
    if text.startswith("**"):
        raise UnreadableError(f"{shown(text)} is a number too wide for its Fortran format")
    plain = (text.translate(_SWAP_MARKS) if decimal_comma else text).replace("−", "-")
    match = _NUMBER.match(plain)
    if not match:
        raise UnreadableError(f"{shown(text)} does not start with a number")
    if doubt := _doubt(match, plain[match.end() :], decimal_comma):
        raise UnreadableError(f"{shown(text)} {doubt}")
    value = notation.value(match[0])
    if not math.isfinite(value):
        raise UnreadableError(f"{shown(text)} is too large for a double")
    return value, text[match.end() :]


def only(text: str, decimal_comma: bool = False) -> float:
    value, rest = leading(text, decimal_comma)
    if rest:
        raise UnreadableError(f"{shown(text.strip())} is more than one number")
    return value


def _doubt(match: re.Match[str], rest: str, decimal_comma: bool) -> str | None:
    """Why what follows a number may be a part of it."""
    digits = match[0].lstrip("+-")
    grouped = "seems to have a thousands separator; have the program print it without"
    if re.match(r",\d", rest):
        if re.fullmatch(r"\d{1,3}", digits) and re.match(r"(,\d{3})+\.\d|(,\d{3}){2}", rest):
            return grouped
        if decimal_comma:
            return "has a point, but the study says decimal_comma = true"
        if digits.isdigit():
            return "has a decimal comma or a thousands separator; for the first, set decimal_comma = true"
        # A comma after a fraction parts two numbers, except in 1.234,5.
        return grouped if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", digits) else None
    if re.fullmatch(r"\d{1,3}", digits) and _GROUP.match(rest):
        return grouped
    if not _END.match(rest) or _CONTINUED.match(rest):
        return f"has the suffix {shown(rest.split()[0])}, which may change its value; print a plain number"
    return None
