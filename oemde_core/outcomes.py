"""What an evaluation gave, and how it ranks."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oemde_core import checks, vectors
from oemde_core.arrays import Vector
from oemde_core.checks import InvalidInputError
from oemde_core.vectors import Sketch, Vectors

MAX_METRICS = 1000
MAX_FAILURE_LENGTH = 4000

#: A value; a fit's residuals; or several objectives, by name or in order.
Told: TypeAlias = float | ArrayLike | Mapping[str, float]
#: What an objective function returns: that alone, or with metrics.
Returned: TypeAlias = Told | tuple[Told, Mapping[str, float]]


class ResidualCountError(InvalidInputError):
    """A result has another number of residuals than those before it."""


class _Triple(NamedTuple):
    value: float | None
    metrics: Mapping[str, float]
    failure: str | None = None


class Outcome(_Triple):
    """A `value` with its `metrics`, or in `failure` the reason that there is none. A checked value is finite.

    In a fit, the value is the sum of the squares of `residuals`. `columns` are other vectors by name; one
    with the name of a constrained metric holds the rows of which that metric is the worst.

    It unpacks as `value, metrics, failure`. The vectors are reached by name only.
    """

    residuals: Vector | None = None
    columns: Mapping[str, Vector] | None = None

    def __new__(
        cls,
        value: float | None,
        metrics: Mapping[str, float],
        failure: str | None = None,
        residuals: Vector | None = None,
        columns: Mapping[str, Vector] | None = None,
    ) -> Self:
        self = super().__new__(cls, value, metrics, failure)
        if residuals is not None:
            self.residuals = residuals
        if columns is not None:
            self.columns = columns
        return self

    def _asdict(self) -> dict[str, Any]:
        """With those of the vectors that it has."""
        return super()._asdict() | vars(self)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    @property
    def vectors(self) -> Vectors:
        return Vectors(self.residuals, self.columns)

    @property
    def told(self) -> object:
        """What a caller tells of it: the residuals, or else the value."""
        return self.value if self.residuals is None else self.residuals

    def repeats(self, other: "Outcome") -> bool:
        """Whether this is the same result told again. A NaN metric repeats a NaN."""
        mine, theirs = ({name: repr(v) for name, v in o.metrics.items()} for o in (self, other))
        return (self.value, self.failure, mine) == (other.value, other.failure, theirs)


class Score(NamedTuple):
    """An outcome as the algorithms see it: smaller is better, whatever the goal."""

    violation: float
    value: float
    excess: tuple[float, ...] = ()  # for each bound of each constraint; above 0 if it is broken
    residuals: Sketch | None = None  # of a fit's result; a ledger's scores lack them
    objectives: tuple[float, ...] = ()  # of a problem with several; the first is `value`

    @property
    def key(self) -> tuple[float, float]:
        """The order of scores: the smaller violation wins, and then the smaller value."""
        return self.violation, self.value

    @property
    def failed(self) -> bool:
        return self.value == math.inf


FAILED = Score(math.inf, math.inf)


class SetAside(Score):
    """Stands as a failure for a point whose results, `scores`, were discarded or retried."""

    scores: tuple[Score, ...]

    @classmethod
    def of(cls, score: Score, held: Score) -> "SetAside":
        """With one more result than `held`, the point's failure so far."""
        aside = cls(*FAILED)
        aside.scores = (*held.scores, score) if isinstance(held, SetAside) else (score,)
        return aside

    def has(self, score: Score) -> bool:
        return any(s._replace(residuals=None) == score._replace(residuals=None) for s in self.scores)


def failure(reason: object, metrics: Mapping[str, float] | None = None) -> Outcome:
    """A failed outcome. The reason is made fit to store, never refused."""
    text = str(reason).replace("\0", "\ufffd").encode(errors="replace").decode() or "no reason was given"
    if len(text) > MAX_FAILURE_LENGTH:
        half = MAX_FAILURE_LENGTH // 2 - 3
        text = f"{text[:half]} [...] {text[1 - half :]}"
    return Outcome(None, checked_metrics(metrics), text)


def of_value(given: object, metrics: Mapping[str, float]) -> Outcome:
    """One that is not finite is a failure."""
    number = _one_number("value", given)
    return Outcome(number, metrics) if math.isfinite(number) else failure(f"the value is {number}", metrics)


def _one_number(field: str, given: object) -> float:
    if isinstance(given, Mapping) or _count(given) > 1:
        names = list(given)[:2] if isinstance(given, Mapping) and len(given) > 1 else ["first", "second"]
        raise InvalidInputError(
            f"{field} must be a number, got {checks.shown(given)}. For several objectives, write "
            f"objectives={dict.fromkeys(names, 'minimize')}. Residuals need the goal least_squares. "
            "For one value with metrics, return the value and a dict"
        )
    return checks.output(field, given)


def _count(given: object) -> int:
    if isinstance(given, np.ndarray):
        return given.size
    return len(given) if isinstance(given, list | tuple) else 1


def of_objectives(given: object, metrics: Mapping[str, float], names: Sequence[str]) -> Outcome:
    """Each objective is the metric of its name. A lone value stands for the first, if that has none."""
    if isinstance(given := _by_name(given, names), Mapping):
        metrics = checked_metrics({**metrics, **given})
    elif _count(given) == len(names):
        metrics = checked_metrics(
            {**metrics, **dict(zip(names, np.ravel(np.array(given, object)), strict=False))}
        )
    elif _count(given) != 1:
        raise InvalidInputError(
            f"there are {len(names)} objectives, but the result has {_count(given)} numbers"
        )
    else:
        outcome = of_value(given, metrics)
        if outcome.value is None:
            return outcome
        return _with_objectives(outcome.value, checked_metrics({names[0]: outcome.value, **metrics}), names)
    return _with_objectives(metrics.get(names[0]), metrics, names)


def _by_name(given: Any, names: Sequence[str]) -> object:
    """A named tuple or a Series as a dict, if it names an objective: its order may be another."""
    if not isinstance(given, Mapping):
        labels = list(given.keys() if hasattr(given, "keys") else getattr(given, "_fields", ()))
        if any(name in labels for name in names):
            return dict(zip(labels, given, strict=True))
    return given


def _with_objectives(value: float | None, metrics: Mapping[str, float], names: Sequence[str]) -> Outcome:
    for name in names:
        if not math.isfinite(metrics.get(name, 0.0)):
            return failure(f"the objective {name} is {metrics[name]}", metrics)
    for name in names:
        if name not in metrics:
            hint = checks.suggestion(name, metrics.keys() - set(names))
            raise InvalidInputError(f"the result lacks the objective {name!r} among its metrics{hint}")
    return Outcome(value, metrics)


def of_residuals(given: object, metrics: Mapping[str, float]) -> Outcome:
    """A fit's outcome. A residual that is not finite makes it a failure, and so does a lone NaN."""
    if isinstance(given, float | int | np.floating):
        if not math.isfinite(given):
            return failure(f"the value is {given}", metrics)
        raise InvalidInputError(
            f"the goal is least_squares, so a result is a list of residuals; got the one number {given}"
        )
    residuals = vectors.checked("residuals", given, vectors.MAX_RESIDUALS)
    if (unsound := np.flatnonzero(~np.isfinite(residuals))).size:
        return failure(f"residuals[{unsound[0]}] is {residuals[unsound[0]]}", metrics)
    with np.errstate(over="ignore", under="ignore"):
        total = float(np.sum(residuals * residuals))
    if total == math.inf:
        return failure("the sum of squares overflows", metrics)
    return Outcome(total, metrics, None, residuals)


def counted(outcome: Outcome, count: int, as_failure: bool = False) -> Outcome:
    """Refuses an outcome that has another `count` of residuals (0: any), or makes it a failure."""
    if outcome.residuals is None or count in (0, len(outcome.residuals)):
        return outcome
    reason = f"the number of residuals is {len(outcome.residuals):,}, but earlier results have {count:,}"
    if as_failure:
        return failure(reason, outcome.metrics)
    raise ResidualCountError(reason)


def call(
    function: Callable[[Any], Returned],
    argument: object,
    is_fit: bool = False,
    objectives: Sequence[str] = (),
) -> Outcome:
    """Call an objective function. An exception is a failure, but a result that is no number is a mistake."""
    try:
        returned: object = function(argument)
    except Exception as error:
        return failure(describe(error))
    value, metrics = split(returned, is_fit or bool(objectives))
    if objectives:
        return of_objectives(value, checked_metrics(metrics), objectives)
    if is_fit:
        return of_residuals(value, checked_metrics(metrics))
    return Outcome(_one_number("the objective's value", value), checked_metrics(metrics))


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def split(returned: object, takes_many: bool = False) -> tuple[Any, Any]:
    """The value and the metrics in what a function returned. A pair may be two residuals or objectives."""
    if not isinstance(returned, tuple) or len(returned) != 2:
        return returned, None
    is_number = isinstance(returned[1], Real | np.ndarray)
    if is_number or (takes_many and not isinstance(returned[1], Mapping | None)):
        return returned, None
    return returned


def checked_metrics(metrics: object) -> dict[str, float]:
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping):
        raise InvalidInputError(f"metrics must be a dict of numbers, got {checks.shown(metrics)}")
    if len(metrics) > MAX_METRICS:
        raise InvalidInputError(f"metrics has {len(metrics):,} entries; the limit is {MAX_METRICS:,}")
    return {
        checks.label("a metric's name", name): checks.output(f"metrics.{name}", value)
        for name, value in metrics.items()
    }
