"""Copies a SQLite database with plain reads, which need no lock and change nothing beside it.

Never use it on a file that this process has open in SQLite: closing it here would drop those locks.
"""

import errno
import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from oemde_core import OemdeError

_LOG_HEADER_BYTES = 32  # they change whenever the log starts again from its beginning
_PATIENCE_SECONDS = 30
_TRIES_IF_DAMAGED = 8  # over more than a second, for which a shared disk may report an old size


def copy(source: Path, target: Path) -> None:
    """Write the database as it was at one moment, as a single file, while another host may be changing it.

    Changes go to the log first, and from there to the file. So the file and then the log are a whole
    database, unless the log started again meanwhile. In that case the copy is made again.
    `target` must exist: a host that takes over from this one removes it, and it must then stay away.
    """
    end, damaged = time.monotonic() + _PATIENCE_SECONDS, 0
    while True:
        try:
            if _try_to_copy(source, target):
                return
        except sqlite3.DatabaseError as error:
            damaged += 1
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_CORRUPT or damaged == _TRIES_IF_DAMAGED:
                raise
        if time.monotonic() > end:
            raise OemdeError(
                f"{source} changes faster than it can be copied. Read it on the host that writes"
            )
        time.sleep(0.2)


def replace(path: Path, draft: Path, check: Callable[[], None]) -> None:
    """Put a copy in the database's place, so that whoever still has the old files open cannot harm it.

    `check` raises if yet another host has taken over meanwhile.
    """
    try:
        draft.touch()  # before the check, so that a host that takes over later finds it, and removes it
        check()
        refresh(path, "")
        if path.exists():
            copy(path, draft)
            old = path.stat()
            with open(draft, "rb") as file:
                with suppress(OSError):
                    os.fchown(file.fileno(), -1, old.st_gid)
                    os.fchown(file.fileno(), old.st_uid, -1)
                os.fchmod(file.fileno(), old.st_mode & 0o777)
                os.fsync(file.fileno())
            draft.replace(path)
            sync_folder(path.parent)  # the log goes only when the file that holds its changes is safe
        check()
        remove(path, "-wal", "-shm", "-journal")
        sync_folder(path.parent)
    finally:
        remove(draft, "", "-wal", "-shm")


def refresh(path: Path, *endings: str) -> None:
    """Make a shared disk forget whether these files exist and how long they are, which it may have cached.

    A link's new name is always looked up afresh. A link to a folder is always refused, so nothing is made.
    """
    for ending in endings:
        with suppress(OSError):
            os.link(f"{path.parent}/.", f"{path}{ending}")  # the dot leads through a symbolic link


def remove(path: Path, *endings: str) -> None:
    for ending in endings:
        Path(f"{path}{ending}").unlink(missing_ok=True)


def sync_folder(path: Path) -> None:
    if sys.platform == "win32":  # it cannot open a folder
        return
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some shared file systems have no need
            raise
    finally:
        os.close(folder)


def _try_to_copy(source: Path, target: Path) -> bool:
    remove(target, "-wal", "-shm")
    try:
        before = _mark(source)
        with open(source, "rb") as old, open(target, "r+b") as new:
            shutil.copyfileobj(old, new)
            new.truncate()
        refresh(source, "-wal")
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{source}-wal", f"{target}-wal")
        if _mark(source) != before:
            return False
    except OSError as error:
        if error.errno == errno.ESTALE:  # another host removed the log
            return False
        raise
    had_log = os.path.exists(f"{target}-wal")
    with closing(sqlite3.connect(f"{target.absolute().as_uri()}?mode=rw", uri=True)) as connection:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE").close()  # so it needs no shared memory
        connection.execute("PRAGMA journal_mode = DELETE").close()  # moves the log into the file
        if had_log and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            damage = sqlite3.DatabaseError("database disk image is malformed")
            damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise damage
    return True


def _mark(source: Path) -> tuple[object, ...]:
    """What stays the same for as long as changes only add to the log."""
    refresh(source, "", "-wal")
    header = None
    with suppress(FileNotFoundError), open(f"{source}-wal", "rb") as log:
        header = log.read(_LOG_HEADER_BYTES)
    with open(source, "rb") as file:
        facts = os.fstat(file.fileno())
    return header, facts.st_ino, facts.st_size, facts.st_mtime_ns
