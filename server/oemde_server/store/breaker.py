"""A circuit breaker for connections to a database that has gone silent."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")
_REST_SECONDS = 2.0  # long enough for a line of waiting calls to fail, one after another


class Breaker:
    """After an attempt has timed out, callers fail at once. After a rest, one at a time tries again.

    Otherwise each call in line for a session or a connection would wait for a timeout of its own, and the
    last would keep its worker from another replica for minutes.
    """

    def __init__(self, timeout: type[Exception]) -> None:
        """`timeout` is the driver's error for a connection that got no answer."""
        self._timeout = timeout
        self._rest_until: float | None = None  # None while the database answers
        self._trying = threading.Lock()

    def connect(self, attempt: Callable[[], _T]) -> _T:
        rest_until = self._rest_until
        if rest_until is None:
            return self._try(attempt)
        if time.monotonic() < rest_until or not self._trying.acquire(blocking=False):
            raise self._timeout("the last attempt to connect got no answer")
        try:
            return self._try(attempt)
        finally:
            self._trying.release()

    def _try(self, attempt: Callable[[], _T]) -> _T:
        rest_until = None
        try:
            return attempt()
        except self._timeout:
            rest_until = time.monotonic() + _REST_SECONDS
            raise
        finally:
            self._rest_until = rest_until
