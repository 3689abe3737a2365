"""What holds the best point where it is: its limits, and its parameters' bounds."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from oemde_cli.analysis.bounds import on_bounds
from oemde_cli.analysis.nearby import ON_BOUND, Neighbours
from oemde_cli.analysis.sensitivity import Sensitivity
from oemde_cli.analysis.topics import Document
from oemde_client.tables.columns import parameter_names
from oemde_core import Evaluation, Outcome
from oemde_core.problem import Problem

_ACTIVE = 0.01  # of the limit, or of the metric's usual distance from it if that is less
_NOISY_ACTIVE = 2  # times a limit's noise, since the recommended point stands back from it
_LEAST_FAILURES = 5  # on the better side of the best point
_ONE_SIDED = 0.8  # of those beside it
_MAX_FRONT_BOUNDS = 20


def finite(number: float) -> float | None:
    """JSON has no NaN and no infinities."""
    return float(number) if math.isfinite(number) else None


def bounds(
    problem: Problem, sides: dict[int, str], limits: list[Document], sensitivity: Sensitivity
) -> list[Document]:
    """`idle` says that no output that decides the best point has a slope in the parameter there."""
    broken = [column for column, row in enumerate(limits, 1) if not row["met"]]
    deciding = broken or [0, *(column for column, row in enumerate(limits, 1) if row["active"])]
    slopes = dict(zip(sensitivity.indices, sensitivity.per_range[:, deciding], strict=True))
    names, rows = parameter_names(problem.space), []
    for index, side in sides.items():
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
    problem: Problem, result: Outcome, neighbours: Neighbours, sensitivity: Sensitivity, held: set[int]
) -> list[Document]:
    """Each constraint at a result, by the side that is nearer or broken. `held` is as in `multipliers`."""
    rows = []
    at_centre = ~neighbours.offsets.any(axis=1)
    for column, (name, constraint) in enumerate(problem.constraints.items(), 1):
        value = result.metrics[name]
        sides = [side for side in ("min", "max") if getattr(constraint, side) is not None]
        excess, side = max(zip(constraint.excess(value), sides, strict=True))
        limit = getattr(constraint, side)
        scale = np.fmin(abs(limit) or np.nan, neighbours.typical_distance(column, limit))
        noise = (finite(neighbours.noise(column)) or 0.0) if problem.noisy else 0.0
        repeats = int(np.count_nonzero(~np.isnan(neighbours.outputs[at_centre, column]))) or 1
        is_close = -excess <= max(np.nan_to_num(_ACTIVE * scale), 2 * constraint.slack, _NOISY_ACTIVE * noise)
        rows.append(
            {
                "name": name,
                "value": value,
                "side": side,
                "limit": limit,
                "equality": constraint.min == constraint.max,
                "margin": finite(0.0 - excess),
                "standard_error": noise / math.sqrt(repeats) or None,
                "met": excess <= 0,
                "active": bool(excess > 0 or is_close),
                "gain_per_unit": None,
            }
        )
    _mark_blocking(problem, rows, result.value or 0, neighbours)
    if all(row["met"] for row in rows) and not problem.noisy:
        _add_gains(problem, rows, sensitivity, held)
    return rows


def _mark_blocking(problem: Problem, rows: list[Document], value: float, neighbours: Neighbours) -> None:
    """On a grid the margin can be wide, while the next step to a better value breaks the limit.

    A step that also breaks a limit with no margin says nothing of the others.
    """
    sign = -1 if problem.goal == "maximize" else 1
    better = neighbours.within(ON_BOUND) & (sign * neighbours.outputs[:, 0] < sign * value)
    is_tight = [row["active"] for row in rows]
    for metrics in neighbours.outputs[better, 1:]:
        pairs = zip(problem.constraints.values(), metrics, strict=False)
        broken = [place for place, (limit, metric) in enumerate(pairs) if max(limit.excess(metric)) > 0]
        if not any(is_tight[place] for place in broken):
            for place in broken:
                rows[place]["active"] = True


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
