"""What an engineer asks after a run, as data that JSON can hold."""

import math

import numpy as np

from oemde_cli.analysis import advice, causes, limits
from oemde_cli.analysis.bounds import on_rules
from oemde_cli.analysis.digest import Digest, Surroundings
from oemde_cli.analysis.limits import finite
from oemde_cli.analysis.nearby import ON_BOUND
from oemde_cli.analysis.topics import Document
from oemde_core.status import Status

_RECENT = 1 / 5  # of the evaluations
_GAIN = 1e-3  # of the value, or of the whole gain if that is less: a smaller one is not worth more budget
_CLOSER = 0.05  # of the violation that is left: at a slower pace, no result will become feasible
_NEAR_RESULTS = 4  # that a search which has closed in leaves at its best point, or a step from it
_MOVE = 1e-3  # of a parameter's scale: a best point that moves less is the same design


def summary(digest: Digest) -> Document:
    status = digest.status
    facts: Document = {
        "limits": [],
        "bounds": [],
        "rules": [],
        "surroundings": None,
        "gain": _gain(digest),
        "recent": _recent(digest),
        "failures": [
            {"count": cause.count, "reason": causes.headline(cause.latest.failure), "id": cause.latest.id}
            for cause in sorted(digest.causes.values(), key=lambda cause: -cause.count)
        ],
    }
    if (answer := digest.answer()) and (surroundings := digest.surroundings()):
        centre, neighbours, sensitivity, sides = surroundings
        facts["limits"] = limits.limits(status.problem, answer, neighbours, sensitivity, set(sides))
        facts["bounds"] = limits.bounds(status.problem, sides, facts["limits"], sensitivity)
        facts["rules"] = on_rules(status.problem, centre)
        facts["surroundings"] = _surroundings(status, surroundings, facts)
    facts["advice"] = advice.advice(status, facts)
    caution = advice.caution(facts["limits"])
    for topic in digest.topics:
        topic.amend(facts, status)
    facts["advice"]["text"] += caution
    return facts


def _surroundings(status: Status, surroundings: Surroundings, facts: Document) -> str:
    """What the results round the best point say of it."""
    _, neighbours, sensitivity, sides = surroundings
    if limits.is_held_by_failures(status.problem, neighbours, sensitivity):
        return "failing"
    # A limit counts as active with a little margin left, and that margin may still be worth having.
    unused = sum(row["margin"] * row["gain_per_unit"] for row in facts["limits"] if row["gain_per_unit"])
    value = (status.best.value if status.best else None) or 0.0
    if unused > _GAIN * max(abs(value), neighbours.typical_distance(0, value)):
        return "sloping"
    is_limited = any(row["active"] for row in facts["limits"])
    if not is_limited and sensitivity.is_on_a_slope(value, set(sides)):
        return "sloping"
    has_slopes = not np.isnan(sensitivity.per_range[:, 0]).any()
    return "explored" if has_slopes or neighbours.within(ON_BOUND).sum() >= _NEAR_RESULTS else "unexplored"


def _gain(digest: Digest) -> Document | None:
    """Over the start, or else over the first result. Above 0 is better, whatever the goal."""
    status, first = digest.status, digest.start or digest.first
    reached = status.recommended or status.best
    if not (first and reached) or first.value is None or reached.value is None:
        return None
    if not (status.best and status.best.feasible) or (status.problem.noisy and not status.recommended):
        return None  # an infeasible or a lucky value is no gain
    amount = reached.value - first.value if status.problem.goal == "maximize" else first.value - reached.value
    return {
        "over": "start" if digest.start else "first",
        "id": first.id,
        "value": first.value,
        "feasible": first.feasible,
        "amount": finite(amount),
        "fraction": finite(amount / abs(first.value)) if first.value else None,
    }


def _recent(digest: Digest) -> Document | None:
    """What the last fifth of the evaluations brought, and for how many the best has hardly changed."""
    if not (steps := digest.curve.steps):
        return None
    last, span = steps[-1], math.ceil(digest.read * _RECENT)
    whole_gain = abs(next(step for step in steps if step.feasible == last.feasible).value - last.value)
    least = _GAIN * min(abs(last.value), whole_gain)

    settled = last
    for step in reversed(steps):
        is_better = abs(step.value - last.value) > least
        if not last.feasible:
            is_better = step.violation - last.violation > _CLOSER * last.violation
        if step.feasible != last.feasible or (is_better and last.travelled - step.travelled > _MOVE):
            break
        settled = step
    before = next((step for step in reversed(steps) if step.position <= digest.read - span), None)
    settled_for = digest.read - settled.position
    return {
        "evaluations": span,
        "gain": finite(abs(last.value - before.value)) if before and before.feasible else None,
        "settled_for": settled_for,
        "improving": settled_for < span,
    }
