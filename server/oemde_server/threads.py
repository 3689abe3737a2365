"""Threads, on a system that may have no more to give: under a limit on memory or on processes."""

import logging
import mmap
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

from oemde.errors import LimitError

NO_THREAD = "the system lets the server start no more threads. Raise its limits on memory and processes"

_T = TypeVar("_T")
_log = logging.getLogger("oemde.server")
_SPARE_BYTES = 256 * 2**20  # of address space: gRPC's core aborts if the stacks leave it none


def start(name: str, work: Callable[[], object]) -> threading.Thread:
    """A running daemon thread, or a `LimitError`."""
    try:
        thread = threading.Thread(target=work, name=name, daemon=True)
        thread.start()
    except (RuntimeError, MemoryError):
        raise LimitError(NO_THREAD) from None
    return thread


class CallPool(Executor):
    """Gives each call a thread. If none can be started, the call is queued and `make_room` is called.

    The standard pool raises instead, in gRPC's serving loop, which then never takes another call.
    """

    def __init__(self, limit: int, make_room: Callable[[], None]) -> None:
        self._limit, self._make_room = limit, make_room
        self._queue: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._unfinished = 0
        self._warned = False
        self._threads = [start("oemde-call", self._work)]

    def is_short(self) -> bool:
        """Whether a call is waiting for a thread."""
        return self._unfinished > len(self._threads)

    def submit(self, function: Callable[..., _T], /, *arguments: Any, **options: Any) -> Future[_T]:
        future: Future[_T] = Future()
        with self._lock:
            if self._unfinished >= len(self._threads):
                self._grow()
            self._unfinished += 1
        self._queue.put(partial(_settle, future, partial(function, *arguments, **options)))
        if self.is_short():
            self._make_room()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in self._threads:
            self._queue.put(None)
        if wait:
            for thread in self._threads:
                thread.join()

    def _grow(self) -> None:
        if len(self._threads) >= self._limit:
            return
        try:
            if sys.platform != "win32":
                mmap.mmap(-1, _SPARE_BYTES, flags=mmap.MAP_PRIVATE, prot=0).close()  # it touches no memory
            self._threads.append(start("oemde-call", self._work))
        except (OSError, LimitError):
            if not self._warned:
                self._warned = True
                _log.warning("%s", NO_THREAD, extra={"fields": {"threads": len(self._threads)}})

    def _work(self) -> None:
        while call := self._queue.get():
            call()
            del call  # an idle thread must not keep a request alive
            with self._lock:
                self._unfinished -= 1


def _settle(future: Future[_T], call: Callable[[], _T]) -> None:
    try:
        future.set_result(call())
    except BaseException as error:
        future.set_exception(error)
