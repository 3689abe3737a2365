"""Puts the store, the service and gRPC together."""

import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from oemde import credentials
from oemde.credentials import File
from oemde.errors import LimitError
from oemde.v1 import optimizer_pb2_grpc
from oemde_core import InvalidInputError, OemdeError, checks
from oemde_server import address, limits, threads
from oemde_server.calls import SERVICE_NAME, Admission
from oemde_server.gate import Gate
from oemde_server.health import Health
from oemde_server.service import Service
from oemde_server.servicer import Servicer
from oemde_server.store import Store
from oemde_server.tokens import Tokens

_log = logging.getLogger("oemde.server")
_SPARE_THREADS = 64  # for health checks and refusals, when every admitted call holds one
_GRACE_SECONDS = 10
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # else a second server silently shares the port
    ("grpc.max_receive_message_length", limits.MAX_REQUEST_BYTES),
    # Let clients ping as often as they like, and find those that vanished while waiting.
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.keepalive_time_ms", 120_000),
    # By default gRPC drops calls at random once 1000 have arrived that Python has yet to take.
    ("grpc.server.max_pending_requests", 20_000),
    ("grpc.server.max_pending_requests_hard_limit", 30_000),
]


class Server:
    """A running server. Use it in a `with` block, or call `stop`.

    `database` is a SQLite file or a database URL. `listen` is where it listens; port 0 picks one.
    With `refresh_leases`, open leases get a fresh term, as they should after a restart.
    With `read_only` it writes nothing, and may see a SQLite file as it was at the start. With `fail_fast`,
    a database that takes no changes is an error, not an outage for clients to wait out.
    The other arguments are the options of `oemde serve`, but the environment is not read.
    """

    def __init__(
        self,
        database: str | os.PathLike[str],
        listen: str = "127.0.0.1:0",
        *,
        refresh_leases: bool = True,
        read_only: bool = False,
        fail_fast: bool = False,
        tokens: Iterable[str] = (),
        read_tokens: Iterable[str] = (),
        tls_cert: File | None = None,
        tls_key: File | None = None,
        client_ca: File | None = None,
        insecure: bool = False,
        metrics_listen: str | None = None,
        health_listen: str | None = None,
        max_sessions: int = limits.MAX_SESSIONS,
        max_waiting: int = limits.MAX_WAITING,
    ) -> None:
        self.tokens = Tokens(tokens, read_tokens)
        tls = _tls(tls_cert, tls_key, client_ca)
        max_sessions = checks.whole("max_sessions", max_sessions, low=1)
        self._admission = Admission(checks.whole("max_waiting", max_waiting, low=1) + limits.MAX_WORKING)
        listen, metrics_listen, health_listen = (
            address.complete(listen),
            metrics_listen and address.complete(metrics_listen),
            health_listen and address.complete(health_listen),
        )
        listeners = [each for each in (listen, metrics_listen, health_listen) if each is not None]
        check_exposure(listeners, self.tokens.required, insecure, tls is not None)
        for each in listeners:
            address.check_free(each)

        with ExitStack() as self._parts:
            self._store = store = Store(database, read_only=read_only, fail_fast=fail_fast)
            self._parts.callback(store.close)
            self.service = Service(store, max_sessions=max_sessions, max_waiting=max_waiting)
            if refresh_leases and not read_only:
                self.service.refresh_leases()
            self._health = Health(store.healthy)
            self._parts.callback(self._health.stop)
            self.metrics_address = metrics_listen and self._serve_metrics(metrics_listen)
            self.health_address = health_listen and self._serve(health_listen, None, _SPARE_THREADS)
            self.address = self._serve(
                listen, tls, self._admission.limit + _SPARE_THREADS, self._add_services
            )
            self._parts.callback(self.service.stop_waiting)
            self._parts.callback(self._health.begin_stopping)
            self._running = self._parts.pop_all()
        fields = {"address": self.address, "metrics": self.metrics_address, "health": self.health_address}
        _log.info("started", extra={"fields": {**fields, "tls": bool(tls), "tokens": self.tokens.required}})

    def check(self) -> None:
        """Raise if the server can never serve again, because another host took its database over."""
        self._store.check()

    def stop(self) -> None:
        """Refuse new calls, end those that wait, let the others finish, and close the database."""
        self._running.close()
        _log.info("stopped")

    def _serve(
        self,
        listen: str,
        tls: grpc.ServerCredentials | None,
        most_threads: int,
        add_services: Callable[[grpc.Server], None] | None = None,
    ) -> str:
        """Start a gRPC listener with the health service, and return its address."""
        waiting = self.service.waiting
        make_room = waiting.turn_one_away if add_services else lambda: None  # no health check waits
        pool = self._parts.enter_context(threads.CallPool(most_threads, make_room))
        gates: list[grpc.ServerInterceptor] = (
            [Gate(self.tokens, self._admission)] if self.tokens.required else []
        )
        server = grpc.server(pool, interceptors=gates, options=_OPTIONS)  # type: ignore[arg-type]
        health_pb2_grpc.add_HealthServicer_to_server(self._health.servicer, server)
        if add_services:
            add_services(server)
            waiting.threads_are_short = pool.is_short
        try:
            port = server.add_secure_port(listen, tls) if tls else server.add_insecure_port(listen)
        except RuntimeError:
            raise OemdeError(f"cannot listen on {listen}; choose another address") from None
        try:
            server.start()
        except RuntimeError:
            raise LimitError(threads.NO_THREAD) from None
        self._parts.callback(_stop, server)
        return f"{address.split(listen)[0]}:{port}"

    def _add_services(self, server: grpc.Server) -> None:
        optimizer_pb2_grpc.add_OptimizerServiceServicer_to_server(
            Servicer(self.service, self._admission), server
        )  # type: ignore[no-untyped-call]
        reflection.enable_server_reflection(
            [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )

    def _serve_metrics(self, listen: str) -> str:
        from oemde_server.metrics import Metrics, MetricsListener  # slow to import

        metrics = Metrics(
            lambda: {
                "database_up": self._health.ready,
                "calls_in_progress": len(self._admission.active),
                **self.service.gauges(self._health.ready),
            }
        )
        self._admission.observe = metrics.observe
        with address.explained(listen):
            listener = MetricsListener(listen, metrics, self.tokens)
        self._parts.callback(listener.stop)
        return listener.address

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()


def _stop(server: grpc.Server) -> None:
    try:
        server.stop(_GRACE_SECONDS).wait()
    except RuntimeError:  # it has begun to stop, but got no thread to time the grace
        server.wait_for_termination(_GRACE_SECONDS)
        server.stop(None)


def _tls(certificate: File | None, key: File | None, client_ca: File | None) -> grpc.ServerCredentials | None:
    pair, roots = credentials.key_pair(certificate, key), credentials.authorities(client_ca)
    if roots and not pair:
        raise InvalidInputError("client certificates need TLS; give --tls-cert and --tls-key too")
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=bool(roots)) if pair else None


def check_exposure(listeners: Sequence[str], tokens: bool, insecure: bool, tls: bool) -> None:
    exposed = [listen for listen in listeners if not address.is_loopback(listen)]
    if exposed and not tokens:
        if not insecure:
            raise InvalidInputError(
                f"other machines can reach {exposed[0]}, and there is no token. Set OEMDE_TOKEN or give "
                "--token-file; or, if everyone on the network may read and delete sessions, give --insecure"
            )
        _log.warning("there is no token: anyone who reaches %s has full access", exposed[0])
    elif listeners[0] in exposed and not tls:
        _log.warning("there is no TLS: tokens cross the network to %s unencrypted", listeners[0])
