"""The error for bad input, and the checks that raise it."""

import math
import numbers
import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

MAX_NAME_LENGTH = 200
MAX_EXACT_INTEGER = 2**53  # past this a double, and so JavaScript, skips integers

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class OemdeError(Exception):
    """The base of every error that oemde raises on purpose."""


class InvalidInputError(OemdeError, ValueError):
    """An argument or field is wrong. The message names it, and nothing was changed."""


class within:
    """A `with` block that says where in the input an error lies. As a generator, it would slow every call."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InvalidInputError):
            raise InvalidInputError(f"{self._place}: {error}") from None


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if len(text) <= 80:
        return text
    closing = text[-1] if isinstance(value, str) else ""
    return f"{text[: 77 - len(closing)]}...{closing}"


def number(field: str, value: object) -> float:
    """Any real number, NaN and the infinities included."""
    if isinstance(value, float):
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = math.nan if np.ma.is_masked(value) else value.item()  # a masked item reads as 0
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InvalidInputError(f"{field} must be a number, got {shown(value)}")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def output(field: str, value: object) -> float:
    """A number that a user's function computed. It may be alone in a list, an array, a Series or a tensor."""
    if isinstance(value, list | tuple) and len(value) == 1:
        return output(field, value[0])
    if not isinstance(value, np.ndarray) and hasattr(value, "shape") and math.prod(value.shape) == 1:
        # A DataFrame has no `item`, and a tensor that tracks gradients refuses to become an array.
        value = value.item() if hasattr(value, "item") else np.asarray(value)
    return number(field, value)


def finite(field: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    result = number(field, value)
    if not math.isfinite(result):
        raise InvalidInputError(f"{field} must be a finite number, got {result}")
    if not low <= result <= high:
        raise InvalidInputError(f"{field} must be from {low:g} to {high:g}, got {result:g}")
    return result


def whole(field: str, value: object, low: int = 0, high: int = MAX_EXACT_INTEGER) -> int:
    """An integer within bounds. 1e4 is taken as 10000."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InvalidInputError(f"{field} must be a whole number, got {shown(value)}")
    if value < low:
        raise InvalidInputError(f"{field} must be at least {low}, got {shown(value)}")
    if value > high:
        raise InvalidInputError(f"{field} must be at most {high}, got {shown(value)}")
    return int(value)


def flag(field: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidInputError(f"{field} must be true or false, got {shown(value)}")
    return bool(value)


def label(field: str, value: object, *, required: bool = True) -> str:
    """A name or an id: one short line of text."""
    if not isinstance(value, str):
        raise InvalidInputError(f"{field} must be text, got {shown(value)}")
    if required and not value:
        raise InvalidInputError(f"{field} must not be empty")
    if len(value) > MAX_NAME_LENGTH:
        raise InvalidInputError(f"{field} has {len(value)} characters; the limit is {MAX_NAME_LENGTH}")
    if _UNPRINTABLE.search(value):
        raise InvalidInputError(f"{field} must not hold control characters, got {shown(value)}")
    return str(value)


def one_of(field: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InvalidInputError(f"{field} must be one of {', '.join(known)}; got {shown(value)}")
    return str(value)


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the near match, if there is one."""
    folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[near[0]]!r}?" if near else ""
