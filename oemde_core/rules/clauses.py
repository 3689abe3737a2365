"""The smallest parts of a rule, at many points at once.

`values` is (points, variables), and `idle` marks those of them that do not apply.
"""

import numpy as np

from oemde_core.arrays import Mask, Points, Vector
from oemde_core.formulas import Comparison, Formula
from oemde_core.rules.variables import Variables

_ROUNDING = 2e-15  # of the terms' size: 0.1 + 0.2 <= 0.3 holds
_GIVEN_EQUALITY = 1e-9  # of each value: how exactly a user's point must meet an equality
_DIFFERENCE = 1e-7  # in the cube: the step of a finite difference


class Clause:
    """Any condition. It can be tested, but does not say which way a point should move."""

    def __init__(self, formula: Formula, variables: Variables) -> None:
        self._formula, self._variables = formula, variables
        self.columns = [variables.columns[name] for name in formula.names]
        self.cost = 2 + formula.length / 8  # in the units of `Effort`

    def excess(self, values: Points, idle: Mask) -> Vector:
        return np.where(self.holds(values, idle), -1.0, 1.0)

    def holds(self, values: Points, idle: Mask, clearly: bool = False) -> Mask:
        truth = self._evaluate(self._formula, np.where(idle, np.nan, values))
        holds: Mask = (truth == 1) | (np.isnan(truth) & idle[:, self.columns].any(axis=1))
        return holds

    def _evaluate(self, formula: Formula, values: Points) -> Vector:
        return formula.evaluate_many(self._variables.inputs(formula.names, values), len(values))


class Inequality(Clause):
    """A comparison of numbers, or an equality. A variable that does not apply counts as 0 in it."""

    def __init__(self, formula: Formula, comparison: Comparison, variables: Variables) -> None:
        super().__init__(formula, variables)
        self._comparison, self.relation = comparison, comparison.relation
        self.is_continuous = bool(variables.continuous[self.columns].any())
        self._weights: Vector | None = None
        if linear := comparison.excess.linear():
            self._weights, self._constant = np.zeros(len(variables)), linear.constant
            for name, coefficient in linear.coefficients.items():
                self._weights[variables.columns[name]] = coefficient
            self.cost = 2

    @property
    def is_linear(self) -> bool:
        return self._weights is not None

    def excess(self, values: Points, idle: Mask) -> Vector:
        """The left side less the right. NaN where there is none."""
        values = np.where(idle, 0.0, values)
        if self._weights is None:
            return self._evaluate(self._comparison.excess, values)
        # Not a matrix product, whose last bit depends on how many points come together.
        excess: Vector = (values * self._weights).sum(axis=1) + self._constant
        return excess

    def is_void(self, values: Points, idle: Mask) -> Mask:
        """Whether the idle variables leave nothing of it, nothing of one side, or something undefined."""
        void = np.asarray(idle[:, self.columns].all(axis=1))
        if idle.any():
            void |= np.isnan(self.excess(values, idle)) & idle[:, self.columns].any(axis=1)
            for side in (self._comparison.left, self._comparison.right):
                gone = idle[:, [self._variables.columns[name] for name in side.names]].all(axis=1)
                if side.names and gone.any():
                    void[gone] |= self._evaluate(side, np.zeros_like(values[gone])) == 0
        return void

    def holds(self, values: Points, idle: Mask, clearly: bool = False) -> Mask:
        """`clearly` is for the search's own points, which must hold in any order of summation."""
        excess, noise = self.excess(values, idle), _ROUNDING * self._size(np.where(idle, 0.0, values))
        if self.relation == "==":
            holds = np.asarray(np.abs(excess) <= noise + self._leeway(values, idle, clearly))
        elif self.relation == "<" or (clearly and self.is_continuous):
            holds = excess < -noise
        else:
            holds = excess <= noise
        return np.asarray(holds | self.is_void(values, idle))

    def gradient(self, values: Points, idle: Mask) -> Points:
        if self._weights is not None:
            return np.where(idle, 0.0, self._weights)
        variables, columns = self._variables, self.columns
        steps = _DIFFERENCE * variables.scales(values)
        steps = np.where(values + steps > variables.high, -steps, steps)[:, columns]
        probes = np.repeat(values[:, None], len(columns) + 1, axis=1)  # the last stays where it is
        probes[:, range(len(columns)), columns] += steps
        idle_probes = np.repeat(idle, len(columns) + 1, axis=0)
        excess = self.excess(probes.reshape(idle_probes.shape), idle_probes).reshape(probes.shape[:2])
        gradient = np.zeros_like(values)
        gradient[:, columns] = (excess[:, :-1] - excess[:, -1:]) / steps
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def _size(self, values: Points) -> Vector:
        if self._weights is not None:
            return np.asarray(np.abs(values * self._weights).sum(axis=1) + abs(self._constant))
        left, _, right, _ = self._comparison
        return np.abs(self._evaluate(left, values)) + np.abs(self._evaluate(right, values))

    def _leeway(self, values: Points, idle: Mask, clearly: bool) -> Vector:
        """How nearly an equality can be met, given the digits that its variables keep."""
        variables = self._variables
        slopes = np.abs(self.gradient(values, idle))
        blur = variables.resolution(values) + _ROUNDING * np.abs(values)
        if not clearly:
            blur = blur + _GIVEN_EQUALITY * np.abs(values) * variables.continuous
        leeway: Vector = (slopes * blur).sum(axis=1)
        for column in () if self.is_continuous else variables.rounded:
            half_a_digit = variables.grids[column].spacing(values[:, column]) / 2
            leeway = np.maximum(leeway, slopes[:, column] * half_a_digit)
        return leeway


def clause(formula: Formula, variables: Variables) -> Clause:
    comparison = formula.comparison()
    if comparison and all(variables.ordered[variables.columns[name]] for name in formula.names):
        return Inequality(formula, comparison, variables)
    return Clause(formula, variables)
