"""A problem's rules: read, checked, and tested at points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oemde_core import checks, conditions
from oemde_core.arrays import Mask, Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.rules.clauses import Clause, Inequality, clause
from oemde_core.rules.variables import Variables
from oemde_core.space import Space

MAX_CLAUSES = 200
MAX_VARIABLES = 200


class Requirement(NamedTuple):
    """One of the parts of a rule that `and` joins. It holds if any of its clauses does."""

    rule: str
    clauses: list[Clause]

    @property
    def is_equality(self) -> bool:
        return [isinstance(c, Inequality) and c.relation for c in self.clauses] == ["=="]

    def holds(self, values: Points, idle: Mask, clearly: bool = False) -> Mask:
        return np.asarray(np.any([each.holds(values, idle, clearly) for each in self.clauses], axis=0))

    def excess(self, values: Points, idle: Mask) -> Vector:
        smallest = np.full(len(values), np.inf)
        for each in self.clauses:
            excess = np.nan_to_num(each.excess(values, idle), nan=1.0)
            if isinstance(each, Inequality):
                if each.relation == "==" and not self.is_equality:
                    excess = np.abs(excess)
                excess = np.where(each.is_void(values, idle), 0.0 if self.is_equality else -1.0, excess)
            smallest = np.minimum(smallest, excess)
        return smallest


class Rules:
    """At least one rule, over a space."""

    def __init__(self, space: Space, texts: Sequence[str]) -> None:
        self.space, self.texts = space, texts
        conditions.check_total_length("parameter_constraints", texts)
        scope = conditions.formula_scope(space.names, space.parameters)
        formulas = []
        for position, text in enumerate(texts):
            with checks.within(f"parameter_constraints[{position}]"):
                formulas.append(conditions.parse_condition(text, scope))
        named = {name for formula in formulas for name in formula.names}
        indices = {index for index, name in enumerate(scope) if name in named}
        if len(indices) > MAX_VARIABLES:
            raise InvalidInputError(
                f"parameter_constraints name {len(indices):,} parameters; the limit is {MAX_VARIABLES}"
            )
        self.variables = Variables(space, list(scope), sorted(indices))
        self.requirements = [
            Requirement(formula.text, [clause(each, self.variables) for each in part.disjuncts()])
            for formula in formulas
            for part in formula.conjuncts()
        ]
        clauses = [each for requirement in self.requirements for each in requirement.clauses]
        if len(clauses) > MAX_CLAUSES:
            raise InvalidInputError(
                f"parameter_constraints make {len(clauses):,} comparisons; the limit is {MAX_CLAUSES}"
            )
        #: Of one test of every rule, in the units of `Effort`.
        self.cost = sum(each.cost for each in clauses)

    def hold(self, values: Points, idle: Mask, clearly: bool = False) -> Mask:
        held = np.ones(len(values), dtype=bool)
        with np.errstate(all="ignore"):
            for requirement in self.requirements:
                if held.any():
                    held[held] = requirement.holds(values[held], idle[held], clearly)
        return held

    def allow(self, xs: Points, clearly: bool = False) -> Mask:
        return self.hold(*self.variables.read(xs), clearly)

    def excess(self, xs: Points) -> Points:
        values, idle = self.variables.read(xs)
        with np.errstate(all="ignore"):
            return np.column_stack([requirement.excess(values, idle) for requirement in self.requirements])

    def check(self, x: Vector) -> None:
        """Refuse a point by the first rule that it breaks."""
        values, idle = self.variables.read(x[None])
        for requirement in self.requirements:
            with np.errstate(all="ignore"):
                if requirement.holds(values, idle)[0]:
                    continue
            used = {column for each in requirement.clauses for column in each.columns}
            given = self.space.values(x)
            where = [
                f"{name} = {checks.shown(given[self.variables.indices[column]])}"
                for name, column in self.variables.columns.items()
                if column in used and not idle[0, column]
            ]
            raise InvalidInputError(
                f"it breaks the parameter constraint {checks.shown(requirement.rule)}, with "
                + ", ".join(where[:8] + ["..."] * (len(where) > 8))
            )
