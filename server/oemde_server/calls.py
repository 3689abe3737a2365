"""What every call goes through: admission, its status code, the metrics and the log."""

import logging
import time
from collections.abc import Callable

from grpc import ServicerContext, StatusCode

from oemde.errors import LimitError, status_code
from oemde.v1 import optimizer_pb2
from oemde_core import OemdeError, checks

_SERVICE = optimizer_pb2.DESCRIPTOR.services_by_name["OptimizerService"]
SERVICE_NAME: str = _SERVICE.full_name
METHODS = frozenset(_SERVICE.methods_by_name)

_log = logging.getLogger("oemde.server")
_MAX_DETAILS = 1500  # they travel percent-encoded in a header, of which a default client takes 8 KiB
_RARE = {"UpdateSession", "DeleteSession", "AddEvaluations"}  # worth a line in the log each time
_REPEAT_SECONDS = 1  # a thousand workers that meet the same refusal must not flood the log


class Admission:
    """The calls in progress. Each holds a thread, so past `limit` they are refused rather than queued."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.active: set[Call] = set()
        #: Gets each finished call's method, status code and seconds.
        self.observe: Callable[[str, str, float], None] | None = None
        self._logged: dict[tuple[str, StatusCode], float] = {}

    def begin(self, method: str, context: ServicerContext, session: str = "") -> "Call":
        return Call(self, method, context, session)

    def level(self, method: str, code: StatusCode) -> int:
        if code is StatusCode.OK:
            return logging.INFO if method in _RARE else logging.DEBUG
        if code is StatusCode.INTERNAL:
            return logging.ERROR
        now = time.monotonic()
        if now < self._logged.get((method, code), 0):
            return logging.DEBUG
        self._logged[method, code] = now + _REPEAT_SECONDS
        return logging.INFO


class Call:
    """A `with` block that ends the call with the status code of whatever is raised."""

    __slots__ = ("_admission", "_context", "_method", "_session", "_start")

    def __init__(self, admission: Admission, method: str, context: ServicerContext, session: str) -> None:
        self._admission, self._method, self._context, self._session = admission, method, context, session
        self._start = time.perf_counter()

    def __enter__(self) -> None:
        self._admission.active.add(self)
        if len(self._admission.active) > (limit := self._admission.limit):
            error = LimitError(f"the server has {limit:,} calls in progress, its limit. Try again later")
            self.__exit__(LimitError, error, None)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._admission.active.discard(self)
        if error is None:
            self._record(StatusCode.OK)
        elif not isinstance(error, Exception):  # the caller left a stream
            self._record(StatusCode.CANCELLED)
        else:
            code, details = StatusCode.INTERNAL, "the server met a fault of its own; its log has the details"
            if isinstance(error, OemdeError):
                code = status_code(error)
                details = str(error).encode(errors="replace")[:_MAX_DETAILS].decode(errors="ignore")
            self._record(code, details, error if code is StatusCode.INTERNAL else None)
            self._context.abort(code, details)

    def _record(self, code: StatusCode, details: str = "done", fault: Exception | None = None) -> None:
        seconds = time.perf_counter() - self._start
        if self._admission.observe:
            self._admission.observe(self._method, code.name, seconds)
        if _log.isEnabledFor(level := self._admission.level(self._method, code)):
            fields = {
                "method": self._method,
                "code": code.name,
                "session": self._session[: checks.MAX_NAME_LENGTH],
                "peer": self._context.peer(),
                "seconds": round(seconds, 6),
            }
            _log.log(level, "%s", details, exc_info=fault, extra={"fields": fields})
