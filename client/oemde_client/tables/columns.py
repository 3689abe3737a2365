"""The columns of a table of evaluations, and the values in them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from oemde_core import Candidate, Evaluation, Recommendation
from oemde_core.problem import Problem
from oemde_core.space import Space

PARAMETER, METRIC = "params.", "metrics."
TIMES = ("start_time", "finish_time")
#: Our own columns, before and after those of the parameters and metrics.
LEADING = ("id", "state", "value")
TRAILING = ("feasible", "failure", "kind", "move", "generation", "attempt", "added", "worker", *TIMES)
#: The last column, only where some result does not count.
EXCLUDED = "excluded_because"
#: A column only in a fit, where it is the last.
RESIDUALS = "residuals"
#: A column only in a front: which members are its extremes, and its balanced choice.
MARKED = "marked_as"
OWN = frozenset((*LEADING, *TRAILING, EXCLUDED, MARKED))


def rows(evaluations: Iterable[Evaluation], problem: Problem | None = None) -> Iterator[dict[str, Any]]:
    """A flat dict for each of the `evaluations`, as in `pandas.DataFrame(rows(session.evaluations()))`.

    `problem` matters only to a choice that has no name, which is otherwise its index.
    """
    for evaluation in evaluations:
        own = own_fields(evaluation)
        is_fit = problem.is_fit if problem else RESIDUALS in own
        params = named_values(evaluation, problem.space if problem else None)
        yield {
            **{name: own.pop(name) for name in LEADING},
            **{parameter_column(name, is_fit): value for name, value in params.items()},
            **{METRIC + name: value for name, value in evaluation.metrics.items()},
            **own,
        }


def own_fields(evaluation: Evaluation) -> dict[str, Any]:
    fields = {name: getattr(evaluation, name) for name in (*LEADING, *TRAILING)}
    times = {name: fields[name] and datetime.fromtimestamp(fields[name], UTC) for name in TIMES}
    excluded = {EXCLUDED: evaluation.excluded} if evaluation.excluded else {}
    residuals = {} if evaluation.residuals is None else {RESIDUALS: evaluation.residuals.tolist()}
    return {**fields, **times, "state": evaluation.state.value, **excluded, **residuals}


def parameter_names(space: Space) -> Sequence[str]:
    return space.names or _numbered(len(space))


def named_values(candidate: Candidate | Recommendation, space: Space | None) -> dict[str, Any]:
    if candidate.params:
        return candidate.params
    names = _numbered(len(candidate.x))
    return space.named(candidate.x, names) if space else dict(zip(names, candidate.x.tolist(), strict=True))


def parameter_column(name: str, is_fit: bool = False) -> str:
    """The name itself, unless that could be taken for another column."""
    folded = name.strip().casefold()
    is_own = folded in OWN or (is_fit and folded == RESIDUALS)
    return PARAMETER + name if is_own or folded.startswith((PARAMETER, METRIC)) else name


def _numbered(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]
