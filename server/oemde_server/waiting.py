"""Calls that wait for a session to change."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from oemde.errors import LimitError, UnavailableError

# A change in this process, or one that PostgreSQL announces, wakes a waiter at once. Looking again this
# often finds the rest: a lease that ran out, another process's change to SQLite, a lost announcement.
POLL_SECONDS = 0.25
_NO_THREAD = "the server is at the system's limit of threads, so this call cannot wait. Try again later"


class Waiter:
    """One call's place in line."""

    def __init__(self) -> None:
        self.event = threading.Event()
        self.cancelled = False
        self.turned_away = False

    def cancel(self) -> None:
        self.cancelled = True
        self.event.set()


class Waiting:
    """Askers form a line for each session, and only the first is woken: if there is nothing for it,
    there is nothing for the rest, and when it leaves it wakes the next. Every watcher is woken.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.count = 0
        self._lock = threading.Lock()
        self._lines: dict[tuple[str, bool], dict[Waiter, None]] = {}
        self._closed = False
        #: Whether some call is waiting for a thread. No call may then keep one just to wait.
        self.threads_are_short: Callable[[], bool] = lambda: False

    @contextmanager
    def join(self, name: str, waiter: Waiter, *, watching: bool = False) -> Iterator[None]:
        with self._lock:
            if self.count >= self._limit:
                raise LimitError(
                    f"the server is at its limit of {self._limit:,} waiting calls. Try again later"
                )
            if self.threads_are_short():
                raise LimitError(_NO_THREAD)
            self.count += 1
            line = self._lines.setdefault((name, watching), {})
            line[waiter] = None
        try:
            yield
        finally:
            with self._lock:
                self.count -= 1
                was_first = next(iter(line)) is waiter
                del line[waiter]
                if not line:
                    del self._lines[name, watching]
                elif was_first and not watching:
                    next(iter(line)).event.set()

    def wait(self, name: str, waiter: Waiter, seconds: float) -> None:
        """Sleep until there may be news, for at most `seconds`."""
        with self._lock:
            first = next(iter(self._lines.get((name, False), ())), None) is waiter
        if not self._closed:
            waiter.event.wait(min(seconds, POLL_SECONDS) if first else seconds)
        waiter.event.clear()
        if self._closed:
            raise UnavailableError("the server is stopping")
        if waiter.turned_away:
            raise LimitError(_NO_THREAD)

    def turn_one_away(self) -> None:
        """End a wait that began late, so that its thread can take another call."""
        with self._lock:
            waiters = (waiter for line in reversed(self._lines.values()) for waiter in reversed(line))
            if latest := next((waiter for waiter in waiters if not waiter.turned_away), None):
                latest.turned_away = True
                latest.event.set()

    def wake(self, name: str) -> None:
        with self._lock:
            for waiter in self._lines.get((name, True), ()):
                waiter.event.set()
            if askers := self._lines.get((name, False)):
                next(iter(askers)).event.set()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for line in self._lines.values():
                for waiter in line:
                    waiter.event.set()
