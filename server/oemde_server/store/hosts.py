"""Keeps a SQLite file on a shared disk to one host at a time.

SQLite's processes agree through locks and shared memory, which do not reach another host. So each
process that opens FILE first makes an empty entry in the folder FILE-hosts, and touches it every second.
It goes on only if it then finds no entry of another host: of two that come at once, at least one sees
the other. This needs no lock across hosts, and no common clock.

Entries that stay untouched belong to a host that died or froze. The newcomer removes them, and then puts a
copy in the database's place. A frozen process that wakes can write only to the old file, which has no name
any more, and it acknowledges nothing once its entry is gone.
"""

import errno
import logging
import os
import random
import re
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from oemde import mounts
from oemde.errors import SessionStateError
from oemde_core import OemdeError
from oemde_server import threads
from oemde_server.store import snapshot

if sys.platform != "win32":
    import fcntl

TOUCH_SECONDS = 1.0
SILENCE_SECONDS = 15.0  # after which a host is taken for dead

_log = logging.getLogger("oemde.server")
_FEWEST_MISSED_TOUCHES = 4  # however old an entry looks, since the hosts' clocks may differ
_ENTRY = re.compile(r"(?P<host>.*)\.(?P<pid>\d+)\.(?P<view>[0-9a-f]{16})\.[0-9a-f]{8}")
_TAKING_OVER = "taking-over"  # present from the removal of a silent host's entries until the copy is in place
_GONE = (errno.ENOENT, errno.ESTALE)


class OtherHostError(OemdeError):
    """Another host has the database open."""


class TakenOverError(SessionStateError):
    """This process has lost the database for good."""


class Hold:
    """This process's entry for one database. `path` has no symbolic link in it."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, Path(f"{path}-hosts")
        self._view = mounts.view(path.parent)
        host = re.sub(r"[^\w.-]", "_", socket.gethostname())
        self._entry = self._folder / f"{host}.{os.getpid()}.{self._view}.{secrets.token_hex(4)}"
        self._held = ExitStack()

    def join(self) -> bool:
        """Enter only if a live process of this host holds the database, and no other host is about."""
        with suppress(OSError):
            if not any(self._neighbours().values()):
                return False  # with nothing written
            with self._turn():
                if any(self._neighbours().values()) and self._enter(silent={}) and not self._is_half_taken():
                    return True
        self.release()
        return False

    def take(self, replace: Callable[[Path], None], when_first: Callable[[], None]) -> None:
        """Enter, or raise. `replace` puts a copy in the database's place, by way of the path that it gets.

        `when_first` is called if no other process of this host holds the database.
        """
        try:
            with self._turn():
                while not self._enter(silent := self._await_silence()):
                    time.sleep(random.uniform(0, TOUCH_SECONDS))  # another host came at the same moment
                if silent or self._is_half_taken():
                    self._take_over(replace)
                neighbours = self._neighbours()
                for dead in (path for path, alive in neighbours.items() if not alive):
                    with suppress(OSError):  # it may be another user's
                        dead.unlink()
                if not any(neighbours.values()):
                    when_first()
        except BaseException:
            self.release()
            raise

    def is_lost(self) -> bool:
        try:
            os.close(os.open(self._entry, os.O_RDONLY))  # unlike `stat`, this is not answered from a cache
        except OSError as error:
            return error.errno in _GONE or not os.path.exists(self._entry)
        return False

    def check(self) -> None:
        if self.is_lost():
            raise TakenOverError(
                f"this process may no longer use {self._path}: another host took it over while this one was "
                f"silent, or {self._folder.name} was removed. What was acknowledged is safe. "
                "If the work is not going on elsewhere, start the command again"
            )

    def release(self) -> None:
        self._held.close()
        with suppress(OSError):
            self._folder.rmdir()  # only the last one can

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The processes of one host enter one at a time."""
        while True:
            with suppress(FileExistsError):
                self._folder.mkdir()
                with suppress(OSError):  # whoever may write beside the database may enter
                    self._folder.chmod(self._path.parent.stat().st_mode & 0o3777)
            try:
                folder = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
            except FileNotFoundError:  # the last one left just now
                if self._folder.is_symlink():
                    raise
                continue
            try:
                with suppress(OSError):  # not every file system locks folders
                    fcntl.flock(folder, fcntl.LOCK_EX)
                if self._pin(folder):
                    try:
                        yield
                    finally:
                        self._pinned.unlink(missing_ok=True)
                    return
            finally:
                os.close(folder)

    @property
    def _pinned(self) -> Path:
        return Path(f"{self._entry}.waiting")

    def _pin(self, folder: int) -> bool:
        """Keep the folder from being removed. False if it has been."""
        try:
            os.close(os.open(self._pinned.name, os.O_CREAT | os.O_WRONLY, 0o644, dir_fd=folder))
        except OSError as error:
            if error.errno not in _GONE:
                raise
            return False
        return True

    def _enter(self, silent: dict[str, int]) -> bool:
        """Make the entry, and keep it if other hosts have none but the `silent` ones."""
        with ExitStack() as held:
            entry = os.open(self._entry, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o644)
            held.callback(self._entry.unlink, missing_ok=True)
            held.callback(os.close, entry)  # first: NFS keeps an open file under another name
            with suppress(OSError):
                os.fchmod(entry, 0o644)  # whatever the umask, since other users must open it
            fcntl.flock(entry, fcntl.LOCK_EX)  # tells this host's processes that this one lives
            if not self._others().items() <= silent.items():
                return False
            released = threading.Event()
            threads.start("oemde-hold", lambda: self._keep_touching(released))
            held.callback(released.set)
            self._held = held.pop_all()
        return True

    def _keep_touching(self, released: threading.Event) -> None:
        while not released.wait(TOUCH_SECONDS):
            with suppress(OSError):  # `check` reports a loss
                os.utime(self._entry)

    def _await_silence(self) -> dict[str, int]:
        """Other hosts' entries, once none has been touched for long enough. Raises if one is."""
        first, began, told = self._others(), time.monotonic(), False
        if not first:
            return first
        age = self._pinned.stat().st_mtime - max(first.values()) / 1e9  # both times are the file system's
        patience = max(SILENCE_SECONDS - max(age, 0), _FEWEST_MISSED_TOUCHES * TOUCH_SECONDS)
        while True:
            waited = time.monotonic() - began
            now = self._others()
            for name in now.keys() & first.keys():
                if now[name] != first[name]:
                    raise OtherHostError(
                        f"{self._path} is in use on another host, by {_who(name)}, and only one host at a "
                        "time can change a SQLite file. `oemde status`, `list`, `front`, `export`, `plot`, "
                        "`report` and `backup` work from here. For anything else, use that host; or run "
                        "`oemde serve` on one host, and give --server on the others"
                    )
            if now.keys() - first.keys():
                return self._await_silence()
            if not now or waited >= patience:
                return now
            if waited > 3 * TOUCH_SECONDS and not told:
                told = True
                who = _who(min(now))
                _log.warning("%s had %s open, and is silent; waiting to take it over", who, self._path)
            time.sleep(TOUCH_SECONDS / 5)

    def _take_over(self, replace: Callable[[Path], None]) -> None:
        """If this is cut short at any step, whoever comes next does it again."""
        (self._folder / _TAKING_OVER).touch()
        for name in os.listdir(self._folder):
            if (found := _ENTRY.match(name)) and found["view"] != self._view:
                (self._folder / name).unlink(missing_ok=True)  # an entry, or the copy that one was making
        replace(Path(f"{self._entry}.copy"))
        self.check()
        (self._folder / _TAKING_OVER).unlink()

    def _is_half_taken(self) -> bool:
        return _TAKING_OVER in os.listdir(self._folder)

    def _others(self) -> dict[str, int]:
        """When each entry of another host was last touched."""
        touched = {}
        for name in os.listdir(self._folder):
            if (found := _ENTRY.fullmatch(name)) and found["view"] != self._view:
                snapshot.refresh(self._folder / name, "")
                try:
                    with open(self._folder / name, "rb") as entry:  # so that NFS asks its server
                        touched[name] = os.fstat(entry.fileno()).st_mtime_ns
                except OSError as error:
                    if error.errno not in _GONE:
                        raise
        return touched

    def _neighbours(self) -> dict[Path, bool]:
        """What other processes of this host have in the folder, and whether each is a live one's entry."""
        alive = {}
        for path in self._folder.iterdir():
            found = _ENTRY.match(path.name)
            if found and found["view"] == self._view and not path.name.startswith(self._entry.name):
                try:
                    with open(path, "rb") as entry:
                        fcntl.flock(entry, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    alive[path] = False
                except OSError as error:
                    alive[path] = error.errno not in _GONE
        return alive


class NoHold:
    """For Windows, which has none of the calls that a `Hold` needs. There, nothing keeps other hosts out."""

    def join(self) -> bool:
        return False

    def take(self, replace: Callable[[Path], None], when_first: Callable[[], None]) -> None:
        when_first()

    def is_lost(self) -> bool:
        return False

    def check(self) -> None:
        """Nobody takes over."""

    def release(self) -> None:
        """Nothing is held."""


def hold_for(path: Path) -> Hold | NoHold:
    return NoHold() if sys.platform == "win32" else Hold(path)


def _who(entry: str) -> str:
    host, pid, _, _ = entry.rsplit(".", 3)
    return f"process {pid} on {host}"
