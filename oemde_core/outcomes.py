"""What an evaluation gave, and how it ranks."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from oemde_core import checks
from oemde_core.checks import InvalidInputError

MAX_METRICS = 1000
MAX_FAILURE_LENGTH = 4000

#: What an objective function returns: a value, or a value and its metrics.
Returned: TypeAlias = float | tuple[float, Mapping[str, float]]


class Outcome(NamedTuple):
    """A value, or the reason that there is none. Once a `Problem` has checked it, the value is finite."""

    value: float | None
    metrics: Mapping[str, float]
    failure: str | None = None

    def repeats(self, other: "Outcome") -> bool:
        """Whether this is the same result told again. A NaN metric repeats a NaN."""
        mine, theirs = ({name: repr(v) for name, v in o.metrics.items()} for o in (self, other))
        return (self.value, self.failure, mine) == (other.value, other.failure, theirs)


class Score(NamedTuple):
    """An outcome as the algorithms see it: smaller is better, whatever the goal."""

    violation: float
    value: float
    excess: tuple[float, ...] = ()  # for each bound of each constraint; above 0 if it is broken

    @property
    def key(self) -> tuple[float, float]:
        """The order of scores: the smaller violation wins, and then the smaller value."""
        return self.violation, self.value

    @property
    def failed(self) -> bool:
        return self.value == math.inf


FAILED = Score(math.inf, math.inf)


def failure(reason: object, metrics: Mapping[str, float] | None = None) -> Outcome:
    """A failed outcome. The reason is made fit to store, never refused."""
    text = str(reason).replace("\0", "\ufffd").encode(errors="replace").decode() or "no reason was given"
    if len(text) > MAX_FAILURE_LENGTH:
        half = MAX_FAILURE_LENGTH // 2 - 3
        text = f"{text[:half]} [...] {text[1 - half :]}"
    return Outcome(None, checked_metrics(metrics), text)


def call(function: Callable[[Any], Returned], argument: object) -> Outcome:
    """Call an objective function. An exception is a failure, but a result that is no number is a mistake."""
    try:
        returned: object = function(argument)
    except Exception as error:
        return failure(describe(error))
    value, metrics = split(returned)
    return Outcome(checks.output("the objective's value", value), checked_metrics(metrics))


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def split(returned: object) -> tuple[Any, Any]:
    """The value and the metrics in what an objective function returned."""
    return returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)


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
