"""The standard health service, kept in step with the database."""

import logging
import threading
import time
from collections.abc import Callable

from grpc_health.v1 import health, health_pb2

from oemde_server import threads
from oemde_server.calls import SERVICE_NAME

# Starting the server again does not bring a database back, so this name serves without one.
LIVENESS = "liveness"

_log = logging.getLogger("oemde.server")
_PERIOD_SECONDS = 1
_PATIENCE_SECONDS = 10
_Answer = health_pb2.HealthCheckResponse


class Health:
    """A check reads the last finding, so it never waits for the database or for a session."""

    def __init__(self, database_works: Callable[[], bool]) -> None:
        self.servicer = health.HealthServicer()
        for name in ("", SERVICE_NAME, LIVENESS):
            self.servicer.set(name, _Answer.SERVING)
        self.ready = True
        self._database_works = database_works
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._probe()
        try:
            self._prober = threads.start("oemde-health", self._keep_probing)
            threads.start("oemde-health-clock", self._notice_silence)
        except BaseException:
            self._stopping.set()
            raise

    def begin_stopping(self) -> None:
        self._stopping.set()
        self.servicer.enter_graceful_shutdown()

    def stop(self) -> None:
        self.begin_stopping()
        self._prober.join(_PATIENCE_SECONDS)

    def _keep_probing(self) -> None:
        while not self._stopping.wait(_PERIOD_SECONDS):
            self._probe()

    def _probe(self) -> None:
        try:
            works = self._database_works()
        except Exception:
            _log.exception("the check of the database failed")
            works = False
        with self._lock:
            self._answered = time.monotonic()
            self._set(works)

    def _notice_silence(self) -> None:
        """A frozen database says nothing."""
        while not self._stopping.wait(_PERIOD_SECONDS):
            with self._lock:
                if time.monotonic() - self._answered > _PERIOD_SECONDS + _PATIENCE_SECONDS:
                    self._set(False)

    def _set(self, ready: bool) -> None:
        if ready != self.ready:
            self.ready = ready
            for name in ("", SERVICE_NAME):
                self.servicer.set(name, _Answer.SERVING if ready else _Answer.NOT_SERVING)
            _log.warning("the database is back" if ready else "the database is away, or read-only")
