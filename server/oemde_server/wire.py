"""Turns requests into checked plain values, and plain values into answers."""

from collections.abc import Callable, Iterable, Sized
from typing import Any, TypeVar

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from google.protobuf.unknown_fields import UnknownFieldSet

from oemde import codec
from oemde.v1 import optimizer_pb2 as pb
from oemde_core import Candidate, Evaluation, InvalidInputError, Recommendation, Revision, checks
from oemde_core.problem import Problem
from oemde_core.status import Status
from oemde_server import limits
from oemde_server.records import NO_OUTCOME, Answer, Ask, Given, Report, Told

_Item = TypeVar("_Item")
_Message = TypeVar("_Message", bound=Message)


def session_name(request: Any) -> str:
    return checks.label("session", request.session)


def lease_seconds(request: Any) -> float:
    return checks.finite("lease_seconds", request.lease_seconds, 0, limits.MAX_LEASE_SECONDS)


def request_id(request: Any) -> str:
    return checks.label("request_id", request.request_id, required=False)


def refuse_unknown_fields(message: Message, place: str = "") -> None:
    """For a request that says what to optimise: without one of its fields, it asks for something else."""
    if len(unknown := UnknownFieldSet(message)):
        raise InvalidInputError(
            f"{place or 'the request'} has field number {unknown[0].field_number}, which this server does "
            "not know. Upgrade the server"
        )
    for field, value in message.ListFields():
        if field.message_type is None or field.message_type.GetOptions().map_entry:
            continue
        inner = f"{place}.{field.name}".removeprefix(".")
        if isinstance(value, Message):
            refuse_unknown_fields(value, inner)
        else:
            for index, item in enumerate(value):
                refuse_unknown_fields(item, f"{inner}[{index}]")


def decode_problem(message: pb.Problem) -> Problem:
    if (size := message.ByteSize()) > limits.MAX_PROBLEM_BYTES:
        limit = limits.MAX_PROBLEM_BYTES
        raise InvalidInputError(f"problem takes {size:,} bytes; the limit is {limit:,}. Shorten its names")
    return codec.decode_problem(message)


def decode_ask(request: pb.AskRequest) -> Ask:
    if not request.wait_seconds >= 0:
        raise InvalidInputError(f"wait_seconds must be 0 or more, got {request.wait_seconds:g}")
    return Ask(
        count=min(checks.whole("count", request.count) or 1, limits.MAX_ASK_COUNT),
        request_id=request_id(request),
        wait_seconds=min(request.wait_seconds, limits.MAX_WAIT_SECONDS),
        lease_seconds=lease_seconds(request),
        worker=checks.label("worker", request.worker, required=False),
        with_params=not request.omit_params,
        tag=request.tag,
    )


def decode_next(request: pb.TellRequest) -> Ask | None:
    if not request.HasField("next"):
        return None
    with checks.within("next"):
        if request.next.session not in ("", request.session):
            raise InvalidInputError("session must be empty, or the one that is told")
        return decode_ask(request.next)


def decode_results(request: pb.TellRequest) -> list[Told]:
    _check_batch("results", request.results)
    for index, result in enumerate(request.results):
        if result.WhichOneof("outcome") is None and not result.metrics:
            raise InvalidInputError(f"results[{index}]: {NO_OUTCOME}")
    return [
        Told(r.candidate_id, _decode_report(r), r.give_back.attempt, r.fail_if_miscounted)
        for r in request.results
    ]


def decode_leases(request: pb.RenewLeasesRequest) -> list[tuple[str, int]]:
    _check_batch("leases", request.leases)
    return [
        (checks.label(f"leases[{index}].candidate_id", lease.candidate_id), lease.attempt)
        for index, lease in enumerate(request.leases)
    ]


def decode_ids(request: pb.RetryEvaluationsRequest | pb.DiscardEvaluationsRequest) -> list[str]:
    _check_batch("ids", request.ids)
    return list(request.ids)


def decode_points(request: pb.AddEvaluationsRequest) -> list[Given]:
    _check_batch("points", request.points)
    points = []
    for index, point in enumerate(request.points):
        with checks.within(f"points[{index}]"):
            if bool(point.x) == bool(point.params):
                raise InvalidInputError("set x or params, and not both")
            params = {name: codec.decode_value(value) for name, value in point.params.items()}
            points.append(Given(params or list(point.x), _decode_report(point)))
    return points


def _decode_report(message: pb.Result | pb.GivenPoint) -> Report:
    failure = message.failure.message if message.HasField("failure") else None
    residuals, columns = codec.decode_vectors(message)
    value = codec.optional(message, "value") if residuals is None else residuals
    metrics = dict(sorted(message.metrics.items()))
    if isinstance(message, pb.Result) and message.WhichOneof("outcome") is None:
        return Report(metrics, columns=columns)
    return Report(value, metrics, failure, columns)


def _check_batch(field: str, items: Sized) -> None:
    if len(items) > limits.MAX_BATCH:
        raise InvalidInputError(
            f"{field} has {len(items):,} entries; send at most {limits.MAX_BATCH:,} a call"
        )


def decode_page_token(request: Any) -> int:
    token = request.page_token or "0"
    if not token.isdecimal() or len(token) > 16:
        raise InvalidInputError("page_token must be empty, or the next_page_token of the last answer")
    return int(token)


def decode_skip(request: pb.ListEvaluationsRequest) -> int:
    if request.skip and request.unfinished:
        raise InvalidInputError("skip counts finished evaluations; leave it out with unfinished")
    return checks.whole("skip", request.skip)


def encode_page(
    items: Iterable[tuple[int, _Item]], encode: Callable[[_Item], _Message], page_size: int
) -> tuple[list[_Message], str]:
    """As many items as fit a page, and the token for the rest."""
    page_size = min(checks.whole("page_size", page_size) or limits.MAX_PAGE_SIZE, limits.MAX_PAGE_SIZE)
    page: list[_Message] = []
    size = last = 0
    for position, item in items:
        message = encode(item)
        size += message.ByteSize()
        if page and (len(page) == page_size or size > limits.ANSWER_BYTES):
            return page, str(last)
        page.append(message)
        last = position
    return page, ""


def encode_answer(answer: Answer) -> pb.AskResponse:
    return pb.AskResponse(
        candidates=map(_encode_candidate, answer.candidates),
        state=codec.SESSION_STATES.encode[answer.state],
        **codec.stop_fields(answer.stop_reason),
        lease_seconds=answer.lease_seconds,
        hint=answer.hint,
    )


def _encode_candidate(candidate: Candidate) -> pb.Candidate:
    return pb.Candidate(
        id=candidate.id,
        x=candidate.x.tolist(),
        params={name: codec.encode_value(value) for name, value in candidate.params.items()},
        kind=candidate.kind,
        move=candidate.move,
        generation=candidate.generation,
        attempt=candidate.attempt,
    )


def encode_evaluation(evaluation: Evaluation) -> pb.Evaluation:
    return pb.Evaluation(
        candidate=_encode_candidate(evaluation),
        state=codec.EVALUATION_STATES.encode[evaluation.state],
        value=evaluation.value,
        metrics=evaluation.metrics,
        failure=evaluation.failure or "",
        feasible=evaluation.feasible,
        added=evaluation.added,
        worker=evaluation.worker,
        start_time=_timestamp(evaluation.start_time),
        finish_time=_timestamp(evaluation.finish_time),
        excluded=evaluation.excluded,
        **codec.vector_fields(evaluation.residuals, evaluation.columns),
    )


def encode_revision(revision: Revision) -> pb.Revision:
    return pb.Revision(
        number=revision.number,
        time=_timestamp(revision.time),
        action=codec.REVISION_ACTIONS.encode[revision.action],
        changes=revision.changes,
        ids=revision.ids,
        results=revision.results,
        counted=revision.counted,
    )


def _encode_recommendation(point: Recommendation) -> pb.Recommendation:
    return pb.Recommendation(
        x=point.x.tolist(),
        params={name: codec.encode_value(value) for name, value in point.params.items()},
        value=point.value,
        standard_error=point.standard_error,
    )


def encode_status(status: Status) -> pb.Session:
    return pb.Session(
        name=status.name,
        tag=status.tag,
        problem=codec.encode_problem(status.problem),
        max_evaluations=status.max_evaluations,
        max_consecutive_failures=status.max_consecutive_failures,
        lease_seconds=status.lease_seconds,
        state=codec.SESSION_STATES.encode[status.state],
        **codec.stop_fields(status.stop_reason),
        evaluations=status.evaluations,
        failed=status.failed,
        running=status.running,
        added=status.added,
        best=encode_evaluation(status.best) if status.best else None,
        recommended=_encode_recommendation(status.recommended) if status.recommended else None,
        create_time=_timestamp(status.create_time),
        update_time=_timestamp(status.update_time),
        revision=status.revision,
        front_size=status.front_size,
        excluded=status.excluded,
        fit=codec.encode_fit(status.fit) if status.fit else None,
    )


def _timestamp(seconds: float | None) -> Timestamp | None:
    return None if seconds is None else Timestamp(seconds=int(seconds), nanos=int(seconds % 1 * 1e9))
