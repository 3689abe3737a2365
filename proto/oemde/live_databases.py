"""The SQLite files that this process serves, which nothing else in the process may open.

Closing any descriptor of a file drops all the POSIX locks that the process holds on it. SQLite then loses
results, or corrupts the file: see https://sqlite.org/howtocorrupt.html, section 2.2.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

#: What is added to a database's name to give each of its files.
SUFFIXES = ("", "-wal", "-shm", "-journal", "-hosts")

_HEADER = b"SQLite format 3\0"
_paths: set[Path] = set()


def register(path: Path) -> None:
    _paths.add(path.resolve())


def paths() -> tuple[Path, ...]:
    return tuple(_paths)


def identities(databases: Iterable[Path]) -> set[tuple[int, int]]:
    """The device and inode of each of their files, which every path and link to a file shares."""
    found = set()
    for database in databases:
        for suffix in SUFFIXES:
            with suppress(OSError):
                found.add(identity(f"{database}{suffix}"))
    return found


def identity(path: str | Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def includes(path: str | Path) -> bool:
    """Whether this path leads to a file of a live database. The file is not opened."""
    try:
        return identity(path) in identities(paths())
    except OSError:
        return False


def is_part_of_database(path: Path) -> bool:
    """Whether this path leads to a file of any SQLite database, live or not. No live one is opened."""
    real = os.path.realpath(path)
    for name in {real.removesuffix(suffix) for suffix in SUFFIXES}:
        if includes(name):
            return True
        if os.path.isfile(name):
            with suppress(OSError), open(name, "rb") as file:
                if file.read(len(_HEADER)) == _HEADER:
                    return True
    return False
