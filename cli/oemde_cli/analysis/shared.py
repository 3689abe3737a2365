"""The digests of a running server, which its dashboard and its HTTP API share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from oemde_cli.analysis.digest import Digest
from oemde_cli.analysis.source import Source
from oemde_cli.analysis.summary import summary
from oemde_cli.analysis.topics import Document
from oemde_client import Status, UnavailableError

_MAX_DIGESTS = 16
_READ_SECONDS = 0.5  # at a go, so that a long history keeps nobody waiting
_BUSY_SECONDS = 10


class Digests:
    """Those of the sessions that were last looked at. Each reads a result once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._entry = lru_cache(_MAX_DIGESTS)(lambda name: (Digest(source.status(name)), threading.Lock()))

    @contextmanager
    def updated(self, name: str) -> Iterator[Digest]:
        """A session's digest, for the caller alone. Of a long history, it may have only a part so far."""
        digest, lock = self._entry(name)
        if not lock.acquire(timeout=_BUSY_SECONDS):
            raise UnavailableError("the server is slow to answer")
        try:
            digest.update(self.source, _READ_SECONDS)
            yield digest
        finally:
            lock.release()

    def summarised(self, name: str) -> tuple[Status, Document] | None:
        """What `oemde status` prints, or None while there is more to read."""
        with self.updated(name) as digest:
            if digest.read < digest.total:
                return None
            digest.surroundings(fresh=True)
            return digest.status, {**summary(digest), "folder": None}  # the folders are on the workers
