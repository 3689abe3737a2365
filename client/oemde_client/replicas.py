"""The servers that a client may use, and which of them it uses now."""

import contextlib
import queue
import random
import threading
import time
from collections.abc import Sequence
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_client import forks
from oemde_core import InvalidInputError, OemdeError, checks

_PROBE_SECONDS = 8
_HEAD_START_SECONDS = 0.5  # how long a replica's turn is kept for it, once another has answered
_POLL_SECONDS = 0.1
_OPTIONS = [
    ("grpc.enable_http_proxy", 0),  # http_proxy would capture even loopback addresses
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),  # the default grows to two minutes
    ("grpc.use_local_subchannel_pool", 1),  # so that a new client does not inherit an old one's back-off
    # Pings find a frozen server during a call that may wait for an hour.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]


def addresses(given: str | Sequence[str]) -> list[str]:
    """From one address, several with commas between them, or a list."""
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or not parts:
        raise InvalidInputError(f"address must be HOST:PORT, or a list of them; got {given!r}")
    stripped = (part.strip() if isinstance(part, str) else part for part in parts)
    return list(dict.fromkeys(checks.label("address", part) for part in stripped))


class Replica:
    def __init__(self, address: str, credentials: grpc.ChannelCredentials | None) -> None:
        self.address = address
        self.channel = (
            grpc.secure_channel(address, credentials, _OPTIONS)
            if credentials
            else grpc.insecure_channel(address, _OPTIONS)
        )
        self.stub: Any = OptimizerServiceStub(self.channel)  # type: ignore[no-untyped-call]
        self.health: Any = health_pb2_grpc.HealthStub(self.channel)


class Replicas:
    """A client keeps to one replica until it fails. Each has its own random order, which spreads them."""

    def __init__(self, addresses: Sequence[str], credentials: grpc.ChannelCredentials | None) -> None:
        forks.connected.add(self)
        self._order = [Replica(address, credentials) for address in addresses]
        random.SystemRandom().shuffle(self._order)  # workers often seed the global generator alike
        self.current = self._order[0]
        #: Why each address gave no answer to the last health check.
        self.failures: dict[str, str] = {}
        self._choosing = threading.Lock()

    @property
    def open(self) -> bool:
        """False once closed, and in a forked child, whose channels are still the parent's."""
        return self in forks.connected

    def close(self) -> None:
        if self.open:
            for replica in self._order:
                replica.channel.close()
            forks.note_closed(self)

    def leave(self, failed: Replica) -> None:
        """Move to another replica, unless another thread has."""
        with self._choosing:
            if self.current is failed and len(self._order) > 1:
                self._order = [*(replica for replica in self._order if replica is not failed), failed]
                self.current = self._order[0]
                with contextlib.suppress(ValueError):  # the client was closed meanwhile
                    self.choose()

    def choose(self) -> bool:
        """Check the health of all at once, and use the first in order that serves. False if none does."""
        order, request = self._order, health_pb2.HealthCheckRequest()
        probes = [replica.health.Check.future(request, timeout=_PROBE_SECONDS) for replica in order]
        news: queue.SimpleQueue[object] = queue.SimpleQueue()
        for probe in probes:
            probe.add_done_callback(news.put)
        patience = time.monotonic() + _HEAD_START_SECONDS
        try:
            # Turns are counted, not timed, because the clock also runs while a process is suspended.
            for _ in range(len(probes) + round(1.5 * _PROBE_SECONDS / _POLL_SECONDS)):
                done = [probe.done() for probe in probes]
                first = next((i for i, probe in enumerate(probes) if done[i] and _serves(probe)), None)
                if first is not None and (all(done[:first]) or time.monotonic() >= patience):
                    self.current, self.failures = order[first], {}
                    return True
                if all(done):
                    self.failures = {
                        replica.address: probe.details() or probe.code().name
                        for replica, probe in zip(order, probes, strict=True)
                        if probe.code() is not grpc.StatusCode.OK
                    }
                    return False
                with contextlib.suppress(queue.Empty):
                    news.get(timeout=_POLL_SECONDS)
        finally:
            for probe in probes:
                probe.cancel()
        forks.abandon(self)
        raise OemdeError(
            "gRPC has stopped working in this process, as it does in one that was forked "
            f"while gRPC was in use. {forks.ADVICE}"
        )

    @property
    def answered(self) -> bool:
        """Whether any replica answered the last health check, if only to say that it cannot serve."""
        return len(self.failures) < len(self._order)


def _serves(probe: Any) -> bool:
    return (
        probe.code() is grpc.StatusCode.OK and probe.result().status == health_pb2.HealthCheckResponse.SERVING
    )
