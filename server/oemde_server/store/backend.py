"""What differs between the two databases. The tables and the statements are the same."""

from collections.abc import Callable
from typing import Protocol

from sqlalchemy import Engine

from oemde_server.store.link import Link

BUSY_SECONDS = 60  # the longest wait for a lock or a connection


class Backend(Protocol):
    #: The database's name for a message. It holds no password.
    shown: str
    #: True: a writer locks one session. False: it locks the whole database.
    locks_rows: bool
    #: The statement that begins a write.
    begin: str

    def open(self, read_only: bool) -> bool:
        """Called first. Returns whether what it opened may be migrated."""

    def check(self) -> None:
        """Raise a `TakenOverError` if this process has lost the database."""

    def takes_changes(self, link: Link) -> bool:
        """False for a standby, or a user who may only read."""

    def engine(self, connections: int) -> Engine:
        """A pool of at most so many connections, in autocommit mode."""

    def lock_catalogue(self, execute: Callable[[str], object]) -> None:
        """Within a write, keep out every other migration or creation of a session."""

    def now(self, link: Link) -> float:
        """Unix seconds, on a clock that every process on this database shares."""

    def announce(self, link: Link, name: str) -> None:
        """Tell other processes, at the commit, that a session changed."""

    def listen(self, wake: Callable[[str], None]) -> None:
        """Call `wake` with each name that another process announces. Some may be missed."""

    def close(self) -> None:
        """Called last, when the engines have no connection left."""
