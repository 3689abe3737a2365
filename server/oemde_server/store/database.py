"""Opens the database, and lends connections to it."""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from sqlalchemy import Engine, PoolProxiedConnection, exc

from oemde.errors import ReadOnlyError, UnavailableError
from oemde_core import OemdeError
from oemde_server.store.hosts import TakenOverError
from oemde_server.store.link import Link
from oemde_server.store.location import locate
from oemde_server.store.reader import Reader
from oemde_server.store.transaction import Transaction
from oemde_server.store.upgrade import DamagedError, check_complete, upgrade

CONNECTIONS = 16  # a call holds one while it works, and none while it waits


class Store:
    """With `read_only` nothing is written, and a SQLite file may be seen as it was at the start.

    With `fail_fast`, a database that takes no changes, or is damaged, is an error and not an outage for
    callers to wait out.
    """

    def __init__(
        self, database: str | os.PathLike[str], *, read_only: bool = False, fail_fast: bool = False
    ) -> None:
        self._backend = locate(database)
        self._read_only, self._fail_fast = read_only, fail_fast
        # SQLite has one writer, and makes the others sleep and poll. In one process they can queue instead.
        self._writer = None if self._backend.locks_rows else threading.Lock()
        # The last connection to SQLite stays out of the pool, whose bookkeeping is a tenth of a call's time.
        self._spare: list[PoolProxiedConnection] = []
        self._closed = False
        with ExitStack() as opened:
            opened.callback(self._backend.close)
            may_migrate = self._backend.open(read_only)
            try:
                self._engine = self._backend.engine(CONNECTIONS)
                opened.callback(self._engine.dispose)
                opened.callback(self._return_spare)
                self._probe = self._backend.engine(1)  # so that the health check never queues behind calls
                opened.callback(self._probe.dispose)
                with self._engine.connect() as connection:
                    self._preamble = upgrade(connection, self._backend, may_migrate)
                    if not read_only:  # what is left of a damaged one may still be read
                        check_complete(connection, self._backend.shown)
            except (exc.ArgumentError, exc.DBAPIError, UnicodeError) as error:  # the last for a bad host
                raise OemdeError(f"cannot open the database {self._backend.shown}: {_cause(error)}") from None
            self._driver = self._engine.dialect.loaded_dbapi
            if fail_fast and not self._is_usable():
                raise OemdeError(f"cannot change the database {self._backend.shown}: it is read-only")
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def check(self) -> None:
        """Raise if the database is lost for good, because another host took it over."""
        self._backend.check()

    def healthy(self) -> bool:
        """Whether the database answers, and is not read-only. A full disk does not count."""
        try:
            return self._is_usable()
        except DamagedError:
            return False

    def _is_usable(self) -> bool:
        try:
            with self._link(self._probe) as link:
                if self._read_only or self._backend.takes_changes(link):
                    Reader(link, self._backend).probe()
                    return True
        except (UnavailableError, TakenOverError):
            return False
        self._probe.dispose()  # a new connection may lead to a new primary, or get new settings
        return False

    def listen(self, wake: Callable[[str], None]) -> None:
        """Call `wake` with the name of a session that another process changed, if the database can tell."""
        self._backend.listen(wake)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with self._link(self._engine) as link:
            yield Reader(link, self._backend)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """It takes no lock until its first write, and is on disk when the block ends."""
        if self._read_only:
            raise ReadOnlyError(f"{self._backend.shown} was opened only for reading")
        with self._link(self._engine) as link:
            transaction = Transaction(link, self._backend, self._writer)
            try:
                yield transaction
                transaction.commit()
            finally:
                transaction.rollback()

    @contextmanager
    def _link(self, engine: Engine) -> Iterator[Link]:
        driver, borrowed = self._driver, None
        try:
            self._backend.check()
            borrowed = self._borrow(engine)
            try:
                yield Link(borrowed.cursor(), engine.dialect, self._preamble)
            finally:
                self._backend.check()  # after the commit: whoever takes over later will find it
        except TakenOverError as error:
            if self._fail_fast:
                raise
            raise UnavailableError(str(error)) from None  # workers keep their results for the next server
        except (driver.IntegrityError, driver.ProgrammingError, driver.DataError):
            raise  # our own fault, which no retry would mend
        except (driver.Error, exc.DBAPIError) as error:
            if self._fail_fast and _is_damage(error):
                raise DamagedError(self._backend.shown, _cause(error)) from None
            if borrowed and self._backend.locks_rows:
                borrowed.invalidate()  # it may be broken, or lead to what is now a standby
            raise UnavailableError(f"the server cannot use its database: {_cause(error)}") from None
        except exc.TimeoutError:
            raise UnavailableError("the server's database connections are all busy") from None
        finally:
            if borrowed:
                self._give_back(engine, borrowed)

    def _borrow(self, engine: Engine) -> PoolProxiedConnection:
        if engine is self._engine:
            try:
                return self._spare.pop()
            except IndexError:
                pass
        return engine.raw_connection()

    def _give_back(self, engine: Engine, borrowed: PoolProxiedConnection) -> None:
        may_keep = engine is self._engine and not (self._backend.locks_rows or self._spare or self._closed)
        if may_keep and not borrowed.in_transaction:
            self._spare.append(borrowed)
        else:
            borrowed.close()

    def _return_spare(self) -> None:
        self._closed = True
        while self._spare:
            self._spare.pop().close()


def _is_damage(error: BaseException) -> bool:
    code = getattr(getattr(error, "orig", error), "sqlite_errorcode", 0) & 0xFF
    is_missing = _cause(error).startswith(("no such table", "no such column"))  # these have no code
    return is_missing or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _cause(error: BaseException) -> str:
    cause = " ".join(str(getattr(error, "orig", error)).split())
    if cause == "database is locked":  # SQLite's words
        return f"{cause} by another process. If that one is suspended, as by Ctrl-Z, resume it or end it"
    return cause
