"""A session as it stands: the plain value on both sides of the wire."""

from dataclasses import dataclass
from enum import StrEnum

from oemde_core.fits import Fit
from oemde_core.problem import Problem
from oemde_core.records import Evaluation, Recommendation, StopReason


class SessionState(StrEnum):
    """Whether a session hands out candidates. It takes results in every state."""

    RUNNING = "running"  # it does
    PAUSED = "paused"  # not until it is resumed
    FINISHED = "finished"  # not unless its `stop_reason` is lifted

    @staticmethod
    def of(paused: bool, stop_reason: StopReason | None) -> "SessionState":
        if stop_reason:
            return SessionState.FINISHED
        return SessionState.PAUSED if paused else SessionState.RUNNING


@dataclass(frozen=True, eq=False)
class Status:
    """A session at one moment."""

    name: str  # the session's
    tag: str  # tells it from an earlier or later session of the same name; some revisions change it
    problem: Problem  # with the seed and the algorithm in use
    state: SessionState  # whether it hands out candidates
    stop_reason: StopReason | None  # None unless it is finished
    max_evaluations: int  # the budget
    evaluations: int  # finished, failed ones included: the budget spent
    failed: int  # how many evaluations gave no value
    running: int  # how many candidates are leased
    added: int  # known results, which cost no budget
    best: Evaluation | None  # None until there is a finite value
    max_consecutive_failures: int  # it stops after so many in a row; 0 for never
    lease_seconds: float  # the length of a lease, unless an ask names another
    create_time: float  # Unix seconds
    update_time: float  # of its latest change
    recommended: Recommendation | None = None  # of a noisy session
    revision: int = 0  # how many there have been; what was read of the history before one is out of date
    excluded: int = 0  # results that are discarded, retried or unfit
    fit: Fit | None = None  # the standard errors of a least-squares session
    front_size: int = 0  # how many results are on the front, in a session with several objectives

    def owns(self, candidate_id: str) -> bool:
        """Whether a candidate is of this session, and not of another with its name."""
        return candidate_id.endswith(self.tag.partition(".")[0])

    def headline(self) -> str | None:
        """The value that has been reached, in a few characters."""
        if self.problem.objectives and self.best:
            return f"front of {self.front_size:,}"
        if self.recommended:
            return self.recommended.brief()
        if self.best:
            return f"{self.best.value:.6g}{'' if self.best.feasible else ' (infeasible)'}"
        return None
