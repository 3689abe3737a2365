"""The calls that change a session or wait on it, in plain values."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from oemde.errors import (
    LimitError,
    ProblemMismatchError,
    SessionNotFoundError,
    SessionStateError,
    UnavailableError,
)
from oemde_core import Receipt, Revision
from oemde_core.problem import Problem
from oemde_core.replay import Scored
from oemde_core.revising import Reviser
from oemde_core.search import DEFAULT_FAILURE_LIMIT, Search
from oemde_core.status import SessionState, Status
from oemde_core.vectors import Vectors
from oemde_server import limits
from oemde_server.queries import Queries
from oemde_server.records import Answer, Ask, Given, Told
from oemde_server.session import Session
from oemde_server.sessions import SessionCache
from oemde_server.store import Saved, Store
from oemde_server.waiting import POLL_SECONDS, Waiter, Waiting

DEFAULT_LEASE_SECONDS = 3600
_WATCH_POLLS_A_SECOND = 200  # of all watchers together, when nothing happens
_WATCH_GAP_SECONDS = 0.05  # so that a watcher of a fast session does not cost more than its workers


class _EmptyLedger:
    def find(self, keys: Sequence[bytes], aliases: bool) -> dict[bytes, None]:
        return {}

    def results(self) -> list[Scored]:
        return []

    def vectors(self, number: int) -> Vectors:
        return Vectors()


class Service(Queries):
    """`clock` times the leases; by default it is the database's, which replicas share. Waits use real time.

    `max_sessions` counts the whole database, and `max_waiting` the asks and watches of this process.
    A session leaves memory when no worker has called on it for `idle_seconds`.
    """

    def __init__(
        self,
        store: Store,
        clock: Callable[[], float] | None = None,
        max_sessions: int = limits.MAX_SESSIONS,
        max_waiting: int = limits.MAX_WAITING,
        idle_seconds: float = 300,
    ) -> None:
        super().__init__(store, clock)
        self._max_sessions = max_sessions
        self.waiting = Waiting(max_waiting)
        self._sessions = SessionCache(store, self.waiting, self._now, idle_seconds)
        self._session_count = 0
        store.listen(self.waiting.wake)

    def gauges(self, database_up: bool = True) -> dict[str, int]:
        """While the database is away, `sessions` is the last count."""
        if database_up:  # else the query could outlast the scrape that is to report the outage
            with suppress(UnavailableError), self._store.reader() as reader:
                self._session_count = reader.session_count()
        return {
            "sessions": self._session_count,
            "sessions_in_memory": len(self._sessions),
            "waiting_calls": self.waiting.count,
        }

    def refresh_leases(self) -> None:
        """Give open leases a fresh term: their workers could not renew them while no server ran."""
        with self._store.transaction() as transaction:
            transaction.refresh_leases(self._now(transaction))

    def stop_waiting(self) -> None:
        self.waiting.close()

    def create(
        self,
        name: str,
        problem: Problem,
        max_evaluations: int,
        max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
        lease_seconds: float = 0,
    ) -> tuple[Status, bool]:
        """Returns the session, and whether it is new."""
        created = False
        try:
            status = self.status(name)
        except SessionNotFoundError:
            search = Search(problem.resolved(), _EmptyLedger(), max_evaluations, max_consecutive_failures)
            tag = "".join(secrets.choice("bcdfghjklmnpqrstvwxz") for _ in range(4))
            term = lease_seconds or DEFAULT_LEASE_SECONDS
            with self._store.transaction() as transaction:
                first, now = Saved().next(search, paused=False), self._now(transaction)
                created = transaction.create(name, tag, search.problem, term, first, now, self._max_sessions)
            status = self.status(name)
        if differences := list(islice(status.problem.differences(problem), 4)):
            listed = "; ".join(differences[:3]) + ("; and more" if differences[3:] else "")
            raise ProblemMismatchError(
                f"the session {name!r} has another problem: {listed}. To keep its results, revise it "
                "(oemde run --revise). Or use another name, or delete it"
            )
        return status, created

    def ask(self, name: str, ask: Ask, waiter: Waiter | None = None) -> Answer:
        return self._wait(name, ask, self._sessions.change(name, lambda session: session.ask(ask)), waiter)

    def tell(
        self, name: str, results: Sequence[Told], ask: Ask | None = None, waiter: Waiter | None = None
    ) -> tuple[list[Receipt], Answer | None]:
        def tell_and_ask(session: Session) -> tuple[list[Receipt], Answer | None]:
            return session.tell(results), session.ask_next(ask) if ask else None

        receipts, answer = self._sessions.change(name, tell_and_ask)
        if ask and answer:
            # The results are recorded, so the call must not look refused.
            with suppress(LimitError, SessionStateError):
                answer = self._wait(name, ask, answer, waiter)
        return receipts, answer

    def _wait(self, name: str, ask: Ask, answer: Answer, waiter: Waiter | None) -> Answer:
        """Ask again until there is a candidate, the session has finished, or the time is up."""
        if answer.candidates or answer.stop_reason or not ask.wait_seconds:
            return answer
        waiter = waiter or Waiter()
        end = time.monotonic() + ask.wait_seconds
        with self.waiting.join(name, waiter):
            while not waiter.cancelled:
                answer = self._sessions.change(name, lambda session: session.ask(ask))
                remaining = end - time.monotonic()
                if answer.candidates or answer.stop_reason or remaining <= 0:
                    break
                self.waiting.wait(name, waiter, remaining)
        return answer

    def renew(
        self, name: str, leases: Sequence[tuple[str, int]], term: float = 0
    ) -> tuple[list[str], list[str]]:
        return self._sessions.change(name, lambda session: session.renew(leases, term))

    def add(self, name: str, points: Sequence[Given], request_id: str = "", tag: str = "") -> list[int]:
        return self._sessions.change(name, lambda session: session.add(points, request_id, tag))

    def update(
        self, name: str, paused: bool | None = None, max_evaluations: int | None = None, tag: str = ""
    ) -> Status:
        self._sessions.change(name, lambda session: session.update(paused, max_evaluations, tag))
        return self.status(name)

    def revise(self, name: str, problem: Problem, request_id: str = "", tag: str = "") -> Revision:
        if problem.rules:
            problem.start()  # refusing rules can take seconds, in which no lock must be held
        return self._revise(name, lambda _, reviser: reviser.revise(problem), request_id, tag)

    def retry(
        self, name: str, ids: Sequence[str], failed: bool = False, request_id: str = "", tag: str = ""
    ) -> Revision:
        return self._revise(name, lambda s, reviser: reviser.retry(s.records(ids), failed), request_id, tag)

    def discard(
        self, name: str, ids: Sequence[str], undo: bool = False, request_id: str = "", tag: str = ""
    ) -> Revision:
        return self._revise(name, lambda s, reviser: reviser.discard(s.records(ids), undo), request_id, tag)

    def _revise(
        self, name: str, change: Callable[[Session, Reviser], Revision], request_id: str, tag: str
    ) -> Revision:
        return self._sessions.change(name, lambda s: s.revise(partial(change, s), request_id, tag), lock=True)

    def delete(self, name: str, tag: str = "") -> None:
        with self._store.transaction() as transaction:
            transaction.delete(name, tag)
        self._sessions.forget(name)
        self.waiting.wake(name)

    def watch(self, name: str, waiter: Waiter) -> Iterator[Status]:
        with self.waiting.join(name, waiter, watching=True):
            sent = None
            while not waiter.cancelled:
                status = self.status(name)
                news = (
                    status.update_time,
                    status.evaluations,
                    status.running,
                    status.added,
                    status.state,
                    status.revision,
                )
                if news != sent:
                    sent = news
                    yield status
                if status.state is SessionState.FINISHED:
                    return
                time.sleep(_WATCH_GAP_SECONDS)
                pause = max(2 * POLL_SECONDS, self.waiting.count / _WATCH_POLLS_A_SECOND)
                self.waiting.wait(name, waiter, pause)
