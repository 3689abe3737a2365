"""The objectives of a problem that has several, and what a result says of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from oemde_core import checks, pareto
from oemde_core.arrays import Matrix
from oemde_core.checks import InvalidInputError
from oemde_core.outcomes import Outcome
from oemde_core.records import Evaluation

MAX_OBJECTIVES = 10
BALANCED = "balanced"

Direction: TypeAlias = Literal["minimize", "maximize"]


@dataclass(frozen=True)
class Objective:
    """One of several objectives. `goal` is "minimize" or "maximize".

    A result that is worse than `threshold` is of no interest: it stays off the front, and the search turns
    away from it. Raises `InvalidInputError` for another goal, or a threshold that is not a finite number.
    """

    goal: Direction = "minimize"
    threshold: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("goal", self.goal, ("minimize", "maximize"))
        if self.threshold is not None:
            object.__setattr__(self, "threshold", checks.finite("threshold", self.threshold))

    def signed(self, value: float) -> float:
        """So that smaller is better."""
        return -value if self.goal == "maximize" else value


Objectives: TypeAlias = Mapping[str, Objective]


def checked(given: object) -> dict[str, Objective]:
    """A goal may stand for an `Objective`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InvalidInputError(
            "objectives must be a dict such as {'mass': 'minimize', 'stiffness': 'maximize'}, "
            f"got {checks.shown(given)}"
        )
    if len(given) == 1 or len(given) > MAX_OBJECTIVES:
        advice = "; for one, leave objectives out and give its goal" if len(given) == 1 else ""
        raise InvalidInputError(f"there must be 2 to {MAX_OBJECTIVES} objectives, got {len(given)}{advice}")
    objectives = {}
    for name, objective in given.items():
        with checks.within(f"objectives.{checks.label('the name of an objective', name)}"):
            objectives[name] = objective if isinstance(objective, Objective) else Objective(objective)
    return objectives


def leading_goal(objectives: Objectives, goal: str, target: float | None) -> Direction:
    """That of the first. Refuses a `goal` or a `target` that was meant for a lone objective."""
    first = next(iter(objectives.values())).goal
    if goal not in ("minimize", first):
        raise InvalidInputError(f"goal = {goal!r} cannot go with objectives; each of them has its own goal")
    if target is not None:
        raise InvalidInputError("target cannot go with objectives; give them thresholds, or set patience")
    return first


def thresholds(objectives: Objectives) -> tuple[float, ...]:
    """Signed, and infinite for an objective that has none."""
    return tuple(math.inf if o.threshold is None else o.signed(o.threshold) for o in objectives.values())


def signed(objectives: Objectives, metrics: Mapping[str, float]) -> tuple[float, ...]:
    return tuple(objective.signed(metrics[name]) for name, objective in objectives.items())


def values_of(objectives: Objectives, evaluations: Sequence[Evaluation]) -> Matrix:
    """A row of signed objectives for each completed evaluation."""
    rows = [signed(objectives, evaluation.metrics) for evaluation in evaluations]
    return np.array(rows, np.float64).reshape(len(rows), len(objectives))


def with_value_named(told: Outcome, names: Sequence[str], is_lone: bool) -> Outcome:
    """A result under later problems, of which those with several objectives began with these `names`.

    A value that was told for a lone objective is the first of them, unless a metric has that name. The value
    becomes the latest leading one, so that values still compare once the problem has a lone objective again.
    """
    if told.value is None or not names:
        return told
    metrics = {names[0]: told.value, **told.metrics} if is_lone else told.metrics
    if names[-1] not in metrics or not math.isfinite(metrics[names[-1]]):
        raise InvalidInputError(f"the objective {names[-1]!r} has no recorded number")
    return told._replace(value=metrics[names[-1]], metrics=metrics)


def in_order(objectives: Objectives, front: Iterable[Evaluation]) -> list[Evaluation]:
    """Best first, by the first objective and then by the next. Ties keep their order."""
    return sorted(front, key=lambda evaluation: signed(objectives, evaluation.metrics))


def why_no_front(best: Evaluation | None) -> str:
    if best is None:
        return "no evaluation has given a value"
    return "no feasible result is within the thresholds" if best.feasible else "no result keeps every limit"


def notable(names: Iterable[str], values: Matrix) -> dict[int, list[str]]:
    """By row of a front's signed values: "best NAME" for each objective's extreme, and "balanced".

    With each objective scaled from its best on the front to its worst, the balanced row is the nearest to the
    point that would be best in all of them.
    """
    notes: dict[int, list[str]] = {}
    if len(values):
        distances = (pareto.scaled(values) ** 2).sum(axis=1)
        for name, column in zip(names, values.T, strict=True):
            notes.setdefault(int(np.lexsort((distances, column))[0]), []).append(f"best {name}")
        notes.setdefault(int(distances.argmin()), []).append(BALANCED)
    return notes
