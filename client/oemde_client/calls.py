"""A worker's calls on one session, in full and in plain values. `Session` is the friendly face of these."""

import copy
import logging
import uuid
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Any, NamedTuple, Self

from oemde import answers
from oemde.errors import SessionNotFoundError, SessionStateError
from oemde_client import wire
from oemde_client.connection import Connection
from oemde_client.wire import Answer, Ask, Told
from oemde_core import Evaluation, InvalidInputError, Receipt, Revision, objectives, pareto
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome
from oemde_core.problem import Problem
from oemde_core.status import Status

_log = logging.getLogger("oemde.client")


class Added(NamedTuple):
    """What became of the points of a warm start."""

    added: int  # known results
    queued: int  # points to try first
    duplicates: int  # left out, because the session has them already


class SessionRpc:
    """It keeps to the problem that it was made with, so that the server stops it when that is outdated."""

    def __init__(self, connection: Connection, status: Status) -> None:
        self.connection, self.name, self.problem = connection, status.name, status.problem
        self.tag, self._is_revised = status.tag, status.revision > 0
        # Of the candidates held through this handle, so that it never acts on another worker's later lease.
        self._attempts: dict[str, int] = {}
        self._asked_under: dict[str, Problem] = {}  # the same, if the order of objectives matters
        #: Results that workers paid for and the server has not acknowledged yet, by candidate id.
        self.unsent: dict[str, Told] = {}
        self._hinted = False

    def plain(self, method: str, retry_seconds: float | None = None, **fields: object) -> Any:
        request = wire.request(method, session=self.name, **fields)
        return self.connection.call(method, request, retry_seconds=retry_seconds)

    def status(self, retry_seconds: float | None = None) -> Status:
        return wire.status(self.plain("GetSession", retry_seconds).session)

    def refreshed(self) -> Self:
        """The same handle, with the problem that the session has now."""
        status, fresh = self.status(), copy.copy(self)
        if status.tag.partition(".")[0] != self.tag.partition(".")[0]:
            raise SessionNotFoundError(f"the session {self.name!r} was deleted, and another has its name now")
        fresh.problem, fresh.tag, fresh._is_revised = status.problem, status.tag, status.revision > 0
        return fresh

    def outcome(
        self,
        value: object,
        metrics: object = None,
        columns: Mapping[str, Any] | None = None,
        candidate_id: object = None,
    ) -> Outcome:
        """A candidate's result, checked. Only the server knows which metrics an earlier problem's needs."""
        try:
            return self._asked_under.get(str(candidate_id), self.problem).outcome(value, metrics, columns)
        except InvalidInputError:
            if not self._is_revised:
                raise
            return self.problem.lenient_outcome(value, metrics, columns)

    def revise(self, method: str, **fields: object) -> Revision:
        """One of the calls that make a revision."""
        return answers.revision(
            self.plain(method, None, tag=self.tag, request_id=uuid.uuid4().hex, **fields).revision
        )

    def revisions(self) -> Iterator[Revision]:
        token = ""
        while True:
            page = self.plain("ListRevisions", page_token=token)
            yield from map(answers.revision, page.revisions)
            if not (token := page.next_page_token):
                return

    def evaluations(self, unfinished: bool, skip: int, vectors: bool = False) -> Iterator[Evaluation]:
        """They are of the problem that the session has when the first page is read."""
        calls, token = self, ""
        while True:
            fields = {"page_token": token, "skip": skip, "unfinished": unfinished, "tag": calls.tag}
            try:
                page = calls.plain("ListEvaluations", None, omit_params=True, with_vectors=vectors, **fields)
            except SessionStateError:
                if token:
                    raise SessionStateError(
                        f"the session {self.name!r} was revised while it was read"
                    ) from None
                calls = calls.refreshed()
                continue
            yield from (wire.evaluation(message, calls.problem.space) for message in page.evaluations)
            if not (token := page.next_page_token):
                return

    def front(self) -> tuple[Status, list[Evaluation]]:
        """The front at one moment, in order, and a status with the problem that it is of."""
        status = self.status()
        while status.problem.objectives:
            try:
                members = list(self._front_pages(status))
            except SessionStateError:  # it was revised
                members = None
            before, status = status, self.status()
            if members is not None and (status.tag, status.revision) == (before.tag, before.revision):
                several = status.problem.objectives
                stays = pareto.non_dominated(objectives.values_of(several, members))
                return status, objectives.in_order(several, compress(members, stays))
        return status, []

    def _front_pages(self, status: Status) -> Iterator[Evaluation]:
        token = ""
        while True:
            page = self.plain("ListFront", page_token=token, omit_params=True, tag=status.tag)
            yield from (wire.evaluation(message, status.problem.space) for message in page.evaluations)
            if not (token := page.next_page_token):
                return

    def evaluation(self, candidate_id: str) -> Evaluation:
        message = self.plain("GetEvaluation", candidate_id=candidate_id).evaluation
        return wire.evaluation(message, self.refreshed().problem.space)

    def update(self, paused: bool | None = None, max_evaluations: int | None = None) -> None:
        self.plain("UpdateSession", tag=self.tag, paused=paused, max_evaluations=max_evaluations)

    def delete(self) -> None:
        self.plain("DeleteSession", tag=self.tag)

    def ask(self, ask: Ask, retry_seconds: float | None = None) -> Answer:
        response = self.connection.call(
            "Ask", wire.ask_request(self.name, self.tag, ask), ask.wait_seconds, retry_seconds
        )
        return self._answer(response)

    def _answer(self, response: Any) -> Answer:
        if response.hint and not self._hinted:
            self._hinted = True
            _log.warning("%s", response.hint)
        answer = wire.answer(response, self.problem.space)
        self._attempts.update((candidate.id, candidate.attempt) for candidate in answer.candidates)
        if self.problem.objectives:
            self._asked_under.update((candidate.id, self.problem) for candidate in answer.candidates)
        return answer

    def _release(self, told: Told) -> Told:
        self._asked_under.pop(str(told.candidate_id), None)
        attempt = self._attempts.pop(told.candidate_id, 0) if isinstance(told.candidate_id, str) else 0
        return told if told.attempt else told._replace(attempt=attempt)

    def tell(self, results: Iterable[Told], retry_seconds: float | None = None) -> list[Receipt]:
        return [
            receipt
            for request in wire.tell_requests(self.name, map(self._release, results))
            for receipt in wire.receipts(self.connection.call("Tell", request, retry_seconds=retry_seconds))
        ]

    def tell_and_ask(self, result: Told, ask: Ask) -> Answer:
        (request,) = wire.tell_requests(self.name, [self._release(result)])
        request.next.CopyFrom(wire.ask_request("", self.tag, ask))
        return self._answer(self.connection.call("Tell", request, ask.wait_seconds).next)

    def renew(
        self, leases: Iterable[tuple[str, int]], lease_seconds: float = 0, retry_seconds: float | None = None
    ) -> tuple[list[str], list[str]]:
        """Returns the ids that are no longer wanted, and those whose lease has ended."""
        listed = [
            {"candidate_id": key, "attempt": attempt or self._attempts.get(key)} for key, attempt in leases
        ]
        response = self.plain("RenewLeases", retry_seconds, leases=listed, lease_seconds=lease_seconds)
        return list(response.unwanted_ids), list(response.lost_ids)

    def add(self, points: Iterable[tuple[Vector, Outcome | None]]) -> Added:
        responses = [
            self.connection.call("AddEvaluations", r) for r in wire.add_requests(self.name, self.tag, points)
        ]
        return Added(*(sum(getattr(response, count) for response in responses) for count in Added._fields))
