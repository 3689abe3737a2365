"""Turns the sessions, evaluations and candidates of the server's answers into plain values."""

from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from oemde import codec
from oemde.v1 import optimizer_pb2 as pb
from oemde_core import Candidate, Evaluation, Recommendation, Revision
from oemde_core.arrays import Vector
from oemde_core.problem import Problem
from oemde_core.space import Space
from oemde_core.status import Status


def candidate(message: pb.Candidate, space: Space) -> Candidate:
    return Candidate(*_candidate_fields(message, space))


def _candidate_fields(
    message: pb.Candidate, space: Space, is_unfit: bool = False
) -> tuple[str, Vector, dict[str, Any], str, int, str, int]:
    x = np.fromiter(message.x, np.float64, len(message.x))
    # The server names the values of a point that no longer fits the space.
    params = (
        {name: codec.decode_value(v) for name, v in message.params.items()} if is_unfit else space.params(x)
    )
    return message.id, x, params, message.kind, message.generation, message.move, message.attempt


def evaluation(message: pb.Evaluation, space: Space) -> Evaluation:
    residuals, columns = codec.decode_vectors(message)
    return Evaluation(
        *_candidate_fields(
            message.candidate, space, is_unfit=bool(message.excluded and message.candidate.params)
        ),
        state=codec.EVALUATION_STATES.decode[message.state],
        value=codec.optional(message, "value"),
        metrics=dict(sorted(message.metrics.items())),
        failure=message.failure or None,
        feasible=message.feasible,
        added=message.added,
        worker=message.worker,
        start_time=_seconds(message.start_time) or None,
        finish_time=_seconds(message.finish_time) or None,
        excluded=message.excluded,
        residuals=residuals,
        columns=columns,
    )


def revision(message: pb.Revision) -> Revision:
    return Revision(
        number=message.number,
        time=_seconds(message.time),
        action=codec.REVISION_ACTIONS.decode[message.action],
        changes=list(message.changes),
        ids=list(message.ids),
        results=message.results,
        counted=message.counted,
    )


def status(message: pb.Session) -> Status:
    problem = _problem(message.problem.SerializeToString())
    return Status(
        name=message.name,
        tag=message.tag,
        problem=problem,
        state=codec.SESSION_STATES.decode[message.state],
        stop_reason=codec.decode_stop_reason(message),
        max_evaluations=message.max_evaluations,
        evaluations=message.evaluations,
        failed=message.failed,
        running=message.running,
        added=message.added,
        best=evaluation(message.best, problem.space) if message.HasField("best") else None,
        max_consecutive_failures=message.max_consecutive_failures,
        lease_seconds=message.lease_seconds,
        recommended=_recommendation(message, problem.space),
        create_time=_seconds(message.create_time),
        update_time=_seconds(message.update_time),
        revision=message.revision,
        front_size=message.front_size,
        fit=codec.decode_fit(message.fit) if message.HasField("fit") else None,
        excluded=message.excluded,
    )


def _recommendation(session: pb.Session, space: Space) -> Recommendation | None:
    if not session.HasField("recommended"):
        return None
    message = session.recommended
    x = np.array(message.x, np.float64)
    return Recommendation(x, space.params(x), message.value, message.standard_error)


@lru_cache(maxsize=16)
def _problem(data: bytes) -> Problem:
    """Cached, because `done` and `best` fetch the same problem again and again."""
    return codec.decode_problem(pb.Problem.FromString(data))


def _seconds(timestamp: Timestamp) -> float:
    return timestamp.seconds + timestamp.nanos / 1e9
