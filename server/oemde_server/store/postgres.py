"""PostgreSQL: for replicas."""

import secrets
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from sqlalchemy import (
    URL,
    Boolean,
    Double,
    Engine,
    Text,
    bindparam,
    cast,
    create_engine,
    event,
    exc,
    func,
    select,
)

from oemde_core import OemdeError
from oemde_server import threads
from oemde_server.store.backend import BUSY_SECONDS
from oemde_server.store.breaker import Breaker
from oemde_server.store.link import Link, Statement
from oemde_server.store.watchdog import Watchdog

_CHANNEL = "oemde"
_CATALOGUE_LOCK = int.from_bytes(b"oemde")
_NOW = Statement(select(cast(func.extract("epoch", func.clock_timestamp()), Double)))
_NOTIFY = Statement(select(func.pg_notify(_CHANNEL, bindparam("payload", type_=Text))))
_TAKES_CHANGES = Statement(
    select(
        (func.current_setting("transaction_read_only") == "off")
        & func.has_table_privilege("progress", "UPDATE", type_=Boolean)
    )
)
# A database that vanishes is noticed in half a minute, not in the system's two hours. The URL may differ.
_DEFAULTS = {
    "application_name": "oemde",
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "30000",
}
# The first five free the session that a vanished or frozen replica had locked, should no watchdog do so.
_SETTINGS = f"""
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = '30s'; SET idle_in_transaction_session_timeout = '10min';
    SET lock_timeout = '{BUSY_SECONDS}s'; SET extra_float_digits = 3;
    SET enable_seqscan = off; -- else a plan made while a table was small is kept as it grows
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""


class Postgres:
    locks_rows = True
    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"

    def __init__(self, url: URL, hosts: str = "") -> None:
        """`hosts` is for messages, where the URL has them among its options."""
        try:
            import psycopg
        except ImportError:
            raise OemdeError('PostgreSQL needs psycopg: pip install "psycopg[binary]>=3.2"') from None
        self._error = psycopg.Error
        query = {**_DEFAULTS, **url.query, "client_encoding": "utf8"}
        self._url = url.set(drivername="postgresql+psycopg", query=query)
        place = URL.create("postgresql", url.username, None, url.host, url.port)
        self.shown = f"{place}{hosts}" + (f"/{url.database}" if url.database else "")
        self._origin = secrets.token_hex(8)
        self._closed = threading.Event()
        self._breaker = Breaker(psycopg.errors.ConnectionTimeout)
        self._watchdog = Watchdog(psycopg.errors.InsufficientPrivilege)

    def open(self, read_only: bool) -> bool:
        self._read_only = read_only
        hosts = ",".join(self._url.normalized_query.get("host", ()))
        if "," in hosts and not read_only and "target_session_attrs" not in self._url.query:
            self._url = self._url.update_query_dict({"target_session_attrs": "read-write"})  # not a standby
        return not read_only

    def check(self) -> None:
        """Any number of hosts may use it."""

    def takes_changes(self, link: Link) -> bool:
        return bool(link.scalar(_TAKES_CHANGES))

    def engine(self, connections: int) -> Engine:
        engine = create_engine(
            self._url,
            isolation_level="AUTOCOMMIT",
            use_native_hstore=False,
            pool_size=connections,
            max_overflow=0,
            pool_timeout=BUSY_SECONDS,
            pool_use_lifo=True,
            pool_pre_ping=True,  # so that no call fails for a restart that is over
        )
        event.listen(engine, "do_connect", self._connect)
        event.listen(engine, "connect", self._prepare)
        event.listen(engine, "checkout", self._watchdog.mark)
        return engine

    def _connect(self, dialect: Any, _: object, arguments: list[Any], options: dict[str, Any]) -> Any:
        return self._breaker.connect(lambda: dialect.connect(*arguments, **options))

    def _prepare(self, connection: Any, _: object) -> None:
        encoding = connection.info.parameter_status("server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise OemdeError(f"{self.shown} has the encoding {encoding}; create a database with UTF8")
        connection.execute(_SETTINGS)

    def lock_catalogue(self, execute: Callable[[str], object]) -> None:
        execute(f"SELECT pg_advisory_xact_lock({_CATALOGUE_LOCK})")

    def now(self, link: Link) -> float:
        return float(link.scalar(_NOW))

    def announce(self, link: Link, name: str) -> None:
        link.scalar(_NOTIFY, payload=f"{self._origin} {name}")

    def listen(self, wake: Callable[[str], None]) -> None:
        self._watchdog.on_duty = not self._read_only
        threads.start("oemde-listen", lambda: self._listen(wake))

    def _listen(self, wake: Callable[[str], None]) -> None:
        engine = self.engine(1)
        while not self._closed.is_set():
            # The calls report an outage. This only has to outlast it.
            with suppress(self._error, exc.DBAPIError), closing(engine.raw_connection()) as borrowed:
                try:
                    self._relay(borrowed.driver_connection, wake)
                finally:
                    borrowed.invalidate()
            self._closed.wait(0.5)

    def _relay(self, connection: Any, wake: Callable[[str], None]) -> None:
        connection.execute(f"LISTEN {_CHANNEL}")
        while not self._closed.is_set():
            self._watchdog.patrol(connection)
            for notice in connection.notifies(timeout=0.5):
                origin, _, name = notice.payload.partition(" ")
                if origin != self._origin:
                    wake(name)

    def close(self) -> None:
        self._closed.set()
