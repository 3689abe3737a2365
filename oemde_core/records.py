"""The plain values that users get back, from a local optimizer and from a server alike."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

from oemde_core.arrays import Vector


class StopReason(StrEnum):
    """Why a session finished."""

    BUDGET = "budget"  # `max_evaluations` have finished
    TARGET = "target"  # a feasible value is as good as the target
    FAILURES = "failures"  # `max_consecutive_failures` evaluations failed in a row
    EXHAUSTED = "exhausted"  # every point of a discrete space is evaluated
    STALLED = "stalled"  # `patience` evaluations in a row brought no gain

    @property
    def message(self) -> str:
        """The reason in words."""
        return {
            StopReason.BUDGET: "the budget is spent",
            StopReason.TARGET: "the target is reached",
            StopReason.FAILURES: "too many evaluations failed in a row",
            StopReason.EXHAUSTED: "every point of the space is evaluated",
            StopReason.STALLED: "the latest evaluations brought no gain",
        }[self]


class Receipt(StrEnum):
    """What became of a told result. The first result for a candidate stands."""

    ACCEPTED = "accepted"  # it is recorded
    DUPLICATE = "duplicate"  # the same result was recorded before
    SUPERSEDED = "superseded"  # another result came first
    UNKNOWN = "unknown"  # there is no such candidate; only `Session.tell_many` returns this


class EvaluationState(StrEnum):
    """How far a candidate has come."""

    WAITING = "waiting"  # given back, or its lease ran out: the next ask gets it
    RUNNING = "running"  # a worker has it
    COMPLETED = "completed"  # it gave a value
    FAILED = "failed"  # it gave none


@dataclass(eq=False, slots=True)
class Candidate:
    """A point to evaluate."""

    id: str  # what `tell` takes
    x: Vector  # in declared order; a choice is its index
    params: dict[str, Any]  # by name; empty if the parameters have no names
    kind: str  # "initial", "trial", "opposite" or "given"
    generation: int  # counted from 0
    move: str = ""  # what made the point, such as "rand/1"
    attempt: int = 1  # which lease of this candidate it is, counted from 1

    @property
    def argument(self) -> Any:
        """What an objective function is called with: `params` if there are names, else a copy of `x`."""
        return dict(self.params) if self.params else self.x.copy()


@dataclass(eq=False, slots=True, kw_only=True)
class Evaluation(Candidate):
    """A candidate and what became of it. Times are Unix seconds, and only a server records them."""

    state: EvaluationState  # how far it has come
    value: float | None = None  # None unless it is completed
    metrics: dict[str, float] = field(default_factory=dict)  # the other numbers that were told, by name
    failure: str | None = None  # the reason, if it failed
    feasible: bool = False  # it has a value, and keeps every constraint
    added: bool = False  # a known result, which cost no budget
    worker: str = ""  # the name that its worker gave
    start_time: float | None = None  # when it was handed out
    finish_time: float | None = None  # when its result arrived
    #: Empty if the result counts. Else "discarded", "retried", or "unfit: " and the reason that it is not a
    #: result of today's problem. Such a one is never `feasible`. If its point does not fit, `params` are
    #: those that it ran with, and `x` is NaN wherever today's parameter cannot state the value.
    excluded: str = ""
    residuals: Vector | None = None  # of a fit; a server sends vectors only when asked
    columns: dict[str, Vector] = field(default_factory=dict)  # other vectors, by name


class RevisionAction(StrEnum):
    """What a revision did."""

    REVISE = "revise"  # changed the problem
    RETRY = "retry"  # queued points to be evaluated again
    DISCARD = "discard"  # took results out of the best and the search
    RESTORE = "restore"  # undid a discard or a retry


@dataclass(frozen=True, kw_only=True)
class Revision:
    """A change to a session's problem, or to which of its results count."""

    number: int  # from 1; that of the latest revision, if this call changed nothing
    time: float | None  # Unix seconds; only a server records it
    action: RevisionAction  # what it did
    changes: list[str]  # in words; empty if the call changed nothing
    ids: list[str]  # of the results that it marked or restored; the first 10,000
    results: int  # in the history at that time, added ones included
    counted: int  # how many of those counted afterwards

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        return replace(cls(**plain), action=RevisionAction(plain["action"]))


@dataclass(eq=False, slots=True)
class Recommendation:
    """The point that a noisy search believes to be best, which its luckiest single result seldom is.

    `value` estimates the mean result at the point. Its `standard_error` is infinite while the results are
    too few to show the noise.
    """

    x: Vector  # as in a `Candidate`
    params: dict[str, Any]  # as in a `Candidate`
    value: float
    standard_error: float

    def brief(self) -> str:
        """The estimate, as in "1.52 ± 0.03"."""
        error = f"{self.standard_error:.2g}" if math.isfinite(self.standard_error) else "?"
        return f"{self.value:.6g} ± {error}"
