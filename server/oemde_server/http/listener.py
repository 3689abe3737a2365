"""Serves an ASGI application from a thread, beside whatever else the process does."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from oemde_server import address, threads
from oemde_server.certificates import Certificates
from oemde_server.http.connections import Connection

_BACKLOG = 4096  # workers start all at once
# Longer than the usual proxies and clients keep a connection, so that it is they who close it.
_KEEP_ALIVE_SECONDS = 620


@contextmanager
def serving(
    application: ASGIApp, listen: str, certificates: Certificates | None = None, grace_seconds: int = 2
) -> Iterator[str]:
    """Listen on HOST:PORT, and give the address with the port that was picked."""
    # Each of its warnings is about one caller's malformed request, so a caller could flood the log.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    config = uvicorn.Config(
        application,
        interface="asgi3",
        http=Connection,
        loop="asyncio",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # a request line may hold a token
        server_header=False,
        proxy_headers=False,
        backlog=_BACKLOG,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=grace_seconds,
    )
    config.load()
    config.ssl = certificates.for_http() if certificates else None
    host, port = address.split(listen)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with address.explained(listen):
        bound = socket.create_server((host.strip("[]"), port), family=family, backlog=_BACKLOG)
    with bound:
        # Connections inherit these. Without the first, each answer's body waits 40 ms behind its headers.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        picked, server = bound.getsockname()[1], uvicorn.Server(config)
        thread = threads.start("oemde-http", lambda: server.run([bound]))
        try:
            yield f"{host}:{picked}"
        finally:
            server.should_exit = True
            thread.join(grace_seconds + 10)


def url(listen: str, certificates: Certificates | None) -> str:
    return f"{'https' if certificates else 'http'}://{listen}/"
