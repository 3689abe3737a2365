"""Scores a result again after a study's formulas have changed, from its metrics and parameters alone."""

import math
from collections.abc import Mapping
from typing import Any

from oemde_core import outcomes
from oemde_core.checks import InvalidInputError
from oemde_core.formulas import UndefinedError, fingerprints
from oemde_core.formulas.sheet import OBJECTIVE, Sheet, name_of, section_of
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Value

_READ_AFTER_THE_RUN = (OBJECTIVE, "objectives", "constraints", "metrics", "derived", "tables")


class Rescorer:
    """Gives the outcome that `new` would have made of a simulation whose outcome `old` made."""

    def __init__(self, old: Sheet, new: Sheet) -> None:
        self._old = old
        self._new = new
        self._old_prints = fingerprints.of_sheet(old)
        new_prints = fingerprints.of_sheet(new)
        self._has_new_residuals = bool(new.residuals) and (
            [self._old_prints[at] for at in old.residuals] != [new_prints[at] for at in new.residuals]
        )
        self._changed_placeholders = [
            place
            for place in old.placeholders
            if place in new.placeholders and self._old_prints[place] != new_prints[place]
        ]
        self._sheets: dict[frozenset[str], tuple[Sheet, list[str]]] = {}

    def __call__(self, params: Mapping[str, Value], outcome: Outcome) -> Outcome:
        """Raises InvalidInputError, with the reason, if that takes another simulation."""
        self._require_same_input(params)
        if outcome.failure and not self._was_simulated(params, outcome.failure):
            return outcome
        known = self._known(outcome)
        sheet, places = self._reusing(frozenset(known))

        def recorded(place: str) -> float | None:
            if section_of(place) == fingerprints.KNOWN:
                return known[name_of(place)]
            if sheet.cells[place].formula is None:
                raise UndefinedError("was not recorded")
            return None

        results = sheet.evaluate(places, params, recorded)
        value, metrics, reason = scored = sheet.outcome(results)
        residuals = scored.residuals
        # What a study no longer defines stays in the record.
        defined = {name_of(place) for place in sheet.outputs[1:]}
        metrics = {name: kept for name, kept in outcome.metrics.items() if name not in defined} | {**metrics}
        if reason is None:
            if residuals is None and self._has_new_residuals:
                raise InvalidInputError(
                    "the residuals are worked out in a new way, and results keep no tables"
                )
            return Outcome(
                value, metrics, None, outcome.residuals if residuals is None else residuals, outcome.columns
            )
        unknown = [place for place in results.errors if sheet.cells[place].formula is None]
        source = next((place for place in unknown if results.errors[place] == reason), None)
        if source is None:
            return outcomes.failure(reason, metrics)
        if outcome.failure:
            return outcome._replace(metrics=metrics)
        output = next(place for place in sheet.outputs if results.errors.get(place) == reason)
        raise InvalidInputError(_needs_simulation(output, source))

    def _known(self, outcome: Outcome) -> dict[str, float]:
        """The outcome's numbers, by the fingerprint of how they were worked out."""
        numbers = {place: outcome.metrics.get(name_of(place)) for place in self._old.outputs}
        numbers[OBJECTIVE] = outcome.value
        return {
            self._old_prints[place]: number
            for place, number in numbers.items()
            if number is not None and math.isfinite(number)
        }

    def _reusing(self, known: frozenset[str]) -> tuple[Sheet, list[str]]:
        if known not in self._sheets:
            sheet = fingerprints.reusing(self._new, known)
            self._sheets[known] = sheet, sheet.needed_by(sheet.outputs)
        return self._sheets[known]

    def _was_simulated(self, params: Mapping[str, Value], failure: str) -> bool:
        """Whether the simulator succeeded, and only a reading or a formula failed."""
        if section_of(failure.partition(": ")[0]) not in _READ_AFTER_THE_RUN:
            return False
        return None not in _filled(self._old, self._old.placeholders, params).values()

    def _require_same_input(self, params: Mapping[str, Value]) -> None:
        places = self._changed_placeholders
        if not places:
            return
        was, now = _filled(self._old, places, params), _filled(self._new, places, params)
        for place in places:
            if was[place] != now[place]:
                raise InvalidInputError(
                    f"derived.{name_of(place)} fills a placeholder, and the simulator was given another value"
                )


def _filled(sheet: Sheet, places: list[str], params: Mapping[str, Value]) -> dict[str, Any]:
    values = sheet.evaluate(sheet.needed_by(places), params, lambda _: None).values
    return {place: values.get(place) for place in places}


def _needs_simulation(output: str, source: str) -> str:
    if section_of(source) in ("tables", "data"):
        return f"{output} needs the rows of {name_of(source)}, and results keep no tables"
    needs = f"{output} is" if output == source else f"{output} needs {source}, which is"
    return f"{needs} read in a way that earlier results were not"
