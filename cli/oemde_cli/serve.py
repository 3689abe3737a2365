"""`oemde serve`."""

import contextlib
import logging
import os
import resource
import secrets
import signal
import tempfile
import threading
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oemde import credentials
from oemde_cli import options
from oemde_cli.options import secret
from oemde_core import OemdeError

if TYPE_CHECKING:
    from oemde_cli.analysis.shared import Digests
    from oemde_server.service import Service

_log = logging.getLogger("oemde.server")


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _address(variable: str, text: str) -> Any:
    return typer.Option(envvar=variable, metavar="HOST:PORT", help=text)


def _limit(variable: str, text: str) -> Any:
    return typer.Option(envvar=variable, min=1, metavar="N", help=text)


def serve(
    listen: Annotated[str, _address("OEMDE_LISTEN", "Port 0 picks a free one.")] = "127.0.0.1:50051",
    db: Annotated[
        str,
        typer.Option(envvar="OEMDE_DB", metavar="PATH_OR_URL", help="The database, made if it is missing."),
    ] = options.DEFAULT_DATABASE,
    token_file: Annotated[
        Path | None, secret("OEMDE_TOKEN_FILE", "Full tokens, one on each line. Without it, OEMDE_TOKEN.")
    ] = None,
    read_token_file: Annotated[
        Path | None, secret("OEMDE_READ_TOKEN_FILE", "Read-only tokens. Without it, OEMDE_READ_TOKEN.")
    ] = None,
    default_token_file: Annotated[
        Path | None,
        secret(
            "OEMDE_DEFAULT_TOKEN_FILE", "Used if there is no other full token, and made if it is missing."
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, secret("OEMDE_TLS_CERT", "Use TLS, with this certificate chain.")
    ] = None,
    tls_key: Annotated[Path | None, secret("OEMDE_TLS_KEY", "That certificate's key.")] = None,
    client_ca: Annotated[
        Path | None, secret("OEMDE_CLIENT_CA", "Admit only clients with a certificate from this authority.")
    ] = None,
    insecure: Annotated[
        bool,
        typer.Option("--insecure", help="Listen beyond loopback with no token.", rich_help_panel="Access"),
    ] = False,
    api: Annotated[
        str | None,
        _address("OEMDE_API", "Serve every call as HTTP and JSON too. A port alone is on loopback."),
    ] = None,
    http: Annotated[
        str | None, _address("OEMDE_HTTP", "Serve the dashboard. A port alone is on loopback.")
    ] = None,
    metrics_listen: Annotated[
        str | None, _address("OEMDE_METRICS_LISTEN", "Serve Prometheus metrics. A port alone is on loopback.")
    ] = None,
    health_listen: Annotated[
        str | None, _address("OEMDE_HEALTH_LISTEN", "Serve health alone, for probes that cannot use TLS.")
    ] = None,
    max_sessions: Annotated[int | None, _limit("OEMDE_MAX_SESSIONS", "Sessions in the database.")] = None,
    max_waiting: Annotated[int | None, _limit("OEMDE_MAX_WAITING", "Asks and watches that wait.")] = None,
    log_level: Annotated[
        Level, typer.Option(envvar="OEMDE_LOG_LEVEL", help="debug logs every call.")
    ] = Level.INFO,
) -> None:
    """Hold sessions for workers, until SIGTERM or Ctrl-C."""
    from oemde_server import Server, limits, logs  # slow to import, and not every command needs it

    logs.to_standard_error(log_level)
    tokens = [] if token_file else credentials.tokens(None, "OEMDE_TOKEN")
    if not (tokens or token_file) and default_token_file and not insecure:
        _make_token_file(default_token_file.expanduser())
        token_file = default_token_file
    read_tokens = [] if read_token_file else credentials.tokens(None, "OEMDE_READ_TOKEN")
    if http:
        from oemde_cli.dashboard import listener  # slow to import

        locked = bool(tokens or read_tokens or token_file or read_token_file)
        http = listener.admitted(http, tokens=locked, insecure=insecure, tls=bool(tls_cert))
    _allow_many_connections()
    stopping = _stop_signal()
    digests = cache(_digests)
    with (
        Server(
            db,
            listen,
            tokens=tokens,
            read_tokens=read_tokens,
            token_file=token_file,
            read_token_file=read_token_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
            client_ca=client_ca,
            insecure=insecure,
            api_listen=api or None,
            summariser=lambda service: digests(service).summarised,
            metrics_listen=metrics_listen,
            health_listen=health_listen,
            max_sessions=max_sessions or limits.MAX_SESSIONS,
            max_waiting=max_waiting or limits.MAX_WAITING,
        ) as server,
        contextlib.ExitStack() as stack,
    ):
        ready = f"listening on {server.address}"
        if http:
            dashboard = listener.serving(digests(server.service), http, server.tokens, server.certificates)
            ready += f"\ndashboard at {stack.enter_context(dashboard)}"
        if server.api_address:
            ready += f"\napi at {'https' if tls_cert else 'http'}://{server.api_address}/"
        print(ready, flush=True)
        while not stopping.wait(0.2):  # a signal that another thread caught is handled only when this wakes
            server.check()


def _digests(service: "Service") -> "Digests":
    from oemde_cli.analysis import shared, source  # slow to import

    return shared.Digests(source.ServiceSource(service))


def _stop_signal() -> threading.Event:
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    return stopping


def _make_token_file(path: Path) -> None:
    try:
        if not path.exists():
            # Linked into place whole, so that neither a crash nor a second server meets half a token.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                print(secrets.token_hex(32), file=draft, flush=True)
                os.fsync(draft.fileno())
                with contextlib.suppress(FileExistsError):
                    os.link(draft.name, path)
    except OSError as error:
        raise OemdeError(f"cannot make the token file {path}: {error.strerror}") from None
    _log.info("the token is in %s", path)


def _allow_many_connections() -> None:
    """Each worker holds a socket, and the usual soft limit is 1024 files."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
