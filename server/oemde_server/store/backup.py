"""A copy of a SQLite database, made while servers use it."""

import os
import sqlite3
import tempfile
from pathlib import Path

from oemde import live_databases
from oemde_core import InvalidInputError, OemdeError
from oemde_server.store import files, snapshot
from oemde_server.store.location import check_exists, locate
from oemde_server.store.sqlite import Sqlite


def backup(database: str | os.PathLike[str], destination: str | os.PathLike[str]) -> None:
    """Write the SQLite `database`, as it is at one moment, to the new file `destination`.

    The copy appears whole or not at all. Raises `InvalidInputError` if the file exists or the database is
    PostgreSQL, and `OemdeError` if the copy fails.
    """
    source, target = locate(database), Path(os.path.expanduser(destination))
    if not isinstance(source, Sqlite):
        raise InvalidInputError("back up PostgreSQL with its own tool: pg_dump --format=custom -f FILE URL")
    check_exists(database)
    # SQLite would apply a log that an earlier file of this name left behind.
    for taken in (target, Path(f"{target}-wal"), Path(f"{target}-journal")):
        if os.path.lexists(taken):
            raise InvalidInputError(f"{taken} exists already; a backup goes to a new file")
    if live_databases.is_part_of_database(target):
        raise InvalidInputError(f"{target} is a name that a database beside it needs; choose another")
    if not os.path.isdir(target.parent):
        raise InvalidInputError(f"cannot write {target}: there is no folder {target.parent}")
    try:
        with tempfile.TemporaryDirectory(prefix=".oemde-backup-", dir=target.parent) as folder:
            draft = Path(folder, "partial")
            files.copy_whole(source.path, draft)
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.chmod(source.path.stat().st_mode & 0o666 | 0o600)
            _publish(draft, target)
    except (sqlite3.Error, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise OemdeError(f"cannot back up {source.shown} to {target}: {cause}") from None


def _publish(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # unlike a rename, it never replaces a file
    except OSError:
        if os.path.lexists(target):
            raise
        draft.rename(target)  # this file system has no links
    snapshot.sync_folder(target.parent)
