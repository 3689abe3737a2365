"""What to optimise and how. Every layer builds one `Problem`, and passes it on whole."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oemde_core import (
    algorithms,
    checks,
    comparison,
    definitions,
    objectives,
    outcomes,
    plain_problems,
    vectors,
)
from oemde_core.algorithms import Settings, fronts
from oemde_core.arrays import Vector
from oemde_core.checks import InvalidInputError
from oemde_core.constraints import Constraint
from oemde_core.cube import Cube
from oemde_core.formulas.sheet import Sheet
from oemde_core.objectives import Direction, Objective, Objectives
from oemde_core.outcomes import Outcome, Score
from oemde_core.parameters import SpaceLike
from oemde_core.rows import Stretches
from oemde_core.rules import RuledCube, Rules
from oemde_core.space import Space

Goal: TypeAlias = Literal["minimize", "maximize", "least_squares"]

_COMPOUND_FIELDS = ("space", "constraints", "objectives", "settings", "definitions")


class ProblemOptions(Settings, total=False):
    """The keyword arguments that state a problem: fields of `Problem`, and the algorithm's settings."""

    goal: Goal
    target: float | None
    patience: int | None
    objectives: Mapping[str, Objective | Direction] | None
    constraints: Mapping[str, Constraint] | None
    parameter_constraints: Sequence[str]
    algorithm: str | None
    seed: int | None
    noisy: bool


@dataclass(frozen=True)
class Problem:
    """What a session optimises, and with which algorithm.

    `goal` is "minimize", "maximize" or "least_squares". With the last, a result is a list of residuals, and
    its value is the sum of their squares. The search ends at a feasible value as good as `target`.
    `constraints` bound metrics by name. `algorithm` names the method, `settings` tune it, and `seed` fixes
    its random numbers; with none of these three, a problem takes the defaults, or joins whatever a session
    uses. `noisy` says that a point's value changes from run to run. `parameter_constraints` are conditions
    on the parameters alone, such as "a + b <= 1"; a point that breaks one is never handed out.
    With `patience`, the search ends after that many evaluations in a row with no better result.
    `objectives` names 2 to 10 outputs, each with its `Objective` or its goal, and makes the answer a front.
    `goal` is then that of the first, which is also a result's `value`.
    `definitions` is a study file's record of how it works out each output; other callers leave it empty.
    """

    space: Space  # the parameters, as in the `problem` of a session's status
    goal: Goal = "minimize"
    target: float | None = None
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    algorithm: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    noisy: bool = False
    parameter_constraints: Sequence[str] = ()
    patience: int | None = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    objectives: Objectives = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.one_of("goal", self.goal, ("minimize", "maximize", "least_squares"))
        if not isinstance(self.constraints, Mapping):
            raise InvalidInputError("constraints must be a dict such as {'gain': Constraint(min=20)}")
        checks.whole("the number of constraints", len(self.constraints), high=outcomes.MAX_METRICS)
        for metric, constraint in self.constraints.items():
            checks.label("a constraint's metric", metric)
            if not isinstance(constraint, Constraint):
                raise InvalidInputError(f"constraints.{metric} must be a Constraint(min=..., max=...)")
        checked = {
            "constraints": dict(self.constraints),
            "parameter_constraints": _rule_texts(self.parameter_constraints),
            "definitions": definitions.checked(self.definitions),
            "objectives": objectives.checked(self.objectives),
            "noisy": checks.flag("noisy", self.noisy),
            "seed": None if self.seed is None else checks.whole("seed", self.seed),
            "target": None if self.target is None else checks.finite("target", self.target),
            "patience": None if self.patience is None else checks.whole("patience", self.patience, low=1),
            "settings": algorithms.checked_settings(self.settings),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.objectives:
            object.__setattr__(self, "goal", objectives.leading_goal(self.objectives, self.goal, self.target))
        if self.algorithm is not None:
            recipe = algorithms.configure(self.algorithm, self.settings)
            if self.objectives:
                fronts.for_objectives(recipe, self.thresholds)
        self.rules  # noqa: B018 (reading them checks them)

    @property
    def is_fit(self) -> bool:
        return self.goal == "least_squares"

    @property
    def takes_many(self) -> bool:
        """Whether a result may be a list of numbers."""
        return self.is_fit or bool(self.objectives)

    @property
    def thresholds(self) -> tuple[float, ...]:
        """One for each of several objectives, signed as in a score; infinite where there is none."""
        return objectives.thresholds(self.objectives)

    @cached_property
    def rules(self) -> Rules | None:
        return Rules(self.space, self.parameter_constraints) if self.parameter_constraints else None

    @cached_property
    def sheet(self) -> Sheet | None:
        """The formulas of its definitions, checked."""
        return (
            definitions.sheet_of(self.space, self.definitions, self.constraints) if self.definitions else None
        )

    @cached_property
    def stretches(self) -> Stretches | None:
        """None unless a study's formula gives some limit a column."""
        on_columns = [name for name in self.constraints if self.sheet and f"rows.{name}" in self.sheet.cells]
        return Stretches(self.constraints, on_columns) if on_columns else None

    @cached_property
    def cube(self) -> Cube:
        """The cube that its algorithm searches."""
        space, sort_choices = self.space, algorithms.sorts_choices(self.algorithm)
        if self.rules:
            return RuledCube(self.rules, sort_choices)
        differs = sort_choices and space.cube.categorical.any()
        return Cube(space.parameters, space.conditions, sort_choices) if differs else space.cube

    def point(self, given: Mapping[str, Any] | ArrayLike) -> Vector:
        """The `x` of a user's point, by name or in order. One that does not fit is refused."""
        x = self.space.point(given)
        if self.rules:
            self.rules.check(x)
        return x

    def start(self) -> Vector:
        """The `x` that the parameters' starts make. Refuses rules that it breaks, or that leave no point."""
        return self.cube.start() if isinstance(self.cube, RuledCube) else self.space.start()

    @classmethod
    def of(cls, space: "SpaceLike | Problem", options: ProblemOptions) -> "Problem":
        """The problem that a caller states: whole, or as a space and keyword arguments."""
        if isinstance(space, Problem):
            if options:
                raise InvalidInputError(f"a Problem is complete, so {', '.join(options)} cannot be given too")
            return space
        own = ProblemOptions.__optional_keys__ - Settings.__optional_keys__
        stated: dict[str, Any] = {name: value for name, value in options.items() if name in own}
        stated["constraints"] = stated.get("constraints") or {}
        settings = {name: value for name, value in options.items() if name not in own}
        for name in settings.keys() - Settings.__optional_keys__:
            if hint := checks.suggestion(name, own):
                raise InvalidInputError(f"there is no option {name!r}{hint}")
        return cls(Space(space), settings=settings, **stated)

    def resolved(self) -> Self:
        """With the seed drawn and the defaults filled in, so that no later release changes them."""
        name = self.algorithm or algorithms.default_for(self.settings)
        settings = algorithms.settings_of(algorithms.configure(name, self.settings))
        seed = int(np.random.default_rng().integers(2**32)) if self.seed is None else self.seed
        resolved = replace(self, algorithm=name, settings=settings, seed=seed)
        resolved.sheet  # noqa: B018 (reading it checks it)
        if self.rules:
            resolved.start()  # rules that leave nothing are refused before there is a session
        return resolved

    def outcome(
        self, value: object, metrics: object = None, columns: Mapping[str, Any] | None = None
    ) -> Outcome:
        """A told value, a fit's residuals or several objectives, checked. What is not finite is a failure."""
        is_plain = metrics is None and not (self.constraints or columns or self.takes_many)
        if is_plain and type(value) is float and math.isfinite(value):
            return Outcome(value, {})
        named: Mapping[str, float] = outcomes.checked_metrics(metrics)
        if self.objectives:
            outcome = outcomes.of_objectives(value, named, list(self.objectives))
        else:
            outcome = outcomes.of_residuals(value, named) if self.is_fit else outcomes.of_value(value, named)
        if outcome.value is None:
            return outcome
        named = outcome.metrics
        for metric in self.constraints:
            if metric not in named:
                raise InvalidInputError(f"metrics lacks {metric!r}, which has a constraint")
            if not math.isfinite(named[metric]):
                return outcomes.failure(f"the metric {metric} is {named[metric]}", named)
        return outcome._replace(columns=vectors.checked_columns(columns)) if columns else outcome

    def lenient_outcome(self, value: object, metrics: object, columns: Mapping[str, Any] | None) -> Outcome:
        """The result of a candidate from before a revision, which may lack what the problem asks for now."""
        if self.objectives and isinstance(value, Mapping):
            metrics = outcomes.checked_metrics({**outcomes.checked_metrics(metrics), **value})
            value = metrics.get(next(iter(self.objectives)), value)
        return replace(self, constraints={}, objectives={}).outcome(value, metrics, columns)

    def score(self, outcome: Outcome) -> Score:
        if outcome.value is None:
            return outcomes.FAILED
        value = -outcome.value if self.goal == "maximize" else outcome.value
        several = objectives.signed(self.objectives, outcome.metrics) if self.objectives else ()
        value = several[0] if several else value
        if not self.constraints and not self.is_fit:
            return Score(0.0, value, objectives=several)
        excess = tuple(e for name, c in self.constraints.items() for e in c.excess(outcome.metrics[name]))
        # Capped so that an overflow still ranks above a failure.
        violation = min(sum((max(e, 0.0) for e in excess), 0.0), sys.float_info.max)
        excess = self.stretches.repeated(excess) if self.stretches else excess
        return self.with_vectors(Score(violation, value, excess, None, several), outcome.vectors)

    def with_vectors(self, score: Score, told: vectors.Vectors) -> Score:
        """With what a search learns from a result's residuals and rows, if the score lacks it."""
        if self.is_fit and told.residuals is not None and not score.residuals:
            score = score._replace(residuals=vectors.Sketch.of(told.residuals))
        if self.stretches and told.columns:
            score = score._replace(excess=self.stretches.refined(score.excess, told.columns))
        return score

    def reaches_target(self, score: Score) -> bool:
        if self.target is None or score.violation > 0:
            return False
        return score.value <= (-self.target if self.goal == "maximize" else self.target)

    def differences(self, asked: "Problem") -> Iterator[str]:
        """Each way in which `asked` is another problem than this resolved one."""
        return comparison.differences(self, asked)

    def facts(self) -> dict[str, object]:
        """Each thing that it states, by its place in a study file."""
        return {
            **{self.space.place(index): p for index, p in enumerate(self.space.parameters)},
            **{f"constraints.{metric}": c for metric, c in self.constraints.items()},
            **({"objectives": list(self.objectives)} if self.objectives else {}),
            **{f"objectives.{name}": objective for name, objective in self.objectives.items()},
            **self._simple_fields(),
            **{f"algorithm.{name}": value for name, value in self.settings.items()},
        }

    def _simple_fields(self) -> dict[str, Any]:
        """Those that are plain data as they are. A new one is compared and stored with no further code."""
        names = (f.name for f in fields(self) if f.name not in _COMPOUND_FIELDS)
        return {name: getattr(self, name) for name in names if getattr(self, name) != ()}

    def to_plain(self) -> dict[str, Any]:
        """As data that JSON can hold."""
        return plain_problems.written(self) | self._simple_fields()

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        problem: Self = plain_problems.read(cls, plain)
        return problem


def _rule_texts(given: object) -> tuple[str, ...]:
    given = () if given is None else given
    if not isinstance(given, list | tuple) or not all(isinstance(text, str) for text in given):
        raise InvalidInputError(
            f"parameter_constraints must be a list, such as ['a + b <= 1']; got {checks.shown(given)}"
        )
    return tuple(given)
