"""A study's formulas, which may use each other as the cells of a spreadsheet do.

Each value has a place, as in the study file: `parameters.t1`, `derived.area`, `tables.u.z`, `metrics.mass`,
`constraints.tip` or `objective`. Formulas call it by what follows the first dot. `placeholders.area` says
that the simulator is given that derived value. A fit has measured columns such as `data.lab.y`, and its
formulas of residuals stand at `residuals.#0`, `residuals.#1` and so on.
"""

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from oemde_core import checks, outcomes
from oemde_core.checks import InvalidInputError
from oemde_core.formulas.checking import COLUMN, NUMBER, Kind, Scope
from oemde_core.formulas.evaluation import UndefinedError
from oemde_core.formulas.formula import Formula
from oemde_core.formulas.tokens import names_in
from oemde_core.outcomes import Outcome

OBJECTIVE = "objective"
FORMULA_MARK = "="  # starts a definition that is a formula; any other says where a value is read
_RECORDED = ("objectives", "constraints", "metrics")  # the sections whose values are a result's metrics

Limits = Mapping[str, tuple[float | None, float | None]]


def name_of(place: str) -> str:
    return place.partition(".")[2] or place


def section_of(place: str) -> str:
    return place.partition(".")[0]


def residuals_place(index: int) -> str:
    return f"residuals.#{index}"


class Cell(NamedTuple):
    """A value that is given, or worked out by `formula`. `uses` has the place of each name in that."""

    kind: Kind
    formula: Formula | None = None
    uses: Mapping[str, str] = {}


class Sheet:
    """`definitions` is by place, and `limits` has each constraint's min and max.

    A constraint whose formula gives a column keeps it at `rows.NAME`, and its own value is the worst row.
    A mistake raises InvalidInputError.
    """

    def __init__(self, parameters: Scope, definitions: Mapping[str, str], limits: Limits) -> None:
        self.definitions = dict(definitions)
        #: Each stands after those that it uses.
        self.cells = {f"parameters.{name}": Cell(kind) for name, kind in parameters.items()}
        self._texts = {}
        for place, definition in definitions.items():
            if definition.startswith(FORMULA_MARK):
                self._texts[place] = definition.removeprefix(FORMULA_MARK)
            else:
                self.cells[place] = Cell(COLUMN if section_of(place) in ("tables", "data") else NUMBER)
        self._places: dict[str, list[str]] = {}
        for place in [*self.cells, *self._texts]:
            self._places.setdefault(name_of(place), []).append(place)
        self._every_name = dict.fromkeys(self._places, NUMBER)
        uses = {}
        for place in self._texts:
            with checks.within(_key(place)):
                uses[place] = self._uses(place)
        for place in _in_order(uses):
            with checks.within(_key(place)):
                self._add(place, uses[place], limits)
        written = {place: index for index, place in enumerate(definitions)}
        recorded = (place for place in self.cells if section_of(place) in _RECORDED)
        #: The places whose values are recorded: the objective, and then those of the metrics.
        self.outputs = [OBJECTIVE, *sorted(recorded, key=lambda place: written.get(place, len(written)))]
        self.placeholders = [place for place in self.cells if section_of(place) == "placeholders"]
        #: The places of a fit's residuals, in order.
        self.residuals = list(takewhile(self.cells.__contains__, map(residuals_place, count())))

    def sum_of_squares(self) -> str:
        """The definition of a fit's objective."""
        squares = ((f"`{name_of(place)}`**2", self.cells[place].kind.column) for place in self.residuals)
        return FORMULA_MARK + " + ".join(f"sum({text})" if column else text for text, column in squares)

    def needed_by(self, places: Iterable[str]) -> list[str]:
        """These places and all that they use, each after those that it uses."""
        needed = set(places)
        for place in reversed(self.cells):
            if place in needed:
                needed.update(self.cells[place].uses.values())
        return [place for place in self.cells if place in needed]

    def evaluate(
        self, places: Iterable[str], params: Mapping[str, Any], given: Callable[[str], Any]
    ) -> "Results":
        """Work out these places, in this order. Where `given` has None for one, its formula is used.

        `given` may raise UndefinedError. That spoils only the formulas that really take the value.
        """
        results = Results()
        for place in places:
            cell = self.cells[place]
            try:
                value = params.get(name_of(place)) if section_of(place) == "parameters" else given(place)
                if value is None and cell.formula:
                    value = cell.formula.evaluate(_Arguments(cell.uses, results))
                results.values[place] = value
            except _InheritedError as error:
                results.errors[place] = str(error)
            except UndefinedError as error:
                results.errors[place] = f"{_in_file(place, cell)}: {error}"
        return results

    def outcome(self, results: "Results") -> Outcome:
        """A failure if the objective or a constraint has no value. Any other metric may be missing."""
        values, errors = results.values, results.errors
        metrics = {name_of(place): values[place] for place in self.outputs[1:] if place in values}
        for place in self.outputs:
            if place in errors and section_of(place) != "metrics":
                return Outcome(None, metrics, errors[place])
        if not self.residuals or any(place not in values for place in self.residuals):
            return Outcome(values[OBJECTIVE], metrics)
        try:
            return outcomes.of_residuals(np.hstack([values[place] for place in self.residuals]), metrics)
        except InvalidInputError as error:
            return Outcome(None, metrics, f"{OBJECTIVE}: {error}")

    def _uses(self, own: str) -> dict[str, str]:
        uses = {}
        for name in names_in(self._texts[own]):
            places = self._places.get(name, [])
            if own == OBJECTIVE and f"objectives.{name}" in places:  # it stands for the first of several
                places = [f"objectives.{name}"]
            if len(places) > 1:
                # [constraints.mass] may limit a derived mass, and a parameter may be called objective.
                places = [at for at in places if at not in (own, OBJECTIVE) and not self._is_alias(at)]
            if len(places) > 1:
                raise InvalidInputError(f"{name!r} could be {' or '.join(places)}; rename one of them")
            if places:
                uses[name] = places[0]
        return uses

    def _is_alias(self, place: str) -> bool:
        return self._texts.get(place, "").strip().strip("`") == name_of(place)

    def _add(self, place: str, uses: dict[str, str], limits: Limits) -> None:
        # The names that it does not use serve for hints.
        kinds = {name: self.cells[at].kind for name, at in uses.items()}
        formula = Formula(self._texts[place], ChainMap(kinds, self._every_name))
        cell = Cell(formula.kind, formula, uses)
        section, name = section_of(place), name_of(place)
        if section in (OBJECTIVE, *_RECORDED, "residuals") and formula.kind.texts:
            raise InvalidInputError("the formula can give text, where a number is needed")
        if formula.kind.column and section in (OBJECTIVE, "objectives", "metrics"):
            raise InvalidInputError(
                "the formula gives a column, where one number is needed; "
                "use max, min, mean, sum, rms, first, last or interp"
            )
        if formula.kind.column and section == "constraints":
            self.cells[f"rows.{name}"] = cell
            cell = self._worst_row(name, *limits.get(name, (None, None)))
        self.cells[place] = cell

    def _worst_row(self, name: str, low: float | None, high: float | None) -> Cell:
        """Between two limits both extremes are recorded, so that the worst follows for other limits too."""
        rows = {"rows": f"rows.{name}"}
        extremes = {
            end: Cell(NUMBER, Formula(f"{end}(rows)", {"rows": COLUMN}), rows) for end in ("min", "max")
        }
        if low is None or high is None:
            return extremes["max" if low is None else "min"]
        for end, cell in extremes.items():
            if f"{name}.{end}" in self._places:
                raise InvalidInputError(
                    f"its rows' {end} is recorded as {name}.{end}, but that name is taken"
                )
            self.cells[f"metrics.{name}.{end}"] = cell
        uses = {"least": f"metrics.{name}.min", "most": f"metrics.{name}.max"}
        text = f"most if most - {high!r} >= {low!r} - least else least"
        return Cell(NUMBER, Formula(text, dict.fromkeys(uses, NUMBER)), uses)


class Results:
    """By place: the values at one point, and for the others the reason, which names where it arose."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.errors: dict[str, str] = {}


class _InheritedError(UndefinedError):
    """A formula took a value that has an error of its own."""


class _Arguments(Mapping[str, Any]):
    """The values of a formula's names. It raises only when one that has an error is taken."""

    def __init__(self, uses: Mapping[str, str], results: Results) -> None:
        self._uses = uses
        self._results = results

    def __getitem__(self, name: str) -> Any:
        place = self._uses[name]
        if place in self._results.errors:
            raise _InheritedError(self._results.errors[place])
        return self._results.values[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._uses)

    def __len__(self) -> int:
        return len(self._uses)


def _in_order(uses: Mapping[str, Mapping[str, str]]) -> list[str]:
    sorter = TopologicalSorter({place: used.values() for place, used in uses.items()})
    try:
        return [place for place in sorter.static_order() if place in uses]
    except CycleError as error:
        first, *others = reversed(error.args[1])
        raise InvalidInputError(
            f"{first} depends on itself: it uses {', which uses '.join(others)}"
        ) from None


def _in_file(place: str, cell: Cell) -> str:
    """How a message refers to a place."""
    if section_of(place) == "rows":
        return f"constraints.{name_of(place)}"
    return place.rpartition(".")[0] if cell.kind.column and not cell.formula else _key(place)


def _key(place: str) -> str:
    return f"objective.residuals[{name_of(place)[1:]}]" if section_of(place) == "residuals" else place
