"""A problem's record of how a study works out each output, and the comparison of two such records."""

from collections.abc import Iterator, Mapping
from typing import Any

from oemde_core import checks
from oemde_core.checks import InvalidInputError
from oemde_core.formulas import fingerprints, kind_of
from oemde_core.formulas.sheet import FORMULA_MARK, OBJECTIVE, Sheet, name_of, section_of
from oemde_core.space import Space

_MAX_DEFINITIONS = 10_000
_MAX_CHARACTERS = 100_000  # of all the formulas together, which bounds the cost of scoring a result again
_SECTIONS = ("objectives", "constraints", "metrics", "derived", "tables", "data", "residuals", "placeholders")


def checked(given: object) -> dict[str, str]:
    """In a fixed order, since the wire keeps none. The formulas are checked when the sheet is made."""
    if not isinstance(given, Mapping) or not all(
        isinstance(text, str) for item in given.items() for text in item
    ):
        raise InvalidInputError(f"definitions must be a dict of texts, got {checks.shown(given)}")
    checks.whole("the number of definitions", len(given), high=_MAX_DEFINITIONS)
    if given and OBJECTIVE not in given:
        raise InvalidInputError("definitions lacks the objective")
    for place in given.keys() - {OBJECTIVE}:
        if "." not in place or section_of(place) not in _SECTIONS:
            raise InvalidInputError(f"definitions: {checks.shown(place)} is no place in a study file")
    length = sum(len(text) - 1 for text in given.values() if text.startswith(FORMULA_MARK))
    if length > _MAX_CHARACTERS:
        raise InvalidInputError(
            f"the formulas have {length:,} characters in all; the limit is {_MAX_CHARACTERS:,}"
        )
    return dict(sorted(given.items()))


def sheet_of(space: Space, definitions: Mapping[str, str], constraints: Mapping[str, Any]) -> Sheet:
    parameters = dict(zip(space.names, map(kind_of, space.parameters), strict=False))
    return Sheet(parameters, definitions, {name: (each.min, each.max) for name, each in constraints.items()})


def differences(was: Sheet | None, now: Sheet | None) -> Iterator[tuple[str, str | None, str | None]]:
    """The definitions that make a result differ, each with its place and both texts."""
    if was is None or now is None:
        return
    before, after = results(was), results(now)
    places: dict[str, None] = {}
    for sheet, own, other in ((was, before, after), (now, after, before)):
        changed = [
            place
            for place in (*sheet.outputs, *sheet.placeholders)
            if own[_key(place)] != other.get(_key(place))
        ]
        places |= dict.fromkeys(sheet.needed_by(changed))
    for place in places:
        texts = was.definitions.get(place), now.definitions.get(place)
        if texts[0] != texts[1]:
            first, second = (text and text.removeprefix(FORMULA_MARK) for text in texts)
            yield place, first, second


def results(sheet: Sheet | None) -> dict[str, str]:
    """The fingerprint of each output and placeholder."""
    if sheet is None:
        return {}
    prints = fingerprints.of_sheet(sheet)
    return {_key(place): prints[place] for place in (*sheet.outputs, *sheet.placeholders)}


def rank_alike(was: Sheet, now: Sheet) -> bool:
    """Whether they differ at most in metrics that are only recorded, and in which placeholders there are."""
    before, after = results(was), results(now)
    ranking = [_key(place) for place in now.outputs if section_of(place) != "metrics"]
    shared = [place for place in now.placeholders if place in before]
    return all(before.get(key) == after[key] for key in (*ranking, *shared))


def _key(place: str) -> str:
    """A metric is the same one whether or not it has a limit, or is an objective."""
    return f"metrics.{name_of(place)}" if section_of(place) in ("objectives", "constraints") else place
