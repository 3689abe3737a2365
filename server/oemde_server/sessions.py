"""Runs each change to a session as one transaction, on a copy kept in memory.

The copy is only a cache. Every write checks that the stored revision is the one that it started from,
so any number of processes can share a database, and a call that fails leaves nothing behind.

PostgreSQL locks the session's row first, so replicas take turns and no work is done twice. SQLite can only
lock the whole file, so there the work is done first, and again if another process got in between.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from oemde.errors import LimitError, UnavailableError
from oemde_server import threads
from oemde_server.session import Session
from oemde_server.store import Reader, Store, Transaction
from oemde_server.store.backend import BUSY_SECONDS
from oemde_server.waiting import Waiting

_T = TypeVar("_T")
_TRIES_WITHOUT_LOCK = 3


class _StaleError(Exception):
    """Another process changed the session first."""


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    session: Session | None = None
    users: int = 0
    last_use: float = 0


class SessionCache:
    def __init__(
        self, store: Store, waiting: Waiting, now: Callable[[Reader], float], idle_seconds: float
    ) -> None:
        self._store, self._waiting, self._now, self._idle_seconds = store, waiting, now, idle_seconds
        self._slots: dict[str, _Slot] = {}
        self._lock = threading.Lock()
        self._sweeping = False

    def __len__(self) -> int:
        """How many are in memory."""
        return len(self._slots)

    def change(self, name: str, action: Callable[[Session], _T], *, lock: bool = False) -> _T:
        """Apply `action`, which may be run more than once, and make its changes durable before returning.

        With `lock`, other writers are kept out from the start, so that the action may write as it goes.
        """
        with self._lock:
            slot = self._slots.get(name) or self._add(name)
            slot.users += 1
        try:
            # Callers that time out send again, so an endless line would take every other session's threads.
            if not slot.lock.acquire(timeout=BUSY_SECONDS):
                raise UnavailableError(f"the session {name!r} is busy with an earlier call")
            try:
                for _ in range(0 if lock else _TRIES_WITHOUT_LOCK):
                    try:
                        return self._attempt(name, slot, action, lock=False)
                    except _StaleError:
                        pass
                return self._attempt(name, slot, action, lock=True)
            finally:
                slot.lock.release()
        finally:
            with self._lock:
                slot.users -= 1
                slot.last_use = time.monotonic()
                if not slot.users and slot.session is None:
                    del self._slots[name]

    def forget(self, name: str) -> None:
        with self._lock:
            if name in self._slots and not self._slots[name].users:
                del self._slots[name]

    def _add(self, name: str) -> _Slot:
        if not self._sweeping:
            with suppress(LimitError):  # the next session to be read tries again
                threads.start("oemde-sweep", self._sweep)
                self._sweeping = True
        return self._slots.setdefault(name, _Slot())

    def _sweep(self) -> None:
        """Drop the copies of idle sessions, until none is left."""
        while True:
            time.sleep(self._idle_seconds / 4)
            with self._lock:
                since = time.monotonic() - self._idle_seconds
                self._slots = {n: s for n, s in self._slots.items() if s.users or s.last_use > since}
                if not self._slots:
                    self._sweeping = False
                    return

    def _attempt(self, name: str, slot: _Slot, action: Callable[[Session], _T], lock: bool) -> _T:
        session, slot.session = slot.session, None  # put back only after a commit
        with self._store.transaction() as transaction:
            lock = lock or transaction.locks_rows
            if session and lock and transaction.lock(session.identity.id) != session.saved.revision:
                session = None
            session = session or Session(*transaction.load(name, lock=lock), transaction)
            now = self._now(transaction)
            session.begin(transaction, now)
            try:
                result = action(session)
            except Exception:
                if not lock:
                    _check_current(transaction, session)
                raise
            changed = bool(session.changes) or session.search.stop_reason != session.saved.stop_reason
            if changed:
                earlier = session.end()
                if not transaction.save(session.identity, earlier, session.saved, session.changes, now):
                    raise _StaleError
            elif not lock:
                _check_current(transaction, session)
        slot.session = session
        if changed:
            self._waiting.wake(name)
        return result


def _check_current(transaction: Transaction, session: Session) -> None:
    if not transaction.is_current(session.identity.id, session.saved):
        raise _StaleError from None
