"""Opens a SQLite file for a store: in place to change it, and as a private copy where that is safer."""

import ctypes
import errno
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from oemde import live_databases
from oemde_core import InvalidInputError, OemdeError
from oemde_server.store import snapshot
from oemde_server.store.backend import BUSY_SECONDS
from oemde_server.store.hosts import Hold, NoHold, hold_for
from oemde_server.store.upgrade import REVISIONS, VERSION_TABLE


class Opened(NamedTuple):
    path: Path
    #: None for a private copy, which nobody else can reach.
    hold: Hold | NoHold | None


_open_here: list[Opened] = []


@contextmanager
def to_change(path: Path) -> Iterator[Opened]:
    """The file itself, which is made if it is missing."""
    real = _resolve(path)
    for needed in (real, real.parent):
        if needed.exists() and not os.access(needed, os.W_OK):
            raise OemdeError(f"cannot change the database {path}: {needed} is read-only")
    hold = hold_for(real)
    hold.take(lambda draft: snapshot.replace(real, draft, hold.check), lambda: _prepare_first(real))
    with _kept_open(real, hold) as connection:
        _revision(connection, path)
        make_durable(connection)
        _revision(connection, path)  # its first read of the log takes the lock that keeps the log in place
        yield Opened(real, hold)


@contextmanager
def to_read(path: Path) -> Iterator[Opened]:
    """The file itself if this host is using it, and it has today's schema. Else a copy, to be migrated."""
    real = _resolve(path)
    hold = hold_for(real)
    with ExitStack() as stack:
        live = stack.enter_context(_kept_open(real, hold)) if hold.join() else None
        if live and _revision(live, path) == REVISIONS[-1]:
            yield Opened(real, hold)
            return
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="oemde-")), "copy.db")
        try:
            _copy(real, live, copy)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise OemdeError(
                f"{path} is read through a copy, for which {tempfile.gettempdir()} has no room. "
                "Set TMPDIR to another folder"
            ) from None
        with closing(sqlite3.connect(copy)) as connection:
            _revision(connection, path)
        yield Opened(copy, None)


def copy_whole(path: Path, target: Path) -> None:
    """Write the database as it is at one moment, with its own schema, as one file."""
    real = _resolve(path)
    hold = hold_for(real)
    with _kept_open(real, hold) if hold.join() else nullcontext() as live:
        _copy(real, live, target)
    with closing(sqlite3.connect(target)) as connection:
        if _revision(connection, path) is None:
            raise InvalidInputError(f"{path} is not a database of oemde")


def _resolve(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _copy(path: Path, live: sqlite3.Connection | None, target: Path) -> None:
    """With no `live` connection, by plain reads, unless they would drop this process's locks on the file."""
    if live:
        _copy_live(live, target)
    elif own := _name_in_use(path):  # such as by a hard link, or on a disk too full for an entry
        with closing(sqlite3.connect(own, BUSY_SECONDS)) as connection:
            _copy_live(connection, target)
    else:
        target.touch()
        snapshot.copy(path, target)


def _name_in_use(path: Path) -> Path | None:
    """The name under which this process holds the file open, if it does."""
    for each in list(_open_here):
        with suppress(OSError):
            if each.path.samefile(path) and each.hold and not each.hold.is_lost():
                return each.path
    return None


@contextmanager
def _kept_open(path: Path, hold: Hold | NoHold) -> Iterator[sqlite3.Connection]:
    """A connection that outlasts the store's others, since the last to close removes the log by its name."""
    with ExitStack() as stack:
        stack.callback(hold.release)
        live_databases.register(path)
        _open_here.append(Opened(path, hold))
        stack.callback(_open_here.remove, Opened(path, hold))
        connection = sqlite3.connect(path, BUSY_SECONDS, check_same_thread=False)
        stack.callback(_close_last, connection, hold)
        yield connection


def _close_last(connection: sqlite3.Connection, hold: Hold | NoHold) -> None:
    if not hold.is_lost():
        with suppress(sqlite3.Error):  # the slow part of closing, so that the check below is the last word
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)").close()
    if hold.is_lost():
        # The log's name is now another host's. This keeps even Python's exit from closing the connection.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))
    else:
        connection.close()


def _prepare_first(path: Path) -> None:
    snapshot.refresh(path, "", "-wal", "-shm", "-journal")  # another host may have had them until now
    if path.is_file() and path.stat().st_nlink > 1:  # each name would have a log of its own
        with closing(sqlite3.connect(path, timeout=1)) as connection:
            try:
                connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                raise OemdeError(
                    f"{path} is in use under another name (a hard link). Give every command the same name"
                ) from None


def _copy_live(live: sqlite3.Connection, target: Path) -> None:
    with closing(sqlite3.connect(target)) as copy:
        live.backup(copy)  # in one step: it reads one snapshot, and holds up no writer
        copy.execute("PRAGMA journal_mode = DELETE").close()  # one file, readable on read-only media


def _revision(connection: sqlite3.Connection, shown: Path) -> str | None:
    """None for an empty database. Another program's is refused."""
    query = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'"
    tables = sorted(name for (name,) in connection.execute(query))
    if VERSION_TABLE in tables:
        return connection.execute(f"SELECT max(version_num) FROM {VERSION_TABLE}").fetchone()[0]  # type: ignore[no-any-return]
    if tables:
        raise InvalidInputError(
            f"{shown} belongs to another program: it has a table {tables[0]}. Use another database"
        )
    return None


def make_durable(connection: sqlite3.Connection) -> None:
    end = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").close()
            break
        except sqlite3.OperationalError as error:
            # While another process switches a new file to WAL, SQLite fails at once instead of waiting.
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > end:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA synchronous = FULL")  # sync the log at every commit
    connection.execute("PRAGMA fullfsync = ON")  # on macOS a plain sync stops at the drive's cache
