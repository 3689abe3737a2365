"""The bounds and the rules that a point lies on."""

import numpy as np

from oemde_cli.analysis.nearby import ON_BOUND, scales_at
from oemde_core import Choice
from oemde_core.arrays import Vector
from oemde_core.problem import Problem
from oemde_core.rules.rules import Rules
from oemde_core.space import Space

_NUDGE = 1e-3  # of a parameter's value, or of its range if that is less


def on_bounds(space: Space, x: Vector) -> dict[int, str]:
    """The side, by the index of each parameter that is on a bound. One with a grid must be at its end."""
    cube, sides = space.cube, {}
    point = cube.encode(x.copy())
    places, margins = point / 2 + 0.5, np.where(cube.levels, -1, ON_BOUND * scales_at(cube, point))
    for axis in np.flatnonzero(cube.applies_x(x)).tolist():
        index = int(cube.free_indices[axis])
        if isinstance(space.parameters[index], Choice) or cube.lower[index] == cube.upper[index]:
            continue
        if x[index] <= cube.lowest[index] or places[axis] <= margins[axis]:
            sides[index] = "min"
        elif x[index] >= cube.upper[index] or places[axis] >= 1 - margins[axis]:
            sides[index] = "max"
    return sides


def on_rules(problem: Problem, x: Vector) -> list[str]:
    """The rules that the least change in one parameter would break, other than equalities."""
    if not problem.parameter_constraints:
        return []
    space, rules = problem.space, Rules(problem.space, problem.parameter_constraints)
    numbers = [index for index in rules.variables.indices if not isinstance(space.parameters[index], Choice)]
    sizes = np.fmin(space.cube.upper - space.cube.lower, np.where(x != 0, np.abs(x), np.nan))
    nudges = np.zeros((len(numbers), len(x)))
    nudges[range(len(numbers)), numbers] = _NUDGE * sizes[numbers]
    nudged = np.clip(np.vstack([x, x + nudges, x - nudges]), space.cube.lower, space.cube.upper)
    excess = rules.excess(nudged).max(axis=0)
    reached = zip(rules.requirements, excess, strict=True)
    return list(dict.fromkeys(each.rule for each, most in reached if most > 0 and not each.is_equality))
