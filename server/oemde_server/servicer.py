"""The edge of the service, for gRPC and for the HTTP API alike. It only translates."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import islice

from grpc import ServicerContext

from oemde import codec
from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceServicer
from oemde_core import checks
from oemde_core.search import DEFAULT_FAILURE_LIMIT
from oemde_server import wire
from oemde_server.calls import Admission
from oemde_server.gate import authorization
from oemde_server.service import Service
from oemde_server.tokens import Tokens
from oemde_server.waiting import Waiter

_log = logging.getLogger("oemde.server")


def _waiter(context: ServicerContext) -> Waiter:
    """A waiter that gives up when the caller does, so that no candidate is leased to nobody."""
    waiter = Waiter()
    if not context.add_callback(waiter.cancel):
        waiter.cancel()
    return waiter


class Servicer(OptimizerServiceServicer):
    def __init__(self, service: Service, admission: Admission, tokens: Tokens) -> None:
        self._service, self._call, self._tokens = service, admission.begin, tokens

    def CreateSession(
        self, request: pb.CreateSessionRequest, context: ServicerContext
    ) -> pb.CreateSessionResponse:
        with self._call("CreateSession", context, request.name):
            wire.refuse_unknown_fields(request)
            failure_limit = codec.optional(request, "max_consecutive_failures")
            status, created = self._service.create(
                checks.label("name", request.name),
                wire.decode_problem(request.problem),
                request.max_evaluations,
                DEFAULT_FAILURE_LIMIT if failure_limit is None else failure_limit,
                wire.lease_seconds(request),
            )
            if created:
                _log.info("created", extra={"fields": {"session": status.name, "peer": context.peer()}})
            return pb.CreateSessionResponse(session=wire.encode_status(status), created=created)

    def Ask(self, request: pb.AskRequest, context: ServicerContext) -> pb.AskResponse:
        with self._call("Ask", context, request.session):
            name, ask = wire.session_name(request), wire.decode_ask(request)
            return wire.encode_answer(
                self._service.ask(name, ask, _waiter(context) if ask.wait_seconds else None)
            )

    def Tell(self, request: pb.TellRequest, context: ServicerContext) -> pb.TellResponse:
        with self._call("Tell", context, request.session):
            name, results, ask = (
                wire.session_name(request),
                wire.decode_results(request),
                wire.decode_next(request),
            )
            waiter = _waiter(context) if ask and ask.wait_seconds else None
            receipts, answer = self._service.tell(name, results, ask, waiter)
            return pb.TellResponse(
                receipts=[codec.RECEIPTS.encode[receipt] for receipt in receipts],
                next=wire.encode_answer(answer) if answer else None,
            )

    def RenewLeases(self, request: pb.RenewLeasesRequest, context: ServicerContext) -> pb.RenewLeasesResponse:
        with self._call("RenewLeases", context, request.session):
            name, leases = wire.session_name(request), wire.decode_leases(request)
            unwanted, lost = self._service.renew(name, leases, wire.lease_seconds(request))
            return pb.RenewLeasesResponse(unwanted_ids=unwanted, lost_ids=lost)

    def AddEvaluations(
        self, request: pb.AddEvaluationsRequest, context: ServicerContext
    ) -> pb.AddEvaluationsResponse:
        with self._call("AddEvaluations", context, request.session):
            name, points = wire.session_name(request), wire.decode_points(request)
            added, queued, duplicates = self._service.add(name, points, wire.request_id(request), request.tag)
            return pb.AddEvaluationsResponse(added=added, queued=queued, duplicates=duplicates)

    def GetSession(self, request: pb.GetSessionRequest, context: ServicerContext) -> pb.GetSessionResponse:
        with self._call("GetSession", context, request.session):
            return pb.GetSessionResponse(
                session=wire.encode_status(self._service.status(wire.session_name(request)))
            )

    def ListSessions(
        self, request: pb.ListSessionsRequest, context: ServicerContext
    ) -> pb.ListSessionsResponse:
        with self._call("ListSessions", context):
            statuses = self._service.statuses(wire.decode_page_token(request))
            grant = self._tokens.grant(authorization(context.invocation_metadata()))
            allowed = ((position, status) for position, status in statuses if grant.covers(status.name))
            page, token = wire.encode_page(allowed, wire.encode_status, request.page_size)
            return pb.ListSessionsResponse(sessions=page, next_page_token=token)

    def ListEvaluations(
        self, request: pb.ListEvaluationsRequest, context: ServicerContext
    ) -> pb.ListEvaluationsResponse:
        with self._call("ListEvaluations", context, request.session):
            name, after = wire.session_name(request), wire.decode_page_token(request)
            skip = 0 if after else wire.decode_skip(request)
            listed = partial(
                self._service.evaluations,
                name,
                unfinished=request.unfinished,
                with_params=not request.omit_params,
                with_vectors=request.with_vectors,
                tag=request.tag,
            )
            evaluations = listed(after or skip)
            # Release 0.1.0 asks so. It would take an excluded result for a good one, or fail on its `x`.
            if request.omit_params and not request.tag and self._service.status(name).revision:
                evaluations = islice((each for each in listed(after) if not each[1].excluded), skip, None)
            page, token = wire.encode_page(evaluations, wire.encode_evaluation, request.page_size)
            return pb.ListEvaluationsResponse(evaluations=page, next_page_token=token)

    def ListFront(self, request: pb.ListFrontRequest, context: ServicerContext) -> pb.ListFrontResponse:
        with self._call("ListFront", context, request.session):
            name, after = wire.session_name(request), wire.decode_page_token(request)
            members = self._service.front(name, after, with_params=not request.omit_params, tag=request.tag)
            page, token = wire.encode_page(members, wire.encode_evaluation, request.page_size)
            return pb.ListFrontResponse(evaluations=page, next_page_token=token)

    def GetEvaluation(
        self, request: pb.GetEvaluationRequest, context: ServicerContext
    ) -> pb.GetEvaluationResponse:
        with self._call("GetEvaluation", context, request.session):
            evaluation = self._service.evaluation(wire.session_name(request), request.candidate_id)
            return pb.GetEvaluationResponse(
                evaluation=wire.encode_evaluation(evaluation) if evaluation else None
            )

    def WatchSession(
        self, request: pb.WatchSessionRequest, context: ServicerContext
    ) -> Iterator[pb.WatchSessionResponse]:
        with self._call("WatchSession", context, request.session):
            for status in self._service.watch(wire.session_name(request), _waiter(context)):
                yield pb.WatchSessionResponse(session=wire.encode_status(status))

    def UpdateSession(
        self, request: pb.UpdateSessionRequest, context: ServicerContext
    ) -> pb.UpdateSessionResponse:
        with self._call("UpdateSession", context, request.session):
            wire.refuse_unknown_fields(request)
            paused, budget = codec.optional(request, "paused"), codec.optional(request, "max_evaluations")
            status = self._service.update(wire.session_name(request), paused, budget, request.tag)
            return pb.UpdateSessionResponse(session=wire.encode_status(status))

    def ReviseSession(
        self, request: pb.ReviseSessionRequest, context: ServicerContext
    ) -> pb.ReviseSessionResponse:
        with self._call("ReviseSession", context, request.session):
            wire.refuse_unknown_fields(request)
            name, problem = wire.session_name(request), wire.decode_problem(request.problem)
            revision = self._service.revise(name, problem, wire.request_id(request), request.tag)
            return pb.ReviseSessionResponse(revision=wire.encode_revision(revision))

    def RetryEvaluations(
        self, request: pb.RetryEvaluationsRequest, context: ServicerContext
    ) -> pb.RetryEvaluationsResponse:
        with self._call("RetryEvaluations", context, request.session):
            name, ids = wire.session_name(request), wire.decode_ids(request)
            revision = self._service.retry(name, ids, request.failed, wire.request_id(request), request.tag)
            return pb.RetryEvaluationsResponse(revision=wire.encode_revision(revision))

    def DiscardEvaluations(
        self, request: pb.DiscardEvaluationsRequest, context: ServicerContext
    ) -> pb.DiscardEvaluationsResponse:
        with self._call("DiscardEvaluations", context, request.session):
            name, ids = wire.session_name(request), wire.decode_ids(request)
            revision = self._service.discard(name, ids, request.undo, wire.request_id(request), request.tag)
            return pb.DiscardEvaluationsResponse(revision=wire.encode_revision(revision))

    def ListRevisions(
        self, request: pb.ListRevisionsRequest, context: ServicerContext
    ) -> pb.ListRevisionsResponse:
        with self._call("ListRevisions", context, request.session):
            revisions = self._service.revisions(wire.session_name(request), wire.decode_page_token(request))
            page, token = wire.encode_page(revisions, wire.encode_revision, request.page_size)
            return pb.ListRevisionsResponse(revisions=page, next_page_token=token)

    def DeleteSession(
        self, request: pb.DeleteSessionRequest, context: ServicerContext
    ) -> pb.DeleteSessionResponse:
        with self._call("DeleteSession", context, request.session):
            self._service.delete(wire.session_name(request), request.tag)
            return pb.DeleteSessionResponse()
