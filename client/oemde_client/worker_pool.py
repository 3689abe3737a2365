"""Workers in one process: they ask, evaluate and tell, while their leases are renewed."""

import logging
import math
import os
import random
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from oemde.errors import LimitError, SessionStateError
from oemde_client import wire
from oemde_client.calls import SessionRpc
from oemde_client.jobs import BrokenExecutorError, Job, SuspectError
from oemde_client.wire import Answer, Ask, Told
from oemde_core import Candidate, OemdeError, StopReason, checks, outcomes

_log = logging.getLogger("oemde.client")
_T = TypeVar("_T")

DEFAULT_LEASE_SECONDS = 60.0
MAX_WORKERS = 10_000
_WAIT_SECONDS = 2.0  # how long an idle pool may take to notice that it should stop
_STOPPED_SECONDS = 0.5  # between asks of a stopped session, which answers at once
_REFUSED_SECONDS = 1.0  # at most, before a server at its limit is called again
_LAST_ATTEMPT = 3  # as for leases that run out
_SHUTDOWN_SECONDS = 3.0  # how long an interrupted pool tries to hand things in


def process_name() -> str:
    return f"{socket.gethostname()[:150]}:{os.getpid()}"


def deadline_after(max_seconds: float | None) -> float:
    if max_seconds is None:
        return math.inf
    return time.monotonic() + checks.finite("max_seconds", max_seconds, low=0)


class WorkerPool:
    """Each worker is a thread. Only one idle worker waits at the server; the others queue here.

    While `withhold()` is true, failures stay leased and untold, for as long as there is other work.
    If the run ends first, they are given back. `on_told` gets the id of each result that the server has.
    In the history, the workers are `name`/1, `name`/2 and so on.
    """

    def __init__(
        self,
        calls: SessionRpc,
        job: Job,
        workers: int,
        lease_seconds: float,
        *,
        name: str | None = None,
        withhold: Callable[[], bool] = lambda: False,
        on_told: Callable[[str], None] = lambda candidate_id: None,
    ) -> None:
        self._calls, self._job, self._withhold, self._on_told = calls, job, withhold, on_told
        self._name = name or process_name()
        self._withheld: dict[str, Told] = {}
        self._releasing = threading.Lock()
        self._count = checks.whole("workers", workers, 1, MAX_WORKERS)
        self._term = checks.finite("lease_seconds", lease_seconds, low=0.1)
        self._held: dict[str, tuple[Candidate, threading.Event]] = {}
        self._asks: dict[str, Ask] = {}  # by worker: sent, and perhaps granted, but not yet answered
        self._errors: list[BaseException] = []
        self._idle = threading.Lock()
        self._draining = threading.Event()  # take no more candidates
        self._ended = threading.Event()
        self._deadline = math.inf
        self._refused = False

    def run(self, in_this_thread: bool = False, deadline: float = math.inf) -> None:
        """Work until the session finishes, and begin no evaluation after `deadline`, a `time.monotonic()`.

        After the deadline or an error, evaluations under way are still told.
        """
        self._deadline = deadline
        self._hand_in([], None)
        names = [f"{self._name}/{number + 1}" for number in range(self._count)]
        # Daemons, because a user's function cannot be interrupted, and Ctrl-C must still end the program.
        threads = [threading.Thread(target=self._work, args=[n], daemon=True) for n in names[in_this_thread:]]
        try:
            self._start([threading.Thread(target=self._renew, daemon=True), *threads])
            if in_this_thread:
                self._work(names[0])
            for thread in threads:
                thread.join()
        finally:
            self._shut_down(threads)
        if self._errors:
            raise self._errors[0]

    def _start(self, threads: list[threading.Thread]) -> None:
        try:
            for thread in threads:
                thread.start()
        except RuntimeError:
            raise OemdeError(
                f"the system allows too few threads for {self._count} workers. "
                "Use fewer, or raise its limits on memory and processes"
            ) from None

    def _work(self, name: str) -> None:
        try:
            candidate = None
            while candidate or (candidate := self._wait_for_work(name)):
                candidate = self._evaluate(name, candidate)
        except BaseException as error:
            self._errors.append(error)
            self._draining.set()

    def _takes_more(self) -> bool:
        return not self._draining.is_set() and time.monotonic() < self._deadline

    def _wait_for_work(self, name: str) -> Candidate | None:
        with self._idle:
            while self._takes_more():
                stalled = bool(self._withheld) and len(self._withheld) == len(self._held)
                busy = len(self._held) > len(self._withheld)  # before the ask, whose answer may be overtaken
                try:
                    answer = self._calls.ask(self._new_ask(name, 0 if stalled else _WAIT_SECONDS))
                except LimitError as error:
                    self._back_off(error)
                    continue
                if candidate := self._take(name, answer):
                    return candidate
                if stalled or not self._withhold():
                    self._release()
                if answer.stop_reason and busy:
                    self._draining.wait(_STOPPED_SECONDS)
                elif answer.stop_reason:
                    self._draining.set()
        return None

    def _evaluate(self, name: str, candidate: Candidate) -> Candidate | None:
        """Returns the next candidate, if the tell brought one."""
        unwanted = self._held[candidate.id][1]
        try:
            outcome = self._job(candidate, unwanted) if self._takes_more() else None
        except SuspectError as error:
            raise self._blame(candidate, error) from error.__cause__
        if outcome and outcome.value is not None:
            outcome = self._calls.outcome(outcome.told, outcome.metrics, outcome.columns)
        told = Told(candidate.id, outcome, candidate.attempt, in_run=True)
        if outcome and outcome.failure and self._withhold():
            self._withheld[candidate.id] = told
            return None
        self._calls.unsent[candidate.id] = told
        if outcome:
            self._release()
        answer = None
        if self._takes_more():
            answer = self._retry_at_limit(self._calls.tell_and_ask, told, self._new_ask(name, 0))
        else:
            self._retry_at_limit(self._calls.tell, [told])
        self._calls.unsent.pop(candidate.id, None)
        if self._held.get(candidate.id, (None, None))[1] is unwanted:  # else a fellow has it by now
            del self._held[candidate.id]
        following = self._take(name, answer) if answer else None
        if outcome:
            self._on_told(candidate.id)
        return following

    def _blame(self, candidate: Candidate, error: SuspectError) -> BrokenExecutorError:
        """Always given back, a point that kills its process would end every later run too."""
        reason = f"the executor broke during attempt {candidate.attempt} at this point ({error})"
        fate = f"It is given back, and fails for good at attempt {_LAST_ATTEMPT}"
        if candidate.attempt >= _LAST_ATTEMPT:
            self._calls.unsent[candidate.id] = Told(candidate.id, outcomes.failure(reason), candidate.attempt)
            fate = "It is recorded as failed"
        return BrokenExecutorError(
            f"candidate {candidate.id}: {reason}. {fate}. "
            "Run again with a new executor; with workers=1, no other point shares the blame"
        )

    def _release(self) -> None:
        """Tell the failures that were withheld."""
        with self._releasing:
            if results := list(self._withheld.values()):
                self._retry_at_limit(self._calls.tell, results)
            for told in results:
                self._held.pop(told.candidate_id, None)
                del self._withheld[told.candidate_id]

    def _retry_at_limit(self, call: Callable[..., _T], *arguments: object) -> _T:
        while True:
            try:
                return call(*arguments)
            except LimitError as error:
                self._back_off(error)

    def _back_off(self, error: LimitError) -> None:
        """A pool's requests are small, so the limit is one on waiting or running calls, and it will pass."""
        if not self._refused:
            self._refused = True
            _log.warning("the workers will keep trying, though %s", error)
        if self._ended.wait(_REFUSED_SECONDS * random.uniform(0.5, 1)):
            raise error

    def _new_ask(self, name: str, wait_seconds: float) -> Ask:
        ask = self._asks[name] = wire.new_ask(1, wait_seconds, self._term, name)
        return ask

    def _take(self, name: str, answer: Answer) -> Candidate | None:
        for candidate in answer.candidates:
            self._held[candidate.id] = candidate, threading.Event()
        self._asks.pop(name, None)
        # A stop for failures is undone if an evaluation that is still under way succeeds.
        if answer.stop_reason not in (None, StopReason.FAILURES) and not answer.candidates:
            self._draining.set()
        return answer.candidates[0] if answer.candidates else None

    def _renew(self) -> None:
        while not self._ended.wait(self._term / 3):
            if held := dict(self._held):
                # If this fails, the workers meet the same trouble at their next call, and report it.
                with suppress(OemdeError):
                    leases = [(candidate.id, candidate.attempt) for candidate, _ in held.values()]
                    unwanted, _ = self._calls.renew(leases, self._term, retry_seconds=self._term / 3)
                    for candidate_id in unwanted:
                        held[candidate_id][1].set()

    def _shut_down(self, threads: list[threading.Thread]) -> None:
        """Stop the jobs that can be stopped, tell what is known, and give the rest back."""
        self._draining.set()
        self._ended.set()
        for _, unwanted in list(self._held.values()):
            unwanted.set()
        end = time.monotonic() + _SHUTDOWN_SECONDS
        for thread in threads:
            if thread.is_alive():
                thread.join(max(end - time.monotonic(), 0))
        try:
            held = [candidate for candidate, _ in list(self._held.values())]
            for ask in list(self._asks.values()):
                with suppress(SessionStateError):  # revised: what that ask was granted is outdated
                    held += self._calls.ask(ask._replace(wait_seconds=0), _SHUTDOWN_SECONDS).candidates
            self._hand_in(held, _SHUTDOWN_SECONDS)
        except OemdeError:  # the error on its way up says why
            for candidate_id, outcome, *_ in list(self._calls.unsent.values()):
                if outcome:
                    _log.warning(
                        "the result of candidate %s did not reach the server: %s", candidate_id, outcome
                    )

    def _hand_in(self, unevaluated: list[Candidate], retry_seconds: float | None) -> None:
        results = {c.id: Told(c.id, None, c.attempt) for c in unevaluated} | self._calls.unsent
        if results:
            self._calls.tell(results.values(), retry_seconds)
            for candidate_id in results:
                self._calls.unsent.pop(candidate_id, None)
