"""Carries points from an earlier problem of a session into today's, and says which no longer fit."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oemde_core import checks
from oemde_core.arrays import Mask, Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.conditions import formula_scope
from oemde_core.grids import TOLERANCE, Steps
from oemde_core.parameters import Choice, Parameter, Value
from oemde_core.problem import Problem
from oemde_core.space import Space


class Misfit(NamedTuple):
    """Why a point is not one of today's problem."""

    reason: str
    is_unknown: bool = False  # nothing says which value a parameter had


def by_name(space: Space) -> dict[str, Parameter]:
    """Parameters with no names are x0, x1 and so on."""
    return dict(zip(formula_scope(space.names, space.parameters), space.parameters, strict=True))


def fixed_value(parameter: Parameter) -> Value | None:
    """The value that runs have while the parameter is not in the problem: its only one, or its start."""
    if isinstance(parameter, Choice):
        return parameter.values[0] if len(parameter.values) == 1 else parameter.start
    return parameter.min if parameter.min == parameter.max else parameter.start


class PointMap:
    """From the first of these successive problems to the last. Parameters are matched by name."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        earlier, today = problems[0], problems[-1]
        self._source, self._target, self._rules = earlier.space, today.space, today.rules
        spaces = [by_name(problem.space) for problem in problems]
        source_index = {name: index for index, name in enumerate(spaces[0])}
        implied: dict[str, Value | None] = {}  # for each later parameter, the first value that was stated
        latest: dict[str, Parameter] = {}
        for space in spaces:
            latest.update(space)
            for name in space.keys() - source_index.keys():
                if implied.get(name) is None:
                    implied[name] = fixed_value(space[name])

        target = spaces[-1]
        self._origin = np.array([source_index.get(name, 0) for name in target])
        self._is_new = np.array([name not in source_index for name in target])
        self._is_unknown = np.array([name in implied and implied[name] is None for name in target])
        self._implied = np.array([_coordinate(p, implied.get(name)) for name, p in target.items()])
        self._with_choices = [
            index
            for index, (name, parameter) in enumerate(target.items())
            if name in source_index and Choice in (type(parameter), type(spaces[0][name]))
        ]
        # Of the removed parameters: those that the source has, and those that came and went after it.
        removed = {name: fixed_value(p) for name, p in latest.items() if name not in target}
        self._removed = [(name, source_index[name], v) for name, v in removed.items() if name in source_index]
        self._moved = [name for name, value in removed.items() if implied.get(name) not in (None, value)]
        self.is_identity = (
            list(spaces[0].items()) == list(target.items())
            and earlier.parameter_constraints == today.parameter_constraints
            and not self._moved
        )

    def apply(self, xs: Points) -> tuple[Points, list[Misfit | None]]:
        """Today's `x` for each, and its first misfit. A value that today's parameter cannot state is NaN."""
        misfits: list[Misfit | None] = [None] * len(xs)
        if self.is_identity:
            return xs, misfits
        cube = self._target.cube
        points, is_valid = self._coordinates(xs)
        applies = self._target.applies(np.clip(np.nan_to_num(points), cube.lower, cube.upper))
        points = np.where(applies, points, cube.lowest) + 0.0
        fits = np.ones(len(xs), dtype=bool)
        for rows, misfit in self._faults(xs, applies, is_valid):
            for row in np.flatnonzero(rows & fits).tolist():
                misfits[row] = misfit
            fits &= ~rows
        if self._rules and fits.any():
            for row in np.flatnonzero(fits)[~self._rules.allow(points[fits])].tolist():
                misfits[row] = Misfit("it breaks the parameter constraints")
        return points, misfits

    def _coordinates(self, xs: Points) -> tuple[Points, Mask]:
        """The points in today's order, and whether each coordinate is one that its parameter takes."""
        cube = self._target.cube
        points = np.where(self._is_new, self._implied, xs[:, self._origin])
        for index in self._with_choices:
            earlier = self._source.parameters[self._origin[index]]
            points[:, index] = _recoded(points[:, index], earlier, self._target.parameters[index])
        whole = points[:, cube.discrete_indices]
        points[:, cube.discrete_indices] = np.where(whole == np.rint(whole), whole, np.nan)
        is_valid = np.ones(points.shape, dtype=bool)
        for index, grid in cube.grids.items():
            if isinstance(grid, Steps):
                nearest = grid.nearest(np.nan_to_num(points[:, index]))
                is_valid[:, index] = np.abs(nearest - points[:, index]) <= TOLERANCE * grid.step
                points[:, index] = np.where(is_valid[:, index], nearest, points[:, index])
        return points, is_valid & (points >= cube.lower) & (points <= cube.upper)

    def _faults(self, xs: Points, applies: Mask, is_valid: Mask) -> Iterator[tuple[Mask, Misfit]]:
        applied = self._source.applies(xs)
        was_idle = ~applied[:, self._origin] & ~self._is_new
        for faulty, text, is_unknown in (
            (self._is_unknown, "has no start to say which value it had", True),
            (was_idle, "did not apply when this ran", False),
            (~is_valid, "no longer takes the value that it had", False),
        ):
            wrong = faulty & applies
            for index in np.flatnonzero(wrong.any(axis=0)).tolist():
                yield wrong[:, index], Misfit(f"{self._target.place(index)} {text}", is_unknown)
        for name, index, value in self._removed:
            differs = xs[:, index] != _coordinate(self._source.parameters[index], value)
            yield differs & applied[:, index], _removed(name, value)
        for name in self._moved:
            yield np.ones(len(xs), dtype=bool), Misfit(f"parameters.{name} was removed at another value")


def _removed(name: str, value: Value | None) -> Misfit:
    if value is None:
        return Misfit(f"parameters.{name} was removed with no start, so its value now is not known")
    return Misfit(f"parameters.{name} was removed at {checks.shown(value)}, and had another value here")


def _coordinate(parameter: Parameter, value: Value | None) -> float:
    """How `x` holds a value; NaN if it cannot."""
    if isinstance(parameter, Choice):
        try:
            return math.nan if value is None else parameter.index(value)
        except InvalidInputError:
            return math.nan
    return math.nan if value is None or isinstance(value, str | bool) else float(value)


def _recoded(column: Vector, earlier: Parameter, today: Parameter) -> Vector:
    distinct, positions = np.unique(column, return_inverse=True)
    values = [earlier.values[int(v)] if isinstance(earlier, Choice) else v for v in distinct.tolist()]
    return np.array([_coordinate(today, value) for value in values])[positions]
