"""Takes in changed files of tokens and certificates, with no restart."""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from oemde import live_databases
from oemde.credentials import File
from oemde_core import OemdeError
from oemde_server import threads

_log = logging.getLogger("oemde.server")
_PERIOD_SECONDS = 0.5


class Watch:
    """Calls `load` once the files have changed and then stood still, so that half a write is not taken in.

    It compares contents, since a copy can keep a file's time, and Kubernetes swaps a link above the file.
    Make it before the files are first loaded, so that no change falls in between.
    """

    def __init__(self, what: str, files: Sequence[File], load: Callable[[], None]) -> None:
        self._what, self._load = what, load
        self._paths = [Path(os.path.expanduser(file)) for file in files]
        self._loaded = self._seen = self._contents()

    def look(self) -> None:
        earlier, self._seen = self._seen, self._contents()
        if self._seen != earlier or self._seen == self._loaded:
            return
        self._loaded = self._seen
        try:
            self._load()
        except (OemdeError, OSError) as error:
            _log.warning("the earlier %s still hold: %s", self._what, error)
        else:
            _log.info("the %s are reloaded", self._what)

    def _contents(self) -> list[bytes | None]:
        contents: list[bytes | None] = []
        for path in self._paths:
            try:
                # A pipe can be read only once, and closing a database would drop this process's locks on it.
                readable = path.is_file() and not live_databases.includes(path)
                contents.append(path.read_bytes() if readable else None)
            except OSError:
                contents.append(None)
        return contents


class Reloader:
    def __init__(self, watches: Sequence[Watch]) -> None:
        self._watches, self._stopping = watches, threading.Event()
        self._thread = threads.start("oemde-reload", self._run)

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(10)

    def _run(self) -> None:
        while not self._stopping.wait(_PERIOD_SECONDS):
            for watch in self._watches:
                watch.look()
