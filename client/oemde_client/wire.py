"""Turns plain values into requests, and answers into plain values."""

import uuid
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from google.protobuf.message import Message

from oemde import answers, codec
from oemde.answers import evaluation as evaluation
from oemde.answers import status as status
from oemde.v1 import optimizer_pb2 as pb
from oemde_core import Candidate, Receipt, StopReason, checks
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome
from oemde_core.problem import Problem
from oemde_core.search import DEFAULT_FAILURE_LIMIT
from oemde_core.space import Space
from oemde_core.status import SessionState

_Message = TypeVar("_Message", bound=Message)
_BATCH_COUNT = 1000
_BATCH_BYTES = 3 * 2**20


class Ask(NamedTuple):
    """Made by `new_ask`. Sent twice, it gets the same candidates."""

    size: int
    wait_seconds: float
    lease_seconds: float
    worker: str
    request_id: str


class Answer(NamedTuple):
    candidates: list[Candidate]
    state: SessionState
    stop_reason: StopReason | None


class Told(NamedTuple):
    """With no outcome, the lease with this attempt (0: any) is given back."""

    candidate_id: str
    outcome: Outcome | None
    attempt: int = 0
    in_run: bool = False  # another number of residuals is then a failure, and no error


def new_ask(count: int, wait_seconds: float, lease_seconds: float | None, worker: str) -> Ask:
    return Ask(
        min(checks.whole("count", count, low=1), _BATCH_COUNT),
        min(checks.finite("wait_seconds", wait_seconds, low=0), 3600),
        checks.finite("lease_seconds", lease_seconds or 0, low=0),
        checks.label("worker", worker, required=False),
        uuid.uuid4().hex,
    )


def create_request(
    name: str, problem: Problem, max_evaluations: int, failure_limit: int | None, lease_seconds: float | None
) -> pb.CreateSessionRequest:
    failure_limit = DEFAULT_FAILURE_LIMIT if failure_limit is None else failure_limit
    return pb.CreateSessionRequest(
        name=checks.label("name", name),
        problem=codec.encode_problem(problem),
        max_evaluations=checks.whole("max_evaluations", max_evaluations, low=1),
        max_consecutive_failures=checks.whole("max_consecutive_failures", failure_limit, high=2**31 - 1),
        lease_seconds=checks.finite("lease_seconds", lease_seconds or 0, low=0),
    )


def request(method: str, **fields: object) -> Any:
    """The request of a call whose fields are plain values already."""
    return getattr(pb, f"{method}Request")(**fields)


def ask_request(name: str, tag: str, ask: Ask) -> pb.AskRequest:
    return pb.AskRequest(
        session=name,
        tag=tag,
        count=ask.size,
        request_id=ask.request_id,
        wait_seconds=ask.wait_seconds,
        lease_seconds=ask.lease_seconds,
        worker=ask.worker,
        omit_params=True,  # they follow from x
    )


def tell_requests(name: str, results: Iterable[Told]) -> list[pb.TellRequest]:
    messages = [
        pb.Result(
            candidate_id=checks.label("a candidate's id", candidate_id),
            fail_if_miscounted=in_run and outcome.residuals is not None,
            **_outcome_fields(outcome),
        )
        if outcome
        else pb.Result(
            candidate_id=checks.label("a candidate's id", candidate_id),
            give_back=pb.GiveBack(attempt=attempt),
        )
        for candidate_id, outcome, attempt, in_run in results
    ]
    return [pb.TellRequest(session=name, results=batch) for batch in _batches(messages)]


def add_requests(
    name: str, tag: str, points: Iterable[tuple[Vector, Outcome | None]]
) -> list[pb.AddEvaluationsRequest]:
    messages = [pb.GivenPoint(x=x.tolist(), **(_outcome_fields(o) if o else {})) for x, o in points]
    return [
        pb.AddEvaluationsRequest(session=name, tag=tag, points=batch, request_id=uuid.uuid4().hex)
        for batch in _batches(messages)
    ]


def _outcome_fields(outcome: Outcome) -> dict[str, Any]:
    if outcome.value is None:
        return {"failure": pb.Failure(message=outcome.failure or ""), "metrics": outcome.metrics}
    value = outcome.value if outcome.residuals is None else None
    return {"value": value, "metrics": outcome.metrics, **codec.vector_fields(*outcome.vectors)}


def _batches(messages: list[_Message]) -> Iterator[list[_Message]]:
    """Within the server's limits; and one batch even of nothing."""
    batch: list[_Message] = []
    size = 0
    for message in messages:
        if batch and (len(batch) == _BATCH_COUNT or size + message.ByteSize() > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(message)
        size += message.ByteSize()
    yield batch


def receipts(response: pb.TellResponse) -> list[Receipt]:
    return [codec.RECEIPTS.decode[receipt] for receipt in response.receipts]


def answer(response: pb.AskResponse, space: Space) -> Answer:
    return Answer(
        [answers.candidate(candidate, space) for candidate in response.candidates],
        codec.SESSION_STATES.decode[response.state],
        codec.decode_stop_reason(response),
    )
