"""The derived values that placeholders stand for."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from oemde_client.runner.formats import Format, Warn
from oemde_core import Choice, Integer, InvalidInputError, Real
from oemde_core.formulas import Kind
from oemde_core.formulas.sheet import Sheet, name_of, section_of
from oemde_core.parameters import Parameter, Value
from oemde_core.space import Space

_SAMPLES = 20
_HARMLESS_ROUNDING = 1e-3  # of the largest value


def examples(sheet: Sheet) -> dict[str, Parameter]:
    """For each derived value a parameter of its type, against which a format can be checked."""
    kinds = {
        name_of(place): cell.kind for place, cell in sheet.cells.items() if section_of(place) == "derived"
    }
    return {name: _example(kind) for name, kind in kinds.items()}


def check(sheet: Sheet, name: str, formats: Collection[Format], space: Space, warn: Warn) -> None:
    """Refuses a value that is not known before the run, and warns of a format that loses much of it."""
    for place in sheet.needed_by([f"derived.{name}"]):
        if section_of(place) != "parameters" and sheet.cells[place].formula is None:
            raise InvalidInputError(
                f"derived.{name} cannot fill a placeholder: it uses {place}, which is read after the run"
            )
    numbers = _sample(sheet, name, space)
    for form in formats if numbers else ():
        worst = max(numbers, key=lambda number: abs(form.rounds(number) - number))
        if abs(form.rounds(worst) - worst) > _HARMLESS_ROUNDING * max(map(abs, numbers)):
            warn(
                f"{form.placeholder} writes {worst:.6g} as {form.rounds(worst)!r}, while formulas use the "
                f"exact value; give it more digits, or use round in derived.{name}"
            )


def values(sheet: Sheet, names: Collection[str], params: Mapping[str, Value]) -> dict[str, Value]:
    """Raises InvalidInputError if one has no value at this point."""
    places = [f"derived.{name}" for name in names]
    results = sheet.evaluate(sheet.needed_by(places), params, lambda _: None)
    for place in places:
        if place in results.errors:
            raise InvalidInputError(results.errors[place])
    return {name_of(place): typed(results.values[place], sheet.cells[place].kind) for place in places}


def typed(value: float | str, kind: Kind) -> Value:
    """As a person would write it: true, 12 for a count, and 0.3 for 3 * 0.1."""
    if isinstance(value, str):
        return value
    if kind.truth:
        return bool(value)
    if kind.whole and float(value).is_integer():
        return int(value)
    short = float(f"{value:.12g}")
    return (short if short == float(f"{value:.15g}") else value) + 0.0


def _example(kind: Kind) -> Parameter:
    if kind.texts or kind.truth:
        return Choice(sorted(kind.texts) or [False, True])
    return Integer(0, 0) if kind.whole else Real(0, 0)


def _sample(sheet: Sheet, name: str, space: Space) -> list[float]:
    numbers = []
    for point in np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, space.cube.dimension)):
        params = dict(zip(space.names, space.values(space.cube.decode(point)), strict=True))
        with suppress(InvalidInputError):
            numbers.append(values(sheet, [name], params)[name])
    return [number for number in numbers if isinstance(number, float)]
