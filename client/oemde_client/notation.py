"""The grammar of a printed number, for every reader of a simulator's output or a user's table."""

import re

EXPONENT = r"[eEdDqQ][-+]?[0-9]+"
NOT_FINITE = r"[-+]?(?i:[sq]?nan|inf(?:inity)?\b|∞|1[.,]\#)"
_BARE_EXPONENT = re.compile(r"(?<=[0-9.])(?=[-+])")
_AS_PYTHON = str.maketrans("dDqQ,", "eeee.")


def number(mark: str = ".") -> str:
    """A regular expression with no groups, for this decimal mark."""
    point = re.escape(mark)
    # Fortran drops the E from an exponent of three digits. In 1.5-100.25, they start the next number.
    bare = rf"[0-9]?{point}[0-9]++[-+][1-9][0-9]{{2}}(?![0-9]|{point}[0-9])"
    return rf"[-+]?(?:{bare}|(?:[0-9]++(?:{point}[0-9]*+)?|{point}[0-9]++)(?:{EXPONENT})?)"


def short_exponent(mark: str = ".") -> str:
    """Nastran's 1.2-5, unsigned. Only a field of fixed width tells it from a range, or from two numbers."""
    point = re.escape(mark)
    return rf"(?:[0-9]++{point}[0-9]*+|{point}[0-9]++)[-+][0-9]{{1,2}}"


def value(text: str) -> float:
    """Of a text that `number` or `short_exponent` matches."""
    return values([text])[0]


def values(texts: list[str]) -> list[float]:
    plain = " ".join(texts).translate(_AS_PYTHON).split()
    try:
        return list(map(float, plain))
    except ValueError:
        return [float(_BARE_EXPONENT.sub("e", text)) for text in plain]
