"""One line that says what to do next, and from which facts that follows."""

from collections.abc import Sequence

from oemde_cli.analysis.nearby import ON_BOUND
from oemde_cli.analysis.topics import Document
from oemde_client.tables.columns import parameter_names
from oemde_core import StopReason
from oemde_core.status import SessionState, Status

_MAX_NAMED = 3
_CONFIRMED = 3  # standard errors of a noisy limit's margin: the point was chosen partly for its luck
_ESTIMATING = "oemde-plus"  # the one algorithm that recommends a point under noise


def advice(status: Status, facts: Document) -> Document:
    """`action` is a word for programs, and `text` the line for people."""
    action, text = _without_a_result(status, facts) or _with_a_result(status, facts)
    return {"action": action, "text": text}


def caution(limits: Sequence[Document]) -> str:
    """A sentence to follow any advice, if noise leaves it open whether the limits are kept."""
    doubtful = [
        row["name"]
        for row in limits
        if row["margin"] is not None and 0 <= row["margin"] < _CONFIRMED * (row["standard_error"] or 0)
    ]
    if not doubtful:
        return ""
    return f" The noise hides whether the point keeps the {_limits_on(doubtful)}, so repeat it before use."


def more_budget(status: Status) -> tuple[str, str]:
    """The action that brings more evaluations, and the words that begin its advice."""
    if status.state is SessionState.RUNNING:
        return "continue", "Let it go on"
    if status.state is SessionState.PAUSED or status.stop_reason is StopReason.STALLED:
        return "continue", "Resume it"
    return "raise_budget", "Raise the budget"


def _without_a_result(status: Status, facts: Document) -> tuple[str, str] | None:
    if status.stop_reason is StopReason.FAILURES or (facts["failures"] and not status.best):
        which = "the latest evaluations all failed" if status.best else "no evaluation has given a value"
        return "fix_failures", f"Mend the cause of the failures, and then use `oemde retry`: {which}."
    if not status.best:
        action, opening = more_budget(status)
        return action, f"{opening}: there is no result yet."
    return None


def _with_a_result(status: Status, facts: Document) -> tuple[str, str]:
    if status.stop_reason is StopReason.TARGET:
        return "stop", "Stop here: the target is reached."
    bounds = [f"{row['name']} is at its {row['side']}" for row in facts["bounds"] if not row["idle"]]
    broken = [row["name"] for row in facts["limits"] if not row["met"]]
    if status.problem.noisy and not (broken or status.problem.algorithm == _ESTIMATING):
        text = f"Revise the algorithm to {_ESTIMATING}: no other tells a good design from a lucky result."
        return "change_algorithm", text
    if doubt := _reason_to_go_on(status, facts, broken):
        action, opening = more_budget(status)
        also = f" A wider range may help too: {_listed(bounds)}." if bounds else ""
        return action, f"{opening}: {doubt}.{also}"

    settled = _settled(status, facts)
    if broken:
        wider = f", or widen a range ({_listed(bounds)})" if bounds else ""
        text = f"Relax the {_limits_on(broken)}{wider}: no result keeps every limit, and {settled}."
        return "relax_limit", text
    if bounds:
        return "widen_bound", f"Widen the range if you can: {_listed(bounds)}. Within it, {settled}."
    if facts["surroundings"] == "failing":
        return (
            "fix_failures",
            f"Look at the failures: {settled}, and the points beyond it that would be better fail.",
        )
    active = [row["name"] for row in facts["limits"] if row["active"]]
    held = f" The {_limits_on(active)} {'hold' if active[1:] else 'holds'} the design." if active else ""
    if rules := facts["rules"]:
        held += f" It lies on the rule{'s' if rules[1:] else ''} {_listed(rules)}."
    if status.stop_reason is StopReason.EXHAUSTED:
        return "stop", f"Stop here: {settled}.{held}"
    thing = "fit" if status.problem.is_fit else "design"
    return "stop", f"Stop here, unless a better {thing} may lie {_elsewhere(status)}: {settled}.{held}"


def _elsewhere(status: Status) -> str:
    """The next size may be better only once the other parameters have followed it, which no slope shows."""
    cube, names = status.problem.space.cube, parameter_names(status.problem.space)
    levels = zip(cube.free_indices.tolist(), cube.levels, strict=True)
    coarse = [names[index] for index, count in levels if 1 < count < 1 / ON_BOUND]
    return "far from this one" + (f", or at other values of {_listed(coarse)}" if coarse else "")


def _reason_to_go_on(status: Status, facts: Document, broken: list[str]) -> str | None:
    recent = facts["recent"]
    if status.stop_reason is StopReason.EXHAUSTED or not recent:
        return None
    if status.problem.noisy and not broken:
        return _noisy_doubt(status, facts)
    if recent["improving"]:
        last = f"the last {_evaluations(recent['evaluations'])}"
        if broken:
            return f"no result keeps the {_limits_on(broken)} yet, but {last} came closer"
        return f"{last} still gained" + (f" {recent['gain']:.3g}" if recent["gain"] else "")
    # A search needs about two evaluations for each parameter to see which way is down.
    if recent["settled_for"] < 2 * status.problem.space.cube.dimension + 4:
        return f"{_evaluations(recent['settled_for'])} with no gain are too few to show that none is left"
    if facts["surroundings"] == "sloping":
        return "the best point lies on a slope, so there are better ones near it"
    if facts["surroundings"] == "unexplored":
        return "too few results lie near the best point to show that it is an optimum"
    return None


def _noisy_doubt(status: Status, facts: Document) -> str | None:
    """The best so far is luck here, so only the estimate's error can speak."""
    point, gain = status.recommended, facts["gain"] and facts["gain"]["amount"]
    if not point:
        return "there is no estimate, and with noise the best single result cannot show convergence"
    if gain and not facts["gain"]["feasible"]:  # keeping the limits may cost some of the value
        gain = max(abs(gain), abs(point.value))
    elif not gain or gain < 3 * point.standard_error:
        return "the noise still hides whether anything was gained"
    # No number of results gives an optimum of zero to within a share of itself.
    is_zero = abs(point.value) < 3 * point.standard_error
    if point.standard_error > 0.01 * (gain if is_zero else min(gain, abs(point.value))):
        return f"more results would narrow the estimate, whose standard error is {point.standard_error:.2g}"
    return None


def _settled(status: Status, facts: Document) -> str:
    if status.stop_reason is StopReason.EXHAUSTED or not facts["recent"]:
        return "every point is evaluated"
    if status.recommended:
        return f"the estimate has a standard error of only {status.recommended.standard_error:.2g}"
    return f"the best has hardly changed in the last {_evaluations(facts['recent']['settled_for'])}"


def _evaluations(count: int) -> str:
    return f"{count:,} evaluation{'' if count == 1 else 's'}"


def _limits_on(names: Sequence[str]) -> str:
    return f"limit{'s' if names[1:] else ''} on {_listed(names)}"


def _listed(items: Sequence[str]) -> str:
    if len(items) > _MAX_NAMED:
        return f"{', '.join(items[:_MAX_NAMED])} and {len(items) - _MAX_NAMED:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
