"""A handle on a session that a server holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeAlias, Unpack

from numpy.typing import ArrayLike

from oemde import codec
from oemde_client import jobs, wire
from oemde_client.calls import Added, SessionRpc
from oemde_client.progress import show_progress
from oemde_client.wire import Told
from oemde_client.worker_pool import DEFAULT_LEASE_SECONDS, WorkerPool, deadline_after
from oemde_core import (
    Candidate,
    Evaluation,
    Fit,
    InvalidInputError,
    Receipt,
    Recommendation,
    Revision,
    StopReason,
    changes,
    checks,
    outcomes,
)
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome, Returned
from oemde_core.parameters import SpaceLike
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.revising import checked_ids
from oemde_core.status import Status

Point: TypeAlias = Mapping[str, Any] | ArrayLike


class Session:
    """Made by a `Client`, and safe to share between threads. Properties ask the server each time.

    If a revision made elsewhere changes the parameters or the outputs to report, this handle's results are
    still taken, but asking and adding raise `SessionStateError`. `Client.session` gives a new handle.
    Any call can raise `SessionNotFoundError` once the session is deleted, and the errors named in `Client`.
    """

    def __init__(self, calls: SessionRpc) -> None:
        self._calls = calls

    def __repr__(self) -> str:
        return f"<Session {self.name!r} at {self._calls.connection.address}>"

    @property
    def name(self) -> str:
        """The session's name on the server."""
        return self._calls.name

    @property
    def seed(self) -> int | None:
        """The seed in use, drawn by the server if none was given."""
        return self._calls.problem.seed

    @property
    def done(self) -> bool:
        """Whether the search has finished."""
        return self.stop_reason is not None

    @property
    def stop_reason(self) -> StopReason | None:
        """Why the search has finished, or None."""
        return self.status().stop_reason

    @property
    def best(self) -> Evaluation | None:
        """None until there is a finite value. Infeasible only while no result is feasible."""
        return self.status().best

    @property
    def front(self) -> list[Evaluation]:
        """With `objectives`, the feasible results within their thresholds that no other dominates.

        They come best first by the first objective, and each has every objective in its `metrics`.
        """
        return self._calls.front()[1]

    @property
    def recommended(self) -> Recommendation | None:
        """With `noisy` and `oemde-plus`, the point with the best estimated mean. Otherwise None."""
        return self.status().recommended

    @property
    def fit(self) -> Fit | None:
        """With the goal "least_squares" and `oemde-plus`, the standard errors at the best point, or None."""
        return self.status().fit

    @property
    def max_evaluations(self) -> int:
        """The budget. Raise it to wake a finished session."""
        return self.status().max_evaluations

    @max_evaluations.setter
    def max_evaluations(self, budget: int) -> None:
        self._calls.update(max_evaluations=checks.whole("max_evaluations", budget, low=1))

    def status(self) -> Status:
        """The session's state, counts and best at this moment."""
        return self._calls.status()

    def watch(self) -> Iterator[Status]:
        """The status now and after changes, until the session finishes."""
        request = wire.request("WatchSession", session=self.name)
        return (
            wire.status(answer.session) for answer in self._calls.connection.stream("WatchSession", request)
        )

    def pause(self) -> None:
        """Hand out no more candidates until `resume`. Results are still taken."""
        self._calls.update(paused=True)

    def resume(self) -> None:
        """Undo a pause, or a stop for too many failures or for no gain."""
        self._calls.update(paused=False)

    def delete(self) -> None:
        """Remove the session and its history for good."""
        self._calls.delete()

    def ask(
        self, count: int = 1, *, wait_seconds: float = 0, lease_seconds: float | None = None, worker: str = ""
    ) -> list[Candidate]:
        """Lease up to `count` candidates. There are none if the session is done, paused or waits on results.

        The server waits up to `wait_seconds` for work. `lease_seconds` replaces the session's length of a
        lease. `worker` is a name for the history.
        """
        return self._calls.ask(wire.new_ask(count, wait_seconds, lease_seconds, worker)).candidates

    def tell(
        self, candidate_id: str, value: outcomes.Told, metrics: Mapping[str, float] | None = None
    ) -> Receipt:
        """Report the result of the candidate `candidate_id`, and return what became of it.

        `value` is a number, a fit's residuals, or a dict of objectives. NaN and the infinities are failures.
        `metrics` has other numbers by name, and must have one for each constraint.
        Raises `InvalidInputError` for an unknown id, a missing metric, or another number of residuals than
        earlier results have.
        """
        return self._tell(Told(candidate_id, self._calls.outcome(value, metrics, candidate_id=candidate_id)))

    def fail(
        self, candidate_id: str, reason: str = "", metrics: Mapping[str, float] | None = None
    ) -> Receipt:
        """Report that `candidate_id` gave no value, with the `reason` and any `metrics` that were read.

        A failure costs budget, and ranks below every value. The receipt and the errors are as for `tell`.
        """
        return self._tell(Told(candidate_id, outcomes.failure(reason, metrics)))

    def give_back(self, candidate_id: str) -> Receipt:
        """Hand `candidate_id` back unevaluated, for the next ask. The receipt is as for `tell`."""
        return self._tell(Told(candidate_id, None))

    def _tell(self, told: Told) -> Receipt:
        (receipt,) = self._calls.tell([told])
        if receipt is Receipt.UNKNOWN:
            raise InvalidInputError(f"the session {self.name!r} has no candidate {told.candidate_id!r}")
        return receipt

    def tell_many(self, results: Mapping[str, Returned]) -> list[Receipt]:
        """Report `results`, which are values or (value, metrics) pairs by candidate id, in one round trip.

        Returns a receipt for each, in order. An unknown id gets `Receipt.UNKNOWN`.
        """
        return self._calls.tell(
            [
                Told(key, self._outcome(result, partial(self._calls.outcome, candidate_id=key)))
                for key, result in results.items()
            ]
        )

    def renew(self, candidate_ids: Iterable[str], lease_seconds: float | None = None) -> list[str]:
        """Extend the leases of `candidate_ids` by their own length, or by `lease_seconds` from now.

        Returns the ids that are no longer wanted.
        """
        ids = [candidate_ids] if isinstance(candidate_ids, str) else candidate_ids
        leases = [(checks.label("a candidate's id", candidate_id), 0) for candidate_id in ids]
        return self._calls.renew(leases, checks.finite("lease_seconds", lease_seconds or 0, low=0))[0]

    def add(
        self, point: Point, value: outcomes.Told | None = None, metrics: Mapping[str, float] | None = None
    ) -> bool:
        """Warm start: record a known `value` and `metrics` at `point`, at no cost to the budget.

        `point` has the parameters by name or in order. With no value, it is queued to be tried first.
        Returns False if the point is known already; one that has only failed is taken again.
        Raises `InvalidInputError` for a point that is outside the space or breaks a parameter constraint.
        """
        outcome = None if value is None else self._calls.problem.outcome(value, metrics)
        return not self._calls.add([(self._point(point), outcome)]).duplicates

    def add_many(self, points: Iterable[tuple[Point, Returned | Outcome | None]]) -> Added:
        """`add` for many `points`, each a pair of a point and its result or None. All are checked first.

        Returns how many were added, queued and known already.
        """
        checked = []
        for index, (point, result) in enumerate(points):
            with checks.within(f"points[{index}]"):
                x = self._point(point)
                checked.append(
                    (x, None if result is None else self._outcome(result, self._calls.problem.outcome))
                )
        return self._calls.add(checked)

    def _outcome(self, result: Returned | Outcome, check: Callable[[object, object], Outcome]) -> Outcome:
        if isinstance(result, Outcome):
            return result
        return check(*outcomes.split(result, self._calls.problem.takes_many))

    def _point(self, point: Point) -> Vector:
        try:
            return self._calls.problem.point(point)
        except InvalidInputError:
            if (fresh := self._calls.refreshed()).tag == self._calls.tag:  # its bounds may be wider by now
                self._calls = fresh
        return self._calls.problem.point(point)

    def revise(self, space: SpaceLike | Problem | None = None, **options: Unpack[ProblemOptions]) -> Revision:
        """Change the problem, and go on from the results that still fit it. Nothing is deleted.

        `space` and each of the `options` replace today's, and what is left out stays. A whole `Problem`
        may stand in their place. A new parameter's `start` is the value that earlier runs had.
        Returns what changed, and how many results count. Raises `InvalidInputError`, and changes nothing,
        if the history cannot support the change.
        """
        problem = changes.asked_problem(self.status().problem, space, options)
        revision = self._calls.revise("ReviseSession", problem=codec.encode_problem(problem))
        self._calls = self._calls.refreshed()
        return revision

    def retry(self, candidate_ids: Iterable[str] = (), *, failed: bool = False) -> Revision:
        """Queue the points of `candidate_ids`, and with `failed` of every failure, to be handed out again.

        The old results stay on record and no longer count. The budget grows if it has no room.
        Returns what changed. Raises `InvalidInputError` for an id that has no result, or does not fit.
        """
        ids = checked_ids(candidate_ids)
        return self._calls.revise("RetryEvaluations", ids=ids, failed=checks.flag("failed", failed))

    def discard(self, candidate_ids: Iterable[str], *, undo: bool = False) -> Revision:
        """Take the results of `candidate_ids` out of the best and the search; with `undo`, put them back.

        They stay on record. Returns what changed. Raises `InvalidInputError` for an id that has no result.
        """
        ids = checked_ids(candidate_ids)
        return self._calls.revise("DiscardEvaluations", ids=ids, undo=checks.flag("undo", undo))

    def revisions(self) -> list[Revision]:
        """Each `revise`, `retry` and `discard` that changed something, oldest first."""
        return list(self._calls.revisions())

    def evaluation(self, candidate_id: str) -> Evaluation:
        """The evaluation `candidate_id`, with its `residuals` and `columns`.

        Raises `InvalidInputError` for an unknown id.
        """
        return self._calls.evaluation(checks.label("a candidate's id", candidate_id))

    def evaluations(self, *, unfinished: bool = False, vectors: bool = False) -> list[Evaluation]:
        """The history, in the order of finishing. With `unfinished`, the running and waiting ones instead.

        Only with `vectors` do they have their `residuals` and `columns`.
        """
        return list(self.iter_evaluations(unfinished=unfinished, vectors=vectors))

    def iter_evaluations(
        self, *, unfinished: bool = False, skip: int = 0, vectors: bool = False
    ) -> Iterator[Evaluation]:
        """`evaluations`, fetched a page at a time as it is read. `unfinished` and `vectors` are as there.

        The first `skip` finished ones are left out.
        """
        return self._calls.evaluations(
            unfinished, checks.whole("skip", skip), checks.flag("vectors", vectors)
        )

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

        In a noisy session, the best single result is partly luck: read the answer from `recommended`.

        `function` gets the parameters by name if they have names, else an array. It returns a value,
        or a value and a dict of metrics; an exception is told as a failure. It runs in threads, or in
        `executor`. Leases are renewed, and given back at Ctrl-C. `progress` is on by default in a terminal.
        After `max_seconds` no evaluation begins, those under way finish, and the session stays open.
        Each lease lasts `lease_seconds`. Raises `BrokenExecutorError` if the executor can run nothing more.
        """
        deadline = deadline_after(max_seconds)
        job = jobs.for_function(function, executor, self._calls.problem)
        pool = WorkerPool(self._calls, job, workers, lease_seconds)
        with show_progress(self._calls, progress):
            pool.run(in_this_thread=workers == 1, deadline=deadline)
        return self.best
