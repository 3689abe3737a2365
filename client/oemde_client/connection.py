"""Calls with deadlines and retries. gRPC's own retry stops after five attempts, too few for a restart."""

import contextlib
import logging
import random
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import grpc

from oemde.errors import STATUS_CODES, AuthenticationError, SessionNotFoundError, UnavailableError
from oemde_client import forks
from oemde_client.replicas import Replica, Replicas
from oemde_client.tls import Tls
from oemde_core import OemdeError

_log = logging.getLogger("oemde.client")

_ERRORS = {code: error for error, code in STATUS_CODES.items()}
# CANCELLED is what a stopping server gives a call that it has not begun.
_TRANSIENT = {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.CANCELLED}
_QUIET_SECONDS = 5  # an outage shorter than this is not worth a warning
_WATCH_SECONDS = 600


class Connection:
    def __init__(
        self,
        addresses: Sequence[str],
        token: str | None,
        tls: Tls,
        timeout: float,
        connect_seconds: float,
        retry_seconds: float,
    ) -> None:
        self.address = ", ".join(addresses)
        self._timeout, self._connect_seconds, self._retry_seconds = timeout, connect_seconds, retry_seconds
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._addresses, self._tls = addresses, tls
        self._replicas: Replicas | None = None
        self._opening = threading.Lock()
        self._found = self._closed = False

    def close(self) -> None:
        self._closed = True
        # gRPC's threads end with its last channel, after which the process may fork.
        replicas, self._replicas = self._replicas, None
        if replicas:
            replicas.close()

    def is_serving(self) -> bool:
        """Whether any replica passes the standard health check."""
        replicas = self._open()
        if replicas.choose():
            return True
        if not replicas.answered:
            for address, details in replicas.failures.items():
                if refusal := self._tls.refusal(address, details):
                    raise AuthenticationError(refusal) from None
        return False

    def call(
        self, method: str, request: Any, wait_seconds: float = 0, retry_seconds: float | None = None
    ) -> Any:
        """Send a request until it is answered. Every call of the protocol is safe to repeat."""
        outage = self._begin(retry_seconds)
        while True:
            replica = self._open().current
            try:
                return getattr(replica.stub, method)(
                    request, timeout=self._timeout + wait_seconds, metadata=self._metadata
                )
            except grpc.RpcError as error:
                if (
                    method == "DeleteSession"
                    and outage.began
                    and error.code() == STATUS_CODES[SessionNotFoundError]
                ):
                    return None  # an earlier attempt did it
                self._back_off(error, replica, outage)

    def stream(self, method: str, request: Any) -> Iterator[Any]:
        """The answers of a streaming call, which is begun again when it breaks."""
        outage = self._begin(None)
        while True:
            replica = self._open().current
            call = getattr(replica.stub, method)(request, timeout=_WATCH_SECONDS, metadata=self._metadata)
            try:
                for answer in call:
                    outage = self._begin(None)
                    yield answer
                return
            except grpc.RpcError as error:
                self._back_off(error, replica, outage)
            finally:
                call.cancel()

    def _open(self) -> Replicas:
        """The channels are made at the first call, so that a client that has made none survives a fork."""
        forks.check()
        with self._opening:
            if self._closed:
                raise OemdeError("the client is closed; use its sessions inside the `with` block")
            replicas = self._replicas
            if replicas is None or not replicas.open:
                replicas = self._replicas = Replicas(self._addresses, self._tls.credentials)
                self._found = False
            return replicas

    def _begin(self, retry_seconds: float | None) -> "_Outage":
        replicas = self._open()
        # A wrong address must fail fast, while a server that was there is worth waiting for.
        end = time.monotonic() + self._connect_seconds
        while not self._found:
            self._found = self.is_serving() or replicas.answered
            if not self._found and time.monotonic() >= end:
                raise UnavailableError(
                    f"no server answers at {self.address}. Start one with `oemde serve`, or check the address"
                )
            time.sleep(0 if self._found else 0.1)
        return _Outage(self.address, self._retry_seconds if retry_seconds is None else retry_seconds)

    def _back_off(self, error: grpc.RpcError, replica: Replica, outage: "_Outage") -> None:
        details = error.details() or error.code().name
        if error.code() not in _TRANSIENT:
            raise _ERRORS.get(error.code(), OemdeError)(details) from None
        if replicas := self._replicas:
            replicas.leave(replica)
            if outage.lasted > _QUIET_SECONDS and "failed to connect" in details:
                with contextlib.suppress(ValueError):  # the client was closed meanwhile
                    self.is_serving()  # raises if a certificate is the cause
            outage.pause(details)
        if self._closed:
            raise OemdeError("the client was closed during a call") from None


class _Outage:
    """The retries of one call."""

    def __init__(self, address: str, patience: float) -> None:
        self._address, self._patience = address, patience
        self.began: float | None = None
        self._delay = 0.05
        self._warned = False

    @property
    def lasted(self) -> float:
        return time.monotonic() - self.began if self.began else 0

    def pause(self, details: str) -> None:
        self.began = self.began or time.monotonic()
        lasted = self.lasted
        if lasted >= self._patience:
            message = f"the server at {self._address} has not answered for {lasted:.0f} s ({details})"
            raise UnavailableError(f"{message}. Start it again; what it acknowledged is safe") from None
        if lasted > _QUIET_SECONDS and not self._warned:
            self._warned = True
            _log.warning("%s does not answer (%s); trying for %.0f s", self._address, details, self._patience)
        time.sleep(self._delay * random.uniform(0.5, 1))  # spread out, so that workers do not return as one
        self._delay = min(self._delay * 2, 2)
