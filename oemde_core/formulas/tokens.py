"""A formula's text, cut into numbers, names, quoted texts and signs."""

import re
from typing import Literal, NamedTuple

from oemde_core.checks import InvalidInputError, shown

MAX_LENGTH = 10_000

_KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_NAME_PART = re.compile(r"[^\W\d]\w*|`[^`]+`")
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>(?:{_NAME_PART.pattern})(?:\.(?:{_NAME_PART.pattern}))*)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<sign>\*\*|[<>=!]=|[-+*/%^<>(),\[\]])""",
    re.VERBOSE,
)
_MEANT = {"=": "==", "&": "and", "|": "or", "!": "not", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}


class Token(NamedTuple):
    kind: Literal["number", "name", "text", "sign", "end"]
    value: str  # without its quotes
    start: int
    end: int


def mistake(text: str, position: int, reason: str) -> InvalidInputError:
    """An error that shows its place in the formula."""
    first = max(0, position - 30)
    excerpt = ("..." if first else "") + text[first : position + 30]
    excerpt += "..." if position + 30 < len(text) else ""
    place = "the end" if position >= len(text) else f"character {position + 1}"
    return InvalidInputError(f"at {place} of {excerpt!r}: {reason}")


def tokens(text: str) -> list[Token]:
    if not isinstance(text, str):
        raise InvalidInputError(f"a formula must be text, got {shown(text)}")
    if len(text) > MAX_LENGTH:
        raise InvalidInputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise InvalidInputError("the formula is empty")
    found = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match:
            raise mistake(text, position, _stray(text[position]))
        if not match["space"]:
            found.append(_token(match))
        position = match.end()
    return [*found, Token("end", "", position, position)]


def names_in(text: str) -> list[str]:
    """The names that a formula may be using, for a caller that does not know its scope yet."""
    found = tokens(text)
    return list(
        dict.fromkeys(
            token.value
            for index, token in enumerate(found)
            if token.kind == "name" and found[index + 1][:2] != ("sign", "(")
        )
    )


def _token(match: re.Match[str]) -> Token:
    word = match[0]
    if match["number"]:
        return Token("number", word, *match.span())
    if match["text"]:
        return Token("text", word[1:-1], *match.span())
    if match["sign"] or word in _KEYWORDS:
        return Token("sign", "**" if word == "^" else word, *match.span())
    return Token("name", ".".join(part.strip("`") for part in _NAME_PART.findall(word)), *match.span())


def _stray(character: str) -> str:
    if character in "'\"`":
        return "this quote is not closed"
    if character in _MEANT:
        return f"write {_MEANT[character]} in place of {character}"
    if character in "{}":
        return "write a name without braces"
    return f"{character!r} has no meaning here; if it is part of a name, put the name in `backquotes`"
