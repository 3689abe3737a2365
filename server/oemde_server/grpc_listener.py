"""Starts and stops a gRPC listener."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from oemde.errors import LimitError
from oemde.v1 import optimizer_pb2_grpc
from oemde_core import OemdeError
from oemde_server import address, limits, threads
from oemde_server.calls import SERVICE_NAME
from oemde_server.certificates import Certificates
from oemde_server.servicer import Servicer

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


@contextmanager
def serving(
    listen: str,
    pool: Executor,
    gates: Sequence[grpc.ServerInterceptor],
    health_servicer: health.HealthServicer,
    servicer: Servicer | None = None,
    certificates: Certificates | None = None,
) -> Iterator[str]:
    """Gives the address with the port that was picked. With no `servicer`, it serves health alone."""
    server = grpc.server(pool, interceptors=gates, options=_OPTIONS)  # type: ignore[arg-type]
    health_pb2_grpc.add_HealthServicer_to_server(health_servicer, server)
    if servicer:
        optimizer_pb2_grpc.add_OptimizerServiceServicer_to_server(servicer, server)  # type: ignore[no-untyped-call]
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
    try:
        if certificates:
            port = server.add_secure_port(listen, certificates.for_grpc())
        else:
            port = server.add_insecure_port(listen)
    except RuntimeError:
        raise OemdeError(f"cannot listen on {listen}; choose another address") from None
    try:
        server.start()
    except RuntimeError:
        raise LimitError(threads.NO_THREAD) from None
    try:
        yield f"{address.split(listen)[0]}:{port}"
    finally:
        _stop(server)


def _stop(server: grpc.Server) -> None:
    try:
        server.stop(limits.GRACE_SECONDS).wait()
    except RuntimeError:  # it has begun to stop, but got no thread to time the grace
        server.wait_for_termination(limits.GRACE_SECONDS)
        server.stop(None)
