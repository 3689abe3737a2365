"""What a history says of one session, sorted for the checker."""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from oemde.v1 import optimizer_pb2 as pb
from tests.faults.history import Call

_READS = ("CreateSession", "GetSession", "ListEvaluations", "ListFront")


class Result(NamedTuple):
    value: float | None
    failure: str | None
    metrics: tuple

    @classmethod
    def sent(cls, message):
        value = message.value if message.HasField("value") else None
        return cls(value, message.failure.message or None, tuple(sorted(message.metrics.items())))

    @classmethod
    def stored(cls, evaluation):
        return cls(evaluation.value, evaluation.failure, tuple(sorted(evaluation.metrics.items())))


class Told(NamedTuple):
    key: str
    result: Result
    receipt: int | None  # None if no answer came
    call: Call


class Grant(NamedTuple):
    points: dict  # by id and attempt
    call: Call


@dataclass
class Lease:
    x: tuple
    term: float
    asked: float  # it was granted between these two times
    answered: float = math.inf
    renewed: float = 0  # when the last successful renewal was sent
    requests: set = field(default_factory=set)


class Facts:
    def __init__(self, calls):
        self.told = []
        self.leases = {}  # by id and attempt
        self.given_back = {}  # by id and attempt: when that was first sent
        self.grants = defaultdict(list)  # by request id: each answer to an ask that had candidates
        self.add_counts = defaultdict(set)  # by request id: the different answers to a warm start
        self.offered = {}  # by point: the known result that a warm start sent
        self.added = set()  # the points of those that were acknowledged
        self.reads = []  # each status, with when it was asked for
        self.fronts = []  # each page of a front, likewise
        self._asked = {}
        for call in sorted(calls, key=lambda call: call.start):
            getattr(self, f"_{call.method}")(call, call.request, call.response)
        #: The results that the server said it has.
        self.acknowledged = [t for t in self.told if t.receipt in (pb.RECEIPT_ACCEPTED, pb.RECEIPT_DUPLICATE)]
        #: Each call, with the seconds until it succeeded, or else until a later one of its worker did.
        self.waits = list(_waits(calls))

    def _Ask(self, call, request, response):
        asked = self._asked.setdefault(request.request_id, call.start)
        if response and response.candidates:
            points = {(c.id, c.attempt): tuple(c.x) for c in response.candidates}
            self.grants[request.request_id].append(Grant(points, call))
            for (key, attempt), x in points.items():
                lease = self.leases.setdefault((key, attempt), Lease(x, response.lease_seconds, asked))
                lease.answered = min(lease.answered, call.end)
                lease.requests.add(request.request_id)

    def _Tell(self, call, request, response):
        receipts = response.receipts if response else [None] * len(request.results)
        for message, receipt in zip(request.results, receipts, strict=True):
            if message.HasField("give_back"):
                self.given_back.setdefault((message.candidate_id, message.give_back.attempt), call.start)
            else:
                self.told.append(Told(message.candidate_id, Result.sent(message), receipt, call))
        if request.HasField("next"):
            self._Ask(call, request.next, response and response.next)

    def _RenewLeases(self, call, request, response):
        for lease in request.leases if response else ():
            if lease.candidate_id not in (*response.unwanted_ids, *response.lost_ids):
                self.leases[lease.candidate_id, lease.attempt].renewed = call.start

    def _AddEvaluations(self, call, request, response):
        known = {tuple(point.x): Result.sent(point) for point in request.points if point.HasField("value")}
        self.offered |= known
        if response:
            self.added |= known.keys()
            self.add_counts[request.request_id].add((response.added, response.queued, response.duplicates))

    def _GetSession(self, call, request, response):
        if response:
            self.reads.append((call.start, response.session))

    _CreateSession = _GetSession

    def _ListFront(self, call, request, response):
        if response:
            self.fronts.append((call.start, response.evaluations))

    def _ListEvaluations(self, call, request, response):
        """The checker reads the history itself, at the end."""


def _waits(calls):
    """A read can succeed while a session is locked, so it does not end the wait of a change."""
    successes = defaultdict(list)
    for call in sorted(calls, key=lambda call: call.end):
        if call.response:
            successes[call.worker, call.method in _READS].append(call.end)
    for call in calls:
        ends = successes[call.worker, call.method in _READS]
        later = bisect_left(ends, call.end)
        end = ends[later] if later < len(ends) else call.end
        if end < math.inf:  # else its worker was killed
            yield call, end - call.start


def by_session(calls):
    grouped = defaultdict(list)
    for call in calls:
        if call.session:
            grouped[call.session].append(call)
    return {name: Facts(group) for name, group in grouped.items()}
