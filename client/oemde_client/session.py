"""A handle on a session that a server holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from oemde_client import jobs, wire
from oemde_client.calls import Added, SessionRpc
from oemde_client.progress import show_progress
from oemde_client.wire import Told
from oemde_client.worker_pool import DEFAULT_LEASE_SECONDS, WorkerPool, deadline_after
from oemde_core import Candidate, Evaluation, InvalidInputError, Receipt, StopReason, checks, outcomes
from oemde_core.outcomes import Outcome, Returned
from oemde_core.status import Status

Point: TypeAlias = Mapping[str, Any] | ArrayLike


class Session:
    """Made by a `Client`, and safe to share between threads. Properties ask the server each time."""

    def __init__(self, calls: SessionRpc) -> None:
        self._calls, self._problem = calls, calls.problem

    def __repr__(self) -> str:
        return f"<Session {self.name!r} at {self._calls.connection.address}>"

    @property
    def name(self) -> str:
        return self._calls.name

    @property
    def seed(self) -> int | None:
        """The seed in use, drawn by the server if none was given."""
        return self._problem.seed

    @property
    def done(self) -> bool:
        return self.stop_reason is not None

    @property
    def stop_reason(self) -> StopReason | None:
        return self.status().stop_reason

    @property
    def best(self) -> Evaluation | None:
        """None until there is a finite value. Infeasible only while no result is feasible."""
        return self.status().best

    @property
    def max_evaluations(self) -> int:
        """The budget. Raise it to wake a finished session."""
        return self.status().max_evaluations

    @max_evaluations.setter
    def max_evaluations(self, budget: int) -> None:
        self._calls.update(max_evaluations=checks.whole("max_evaluations", budget, low=1))

    def status(self) -> Status:
        return self._calls.status()

    def watch(self) -> Iterator[Status]:
        """The status now and after changes, until the session finishes."""
        request = wire.request("WatchSession", session=self.name)
        return (
            wire.status(answer.session) for answer in self._calls.connection.stream("WatchSession", request)
        )

    def pause(self) -> None:
        self._calls.update(paused=True)

    def resume(self) -> None:
        """Undo a pause, or a stop for too many failures."""
        self._calls.update(paused=False)

    def delete(self) -> None:
        """Remove the session and its history for good."""
        self._calls.delete()

    def ask(
        self, count: int = 1, *, wait_seconds: float = 0, lease_seconds: float | None = None, worker: str = ""
    ) -> list[Candidate]:
        """Lease up to `count` candidates. Empty if the session is done, paused or waits on results."""
        return self._calls.ask(wire.new_ask(count, wait_seconds, lease_seconds, worker)).candidates

    def tell(self, candidate_id: str, value: float, metrics: Mapping[str, float] | None = None) -> Receipt:
        """Report a value, with the constrained metrics. NaN and the infinities are failures."""
        return self._tell(Told(candidate_id, self._problem.outcome(value, metrics)))

    def fail(
        self, candidate_id: str, reason: str = "", metrics: Mapping[str, float] | None = None
    ) -> Receipt:
        """Report that an evaluation gave no value. It costs budget, and ranks below every value."""
        return self._tell(Told(candidate_id, outcomes.failure(reason, metrics)))

    def give_back(self, candidate_id: str) -> Receipt:
        """Return a candidate unevaluated. The next ask gets it."""
        return self._tell(Told(candidate_id, None))

    def _tell(self, told: Told) -> Receipt:
        (receipt,) = self._calls.tell([told])
        if receipt is Receipt.UNKNOWN:
            raise InvalidInputError(f"the session {self.name!r} has no candidate {told.candidate_id!r}")
        return receipt

    def tell_many(self, results: Mapping[str, Returned]) -> list[Receipt]:
        """Report values, or (value, metrics) pairs, by candidate id, in one round trip."""
        return self._calls.tell([Told(key, self._outcome(result)) for key, result in results.items()])

    def renew(self, candidate_ids: Iterable[str], lease_seconds: float | None = None) -> list[str]:
        """Extend leases. Returns the ids that are no longer wanted."""
        ids = [candidate_ids] if isinstance(candidate_ids, str) else candidate_ids
        leases = [(checks.label("a candidate's id", candidate_id), 0) for candidate_id in ids]
        return self._calls.renew(leases, checks.finite("lease_seconds", lease_seconds or 0, low=0))[0]

    def add(
        self, point: Point, value: float | None = None, metrics: Mapping[str, float] | None = None
    ) -> bool:
        """Warm start: a point with a known value, at no cost, or, with none, a point to try first.

        False if the session has the point already.
        """
        outcome = None if value is None else self._problem.outcome(value, metrics)
        return not self._calls.add([(self._problem.point(point), outcome)]).duplicates

    def add_many(self, points: Iterable[tuple[Point, Returned | Outcome | None]]) -> Added:
        """`add` for pairs of a point and its result. All are checked first."""
        checked = []
        for index, (point, result) in enumerate(points):
            with checks.within(f"points[{index}]"):
                checked.append(
                    (self._problem.point(point), None if result is None else self._outcome(result))
                )
        return self._calls.add(checked)

    def _outcome(self, result: Returned | Outcome) -> Outcome:
        if isinstance(result, Outcome):
            return result
        return self._problem.outcome(*outcomes.split(result))

    def evaluations(self, *, unfinished: bool = False) -> list[Evaluation]:
        """The history, in the order of finishing. With `unfinished`, the running and waiting ones instead."""
        return list(self.iter_evaluations(unfinished=unfinished))

    def iter_evaluations(self, *, unfinished: bool = False, skip: int = 0) -> Iterator[Evaluation]:
        """`evaluations`, fetched a page at a time as it is read. The first `skip` finished ones are not."""
        token, skip = "", checks.whole("skip", skip)
        while True:
            page = self._calls.plain(
                "ListEvaluations", page_token=token, skip=skip, unfinished=unfinished, omit_params=True
            )
            yield from (wire.evaluation(message, self._problem.space) for message in page.evaluations)
            if not (token := page.next_page_token):
                return

    def optimize(
        self,
        function: Callable[[Any], Returned],
        workers: int = 1,
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
        lease_seconds: float = DEFAULT_LEASE_SECONDS,
        max_seconds: float | None = None,
    ) -> Evaluation | None:
        """Evaluate candidates, `workers` at a time, until the session finishes. Returns the best.

        `function` gets the parameters by name if they have names, else an array. It returns a value,
        or a value and a dict of metrics; an exception is told as a failure. It runs in threads, or in
        `executor`. Leases are renewed, and given back at Ctrl-C. `progress` is on by default in a terminal.
        After `max_seconds` no evaluation begins, those under way finish, and the session stays open.
        """
        deadline = deadline_after(max_seconds)
        pool = WorkerPool(self._calls, jobs.for_function(function, executor), workers, lease_seconds)
        with show_progress(self._calls, progress):
            pool.run(in_this_thread=workers == 1, deadline=deadline)
        return self.best
