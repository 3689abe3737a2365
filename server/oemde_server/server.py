"""Puts the store, the service and its listeners together."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Self

from oemde.credentials import File
from oemde_core import checks
from oemde_server import address, grpc_listener, limits, threads
from oemde_server.calls import Admission
from oemde_server.certificates import Certificates
from oemde_server.gate import Gate
from oemde_server.health import Health
from oemde_server.reloading import Reloader, Watch
from oemde_server.service import Service
from oemde_server.servicer import Servicer
from oemde_server.store import Store
from oemde_server.tokens import Right, Tokens

if TYPE_CHECKING:
    from oemde_server.api.summaries import Summarise

_log = logging.getLogger("oemde.server")
_SPARE_THREADS = 64  # for health checks and refusals, when every admitted call holds one


class Server:
    """A running server. Use it in a `with` block, or call `stop`.

    `database` is a SQLite file or a database URL. `listen` is where it listens; port 0 picks one.
    With `refresh_leases`, open leases get a fresh term, as they should after a restart.
    With `read_only` it writes nothing, and may see a SQLite file as it was at the start. With `fail_fast`,
    a database that takes no changes is an error, not an outage for clients to wait out.
    `tokens` and `read_tokens` are lines as in a token file, and count beside those of the files.
    `api_listen` is `--api`, and `api_address` then holds the HOST:PORT of the HTTP API.
    `summariser` takes the service, and gives what makes a session's `summary` for that API.
    `token_file`, `read_token_file`, `tls_cert`, `tls_key`, `client_ca`, `insecure`, `metrics_listen`,
    `health_listen`, `max_sessions` and `max_waiting` are the options of `oemde serve`, but the environment
    is not read. `address` holds the HOST:PORT in use. Raises `OemdeError` if it cannot open the database
    or listen.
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
        token_file: File | None = None,
        read_token_file: File | None = None,
        tls_cert: File | None = None,
        tls_key: File | None = None,
        client_ca: File | None = None,
        insecure: bool = False,
        api_listen: str | None = None,
        summariser: "Callable[[Service], Summarise] | None" = None,
        metrics_listen: str | None = None,
        health_listen: str | None = None,
        max_sessions: int = limits.MAX_SESSIONS,
        max_waiting: int = limits.MAX_WAITING,
    ) -> None:
        watches = self._read_credentials(
            tokens, read_tokens, (token_file, read_token_file), (tls_cert, tls_key, client_ca)
        )
        tls = self.certificates is not None
        max_sessions = checks.whole("max_sessions", max_sessions, low=1)
        self._admission = Admission(checks.whole("max_waiting", max_waiting, low=1) + limits.MAX_WORKING)
        listen, metrics_listen, health_listen = (
            address.complete(listen),
            metrics_listen and address.complete(metrics_listen),
            health_listen and address.complete(health_listen),
        )
        api_listen = api_listen and address.complete(api_listen)
        listeners = [each for each in (listen, api_listen, metrics_listen, health_listen) if each is not None]
        address.check_exposure(listeners, self.tokens.required, insecure, tls)
        if api_listen and self.tokens.required and not tls and address.is_loopback(listen):
            address.check_exposure([api_listen], True, insecure, tls)  # warns of tokens in the clear
        for each in listeners:
            address.check_free(each)

        with ExitStack() as self._parts:
            self._store = store = Store(database, read_only=read_only, fail_fast=fail_fast)
            self._parts.callback(store.close)
            self.service = Service(store, max_sessions=max_sessions, max_waiting=max_waiting)
            self._summarise = summariser(self.service) if summariser and api_listen else None
            if refresh_leases and not read_only:
                self.service.refresh_leases()
            self._health = Health(store.healthy)
            self._parts.callback(self._health.stop)
            self.metrics_address = metrics_listen and self._serve_metrics(metrics_listen)
            self._gates = [Gate(self.tokens, self._admission)] if self.tokens.required else []
            self.health_address = health_listen and self._serve_health(health_listen)
            self._serve_calls(listen, api_listen)
            if watches:
                self._parts.callback(Reloader(watches).stop)
            self._parts.callback(self.service.stop_waiting)
            self._parts.callback(self._health.begin_stopping)
            self._running = self._parts.pop_all()
        fields = {"address": self.address, "metrics": self.metrics_address, "health": self.health_address}
        _log.info(
            "started",
            extra={"fields": {**fields, "api": self.api_address, "tls": tls, "tokens": self.tokens.required}},
        )

    def check(self) -> None:
        """Raise if the server can never serve again, because another host took its database over."""
        self._store.check()

    def stop(self) -> None:
        """Refuse new calls, end those that wait, let the others finish, and close the database."""
        self._running.close()
        _log.info("stopped")

    def _read_credentials(
        self,
        tokens: Iterable[str],
        read_tokens: Iterable[str],
        token_files: tuple[File | None, File | None],
        tls_files: tuple[File | None, File | None, File | None],
    ) -> list[Watch]:
        """Returns a watch on each file, begun before the file was read."""
        kinds = (("tokens", Right.FULL), ("read-only tokens", Right.READ))
        watches = [
            Watch(what, [file], partial(self._reload_tokens, right))
            for (what, right), file in zip(kinds, token_files, strict=True)
            if file is not None
        ]
        if files := [file for file in tls_files if file is not None]:
            watches.append(Watch("certificates", files, self._reload_certificates))
        self.tokens = Tokens(tokens, read_tokens, *token_files)
        self.certificates = Certificates.of(*tls_files)
        return watches

    def _reload_tokens(self, right: Right) -> None:
        self.tokens.reload(right)

    def _reload_certificates(self) -> None:
        if self.certificates:
            self.certificates.load()

    def _serve_health(self, listen: str) -> str:
        pool = self._parts.enter_context(threads.CallPool(_SPARE_THREADS, lambda: None))  # none of them waits
        listener = grpc_listener.serving(listen, pool, self._gates, self._health.servicer)
        return self._parts.enter_context(listener)

    def _serve_calls(self, listen: str, api_listen: str | None) -> None:
        waiting = self.service.waiting
        most_threads = self._admission.limit + _SPARE_THREADS
        pool = self._parts.enter_context(threads.CallPool(most_threads, waiting.turn_one_away))
        waiting.threads_are_short = pool.is_short
        servicer = Servicer(self.service, self._admission, self.tokens)
        self.address = self._parts.enter_context(
            grpc_listener.serving(
                listen, pool, self._gates, self._health.servicer, servicer, self.certificates
            )
        )
        self.api_address = api_listen and self._serve_api(api_listen, pool)

    def _serve_api(self, listen: str, pool: threads.CallPool) -> str:
        from oemde_server.api.application import Application  # slow to import
        from oemde_server.http import guards, listener

        hosts = guards.OwnHosts(listen)
        api = Application(
            self.service, self._admission, self.tokens, self._health, pool, hosts, self._summarise
        )
        return self._parts.enter_context(
            listener.serving(api, listen, self.certificates, limits.GRACE_SECONDS)
        )

    def _serve_metrics(self, listen: str) -> str:
        from oemde_server.http import listener  # slow to import
        from oemde_server.metrics import Metrics

        metrics = Metrics(
            lambda: {
                "database_up": self._health.ready,
                "calls_in_progress": len(self._admission.active),
                **self.service.gauges(self._health.ready),
            }
        )
        self._admission.observe = metrics.observe
        return self._parts.enter_context(listener.serving(metrics.application(self.tokens), listen))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
