"""Whether a caller's problem is the one that a session has, and where it is not."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING

from oemde_core import checks, definitions
from oemde_core.constraints import Constraint
from oemde_core.parameters import Choice, Real

if TYPE_CHECKING:
    from oemde_core.problem import Problem


def differences(stored: "Problem", asked: "Problem") -> Iterator[str]:
    mine, theirs = stored.facts(), asked.facts()
    for place in {**mine, **theirs}:
        was, now = mine.get(place), theirs.get(place)
        left_open = now is None and place.partition(".")[0] in ("algorithm", "seed")
        if isinstance(was, Real) and isinstance(now, Real) and was.is_rounded != now.is_rounded:
            # Rounding comes from a study's templates, which other callers and older sessions lack.
            was, now = (replace(real, decimals=None, digits=None) for real in (was, now))
        if isinstance(was, Constraint) and isinstance(now, Constraint) and was.tolerance == 0:
            now = replace(now, tolerance=now.tolerance or 0.0)  # as sessions of the first release have it
        if was != now and not left_open:
            if isinstance(was, Choice) and isinstance(now, Choice):
                place, was, now = _first_difference(place, was, now)
            was, now = ("not set" if fact is None else checks.shown(fact) for fact in (was, now))
            yield f"{place} is {was} in the session, but {now} here"
    for place, *texts in definitions.differences(stored.sheet, asked.sheet):
        was, now = ("not set" if text is None else checks.shown(text) for text in texts)
        yield f"{place} is {was} in the session, but {now} here"
    if stored.space.names != asked.space.names and set(stored.space.names) == set(asked.space.names):
        yield f"parameters are in another order; the session has {checks.shown(stored.space.names)}"


def _first_difference(place: str, was: Choice, now: Choice) -> tuple[str, object, object]:
    """A message cannot show two long lists whole."""
    pairs = {f"choices[{index}]": pair for index, pair in enumerate(zip_longest(was.values, now.values))}
    pairs["start"] = was.start, now.start
    pairs["when"] = was.when, now.when
    return next((f"{place}.{key}", a, b) for key, (a, b) in pairs.items() if a != b or type(a) is not type(b))
