"""SQLite: a file, which one host at a time may change."""

import errno
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import URL, Engine, create_engine, event

from oemde_core import OemdeError
from oemde_server.store import files
from oemde_server.store.backend import BUSY_SECONDS
from oemde_server.store.link import Link


class Sqlite:
    locks_rows = False
    begin = "BEGIN IMMEDIATE"

    def __init__(self, path: Path) -> None:
        self.path, self.shown = path, str(path)
        self._open = ExitStack()

    def open(self, read_only: bool) -> bool:
        try:
            self._file = self._open.enter_context(
                (files.to_read if read_only else files.to_change)(self.path)
            )
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            if getattr(error, "errno", None) in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                cause = "its file system has no locks. Give --db a path on a local disk"
            raise OemdeError(f"cannot open the database {self.shown}: {cause}") from None
        return not read_only or self._file.hold is None

    def check(self) -> None:
        if self._file.hold:
            self._file.hold.check()

    def engine(self, connections: int) -> Engine:
        engine = create_engine(
            URL.create("sqlite", database=str(self._file.path)),
            connect_args={"isolation_level": None, "timeout": BUSY_SECONDS},
            paramstyle="named",
            pool_size=connections,
            max_overflow=0,
            pool_timeout=BUSY_SECONDS,
            pool_use_lifo=True,  # the last one used has the freshest page cache
        )
        event.listen(engine, "connect", self._prepare)
        return engine

    def _prepare(self, connection: sqlite3.Connection, _: object) -> None:
        self.check()  # else the name that was just opened may be another host's file
        if self._file.hold:
            files.make_durable(connection)

    def takes_changes(self, link: Link) -> bool:
        return True

    def lock_catalogue(self, execute: Callable[[str], object]) -> None:
        """Every write does."""

    def now(self, link: Link) -> float:
        return time.time()

    def announce(self, link: Link, name: str) -> None:
        """SQLite has no way to. Waiting calls in other processes find the change when they next look."""

    def listen(self, wake: Callable[[str], None]) -> None:
        """Nothing is announced."""

    def close(self) -> None:
        self._open.close()
