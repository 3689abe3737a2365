"""The server's plain values: what a call asks for, what it answers, and what is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from oemde.errors import SessionNotFoundError, SessionStateError
from oemde_core import Candidate, Evaluation, EvaluationState, StopReason
from oemde_core.arrays import Vector
from oemde_core.draws import Draw
from oemde_core.lineage import Lineage, Mark, Recorded
from oemde_core.outcomes import Outcome
from oemde_core.problem import Problem
from oemde_core.status import SessionState

NO_OUTCOME = "set one of value, failure and give_back, or a fit's residuals"


@dataclass(frozen=True)
class Ask:
    count: int = 1
    request_id: str = ""
    wait_seconds: float = 0
    lease_seconds: float = 0  # 0: the session's
    worker: str = ""
    with_params: bool = False
    tag: str = ""  # empty: whichever session has the name


class Answer(NamedTuple):
    candidates: list[Candidate]
    state: SessionState
    stop_reason: StopReason | None
    lease_seconds: float
    hint: str = ""


class Report(NamedTuple):
    """A result as it was sent: a value, residuals, a dict of objectives or a failure, or none of them."""

    value: float | Vector | dict[str, float] | None = None
    metrics: dict[str, float] | None = None
    failure: str | None = None
    columns: dict[str, Vector] | None = None

    def with_objectives(self, problem: Problem) -> "Report":
        """Metrics that name objectives are a result, and need no value beside them."""
        if self.value is None and problem.objectives.keys() & (self.metrics or {}).keys():
            return self._replace(value=self.metrics)
        return self


class Told(NamedTuple):
    """A result for a candidate. An empty report gives back the lease with this attempt (0: any)."""

    candidate_id: str
    report: Report
    attempt: int = 0
    fail_if_miscounted: bool = False  # another number of residuals is then a failure, and no error


class Given(NamedTuple):
    """A point from outside. With an empty report, it is to be tried first."""

    point: list[float] | dict[str, Any]
    report: Report


@dataclass(slots=True)
class Entry:
    """A stored candidate. It is open until it has an outcome."""

    number: int
    draw: Draw
    attempt: int = 0  # leases so far; 0 for a known result
    expiries: int = 0  # leases that ran out
    deadline: float | None = None  # None while no lease holds it
    lease_seconds: float = 0
    worker: str = ""
    start_time: float | None = None
    outcome: Outcome | None = None
    abandoned: bool = False  # its failure stands only until a late result comes
    sequence: int | None = None  # its place in the order of finishing
    finish_time: float | None = None
    mark: Mark | None = None

    def recorded(self) -> Recorded:
        return Recorded(self.number, self.draw.x, self.outcome, self.mark, self.draw.key, self.attempt == 0)

    def is_leased(self, now: float) -> bool:
        return self.deadline is not None and self.deadline > now


@dataclass(frozen=True)
class Identity:
    """What only a revision changes in a session."""

    id: int
    name: str
    tag: str  # in every candidate id, so that a result for a deleted session cannot land in its successor
    lineage: Lineage
    lease_seconds: float
    create_time: float

    @property
    def problem(self) -> Problem:
        return self.lineage.problem

    @property
    def terms_tag(self) -> str:
        """The tag that callers see. It changes when they must read points or report results differently."""
        version = self.lineage.terms_version
        return f"{self.tag}.{version}" if version else self.tag

    def check_tag(self, tag: str) -> None:
        if tag and tag.partition(".")[0] != self.tag:
            raise SessionNotFoundError(f"the session {self.name!r} was deleted, and another has its name now")

    def has_new_terms(self, tag: str) -> bool:
        """Whether the tag is this session's, from before a revision that changed it."""
        return tag.partition(".")[0] == self.tag and tag != self.terms_tag

    def check_terms(self, tag: str) -> None:
        if self.has_new_terms(tag):
            raise SessionStateError(
                f"the session {self.name!r} was revised, and has other parameters or outputs than this "
                "worker knows. No result is lost. Start the worker again, for the new problem"
            )

    def check_worker(self, tag: str) -> None:
        """As `check_terms`, for a caller that acts on `x`. With no tag, it knows the first problem."""
        if not tag and self.has_new_terms(self.tag):
            raise SessionStateError(
                f"the session {self.name!r} was revised, and has other parameters or outputs than at first. "
                f"No result is lost. Once this worker knows the new ones, have it send the tag "
                f"{self.terms_tag}"
            )
        self.check_terms(tag)

    def candidate_id(self, number: int) -> str:
        return f"{number}-{self.tag}"

    def number(self, candidate_id: str) -> int:
        """0, which no candidate has, if the id is not one of this session's."""
        digits, _, tag = candidate_id.partition("-")
        return int(digits) if tag == self.tag and digits.isdecimal() and len(digits) < 17 else 0

    def candidate(self, entry: Entry, attempt: int, with_params: bool) -> Candidate:
        x, params = self.lineage.point(entry.number, entry.draw.x, with_params)
        return Candidate(x=x, params=params, attempt=attempt, **self._origin(entry))

    def evaluations(self, entries: Sequence[Entry], now: float, with_params: bool) -> Iterator[Evaluation]:
        for entry, view in zip(entries, self.lineage.views([e.recorded() for e in entries]), strict=True):
            yield self.lineage.evaluation(
                view,
                with_params,
                **self._origin(entry),
                attempt=entry.attempt,
                state=EvaluationState.RUNNING if entry.is_leased(now) else EvaluationState.WAITING,
                added=entry.attempt == 0,
                worker=entry.worker,
                start_time=entry.start_time,
                finish_time=entry.finish_time,
            )

    def _origin(self, entry: Entry) -> dict[str, Any]:
        _, kind, move, generation, _ = entry.draw.proposal
        return {"id": self.candidate_id(entry.number), "kind": kind, "move": move, "generation": generation}
