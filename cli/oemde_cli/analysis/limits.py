"""What holds the best point where it is: its limits, and its parameters' bounds."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from oemde_cli.analysis.nearby import ON_BOUND, Neighbours
from oemde_cli.analysis.sensitivity import Sensitivity
from oemde_cli.analysis.topics import Document
from oemde_client.tables.columns import parameter_names
from oemde_core import Choice, Evaluation
from oemde_core.arrays import Vector
from oemde_core.problem import Problem
from oemde_core.space import Space

_ACTIVE = 0.01  # of the limit, or of the metric's usual distance from it if that is less
_LEAST_FAILURES = 5  # on the better side of the best point
_ONE_SIDED = 0.8  # of those beside it
_MAX_FRONT_BOUNDS = 20


def finite(number: float) -> float | None:
    """JSON has no NaN and no infinities."""
    return float(number) if math.isfinite(number) else None


def on_bounds(space: Space, x: Vector) -> dict[int, str]:
    """The side, by the index of each parameter that is on a bound. One with a grid must be at its end."""
    cube, sides = space.cube, {}
    places = cube.encode(x.copy()) / 2 + 0.5
    for axis in np.flatnonzero(cube.applies_x(x)).tolist():
        index = int(cube.free_indices[axis])
        if isinstance(space.parameters[index], Choice) or cube.lower[index] == cube.upper[index]:
            continue
        margin = -1 if cube.levels[axis] else ON_BOUND
        if x[index] <= cube.lowest[index] or places[axis] <= margin:
            sides[index] = "min"
        elif x[index] >= cube.upper[index] or places[axis] >= 1 - margin:
            sides[index] = "max"
    return sides


def bounds(problem: Problem, x: Vector, sensitivity: Sensitivity) -> list[Document]:
    """`idle` says that no output that counts is seen to depend on the parameter there."""
    names, rows = parameter_names(problem.space), []
    ranking = sensitivity.per_range[:, : 1 + len(problem.constraints)]
    slopes = dict(zip(sensitivity.indices, ranking, strict=True))
    for index, side in on_bounds(problem.space, x).items():
        bound = getattr(problem.space.parameters[index], side)
        rows.append({"name": names[index], "side": side, "bound": bound, "idle": not slopes[index].any()})
    return rows


def is_held_by_failures(problem: Problem, neighbours: Neighbours, sensitivity: Sensitivity) -> bool:
    """Whether the evaluations fail just where the value would be better. Chance failures lie on all sides."""
    failed = neighbours.within(ON_BOUND) & np.isnan(neighbours.outputs[:, 0])
    changes = sensitivity.changes(neighbours.offsets[failed])
    better = changes > 0 if problem.goal == "maximize" else changes < 0
    return bool(better.sum() >= _LEAST_FAILURES and better.mean() >= _ONE_SIDED)


def limits(
    problem: Problem, best: Evaluation, neighbours: Neighbours, sensitivity: Sensitivity
) -> list[Document]:
    """Each constraint at the best result, by the side that is nearer or broken."""
    sign = -1 if problem.goal == "maximize" else 1
    better = neighbours.within(ON_BOUND) & (sign * neighbours.outputs[:, 0] < sign * (best.value or 0))
    rows = []
    for column, (name, constraint) in enumerate(problem.constraints.items(), 1):
        value = best.metrics[name]
        sides = [side for side in ("min", "max") if getattr(constraint, side) is not None]
        excess, side = max(zip(constraint.excess(value), sides, strict=True))
        limit = getattr(constraint, side)
        scale = np.fmin(abs(limit) or np.nan, neighbours.typical_distance(column, limit))
        is_close = -excess <= max(np.nan_to_num(_ACTIVE * scale), 2 * constraint.slack)
        # On a grid the margin can be wide, while the next step to a better value breaks the limit.
        blocks = any(max(constraint.excess(other)) > 0 for other in neighbours.outputs[better, column])
        rows.append(
            {
                "name": name,
                "value": value,
                "side": side,
                "limit": limit,
                "equality": constraint.min == constraint.max,
                "margin": finite(0.0 - excess),
                "met": excess <= 0,
                "active": bool(excess > 0 or is_close or blocks),
                "gain_per_unit": None,
            }
        )
    if best.feasible and not problem.noisy:  # with noise, the slopes are those at another point
        _add_gains(problem, rows, sensitivity, set(on_bounds(problem.space, best.x)))
    return rows


def _add_gains(problem: Problem, rows: list[Document], sensitivity: Sensitivity, held: set[int]) -> None:
    active = {column: row for column, row in enumerate(rows, 1) if row["active"]}
    multipliers = sensitivity.multipliers(list(active), held)
    by_raising = multipliers if problem.goal == "maximize" else -multipliers
    for row, gain in zip(active.values(), by_raising.tolist(), strict=True):
        if row["equality"] and math.isfinite(gain):
            row["side"] = "max" if gain > 0 else "min"
    gains = [
        gain if row["side"] == "max" else -gain for row, gain in zip(active.values(), by_raising, strict=True)
    ]
    if not any(gain < 0 for gain in gains):  # else the point would gain by leaving a limit, and is no optimum
        for row, gain in zip(active.values(), gains, strict=True):
            row["gain_per_unit"] = finite(gain)


def of_front(problem: Problem, members: Sequence[Evaluation]) -> Document:
    """The limits and the bounds that a front's members reach, each with the share of them that does."""
    rows = []
    for name, constraint in problem.constraints.items():
        margins = np.array([-max(constraint.excess(member.metrics[name])) for member in members])
        size = max(abs(constraint.min or 0), abs(constraint.max or 0)) or margins.max()
        is_close = margins <= max(_ACTIVE * size, 2 * constraint.slack)
        rows.append(
            {"name": name, "least_margin": finite(margins.min() + 0), "share": float(is_close.mean())}
        )
    names = parameter_names(problem.space)
    counts = Counter(place for member in members for place in on_bounds(problem.space, member.x).items())
    reached = [
        {"name": names[index], "side": side, "share": count / len(members)}
        for (index, side), count in counts.most_common(_MAX_FRONT_BOUNDS)
    ]
    return {"limits": rows, "bounds": reached}
