"""Which parameters apply at a point."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from oemde_core import checks
from oemde_core.arrays import Mask, Points
from oemde_core.checks import InvalidInputError
from oemde_core.formulas import Formula, Scope, kind_of
from oemde_core.parameters import Choice, Parameter

MAX_TOTAL_LENGTH = 10_000  # characters in all conditions, and again in all rules. The server computes them


def formula_scope(names: Sequence[str], parameters: Sequence[Parameter]) -> Scope:
    """What formulas may call the parameters, in their order."""
    names = names or [f"x{index}" for index in range(len(parameters))]
    return {name: kind_of(parameter) for name, parameter in zip(names, parameters, strict=True)}


def parse_condition(text: str, scope: Scope) -> Formula:
    formula = Formula(text, scope)
    if not formula.kind.truth:
        raise InvalidInputError(f"{checks.shown(text)} is not a condition; compare it, as in a + b <= 1")
    if not formula.names:
        raise InvalidInputError(f"{checks.shown(text)} names no parameter")
    return formula


def check_total_length(field: str, texts: Sequence[str]) -> None:
    if (length := sum(map(len, texts))) > MAX_TOTAL_LENGTH:
        raise InvalidInputError(
            f"{field} have {length:,} characters in all; the limit is {MAX_TOTAL_LENGTH:,}"
        )


class Conditions:
    """The parameters' `when`. A test of a parameter that does not apply is not met, so conditions chain."""

    def __init__(self, names: Sequence[str], parameters: Sequence[Parameter], places: Sequence[str]) -> None:
        self._parameters = parameters
        scope = formula_scope(names, parameters)
        self._index = {name: index for index, name in enumerate(scope)}
        self._users: dict[str, list[int]] = {}  # of each condition, by its text
        for index, parameter in enumerate(parameters):
            if parameter.when is not None:
                self._users.setdefault(parameter.when, []).append(index)
        check_total_length("the parameters' conditions", list(self._users))

        self._alternatives: dict[str, list[Formula]] = {}
        #: The parameters that decide whether others apply.
        self.deciding: set[int] = set()
        depends_on = {}
        for text, users in self._users.items():
            with checks.within(f"{places[users[0]]}.when"):
                formula = parse_condition(text, scope)
            self._alternatives[text] = formula.disjuncts()
            deciding = [self._index[name] for name in formula.names]
            self.deciding.update(deciding)
            depends_on[text] = [when for index in deciding if (when := parameters[index].when)]
        try:
            self._order = list(TopologicalSorter(depends_on).static_order())
        except CycleError as error:
            circle = error.args[1][1:]
            raise InvalidInputError(
                f"{places[self._users[circle[0]][0]]}.when depends on itself, through "
                + " and ".join(map(checks.shown, circle))
            ) from None

    def applies(self, x: Points) -> Mask:
        """For each coordinate of one point or of many."""
        xs = x.reshape(-1, x.shape[-1])
        applies = np.ones(xs.shape, dtype=bool)
        for text in self._order:
            met = np.zeros(len(xs), dtype=bool)
            for formula in self._alternatives[text]:
                inputs = {name: self._column(self._index[name], xs, applies) for name in formula.names}
                met |= formula.evaluate_many(inputs, len(xs)) == 1
            applies[:, self._users[text]] = met[:, None]
        return applies.reshape(x.shape)

    def _column(self, index: int, xs: Points, applies: Mask) -> Points:
        parameter, column = self._parameters[index], xs[:, index]
        if isinstance(parameter, Choice):
            column = np.array([parameter.values[int(position)] for position in column], dtype=object)
        return np.where(applies[:, index], column, np.nan)
