"""The evaluations' folders: a result is on disk before it is told, and only useful folders stay."""

import itertools
import json
import os
import re
import shutil
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oemde_client.calls import SessionRpc
from oemde_client.wire import Told
from oemde_core import Receipt
from oemde_core.outcomes import Outcome
from oemde_core.vectors import Vectors, checked_columns

RESULT, FAILURE = "oemde-result.json", "oemde-failure.txt"
PARAMS, STDOUT, STDERR = "params.json", "stdout.txt", "stderr.txt"
OWN_FILES = (RESULT, FAILURE, PARAMS, STDOUT, STDERR)
DEFAULT_FOLDER = "oemde-runs"
#: In a study's folder of evaluations: a record of its simulation, and a mark that is there from the start.
RECORD, _MARK = ".simulation.json", ".oemde-evaluations"
_EVALUATION = re.compile(r"(\d+-\w+|check)(\.\d+)?")


def root_of(folder: str | os.PathLike[str], name: str) -> Path:
    """Where a study's evaluations go. Its name is safe on any file system and in any locale, and distinct."""
    safe = re.sub(r"^[.-]|[^\w.-]", "_", name, flags=re.ASCII)
    return Path(folder).resolve() / (name if safe == name else f"{safe}-{zlib.crc32(name.encode()):08x}")


def holds_evaluations(folder: Path) -> bool:
    """Whether some study's evaluations go here."""
    return any(os.path.exists(folder / name) for name in (_MARK, RECORD, f"check/{RESULT}"))


def is_evaluation(folder: Path) -> bool:
    return bool(_EVALUATION.fullmatch(folder.name)) and holds_evaluations(folder.parent)


class Workspace(NamedTuple):
    """Where one candidate is evaluated. Each try has a new folder: ID, ID.2, ID.3 and so on."""

    root: Path
    id: str
    session: float  # its time of creation, which tells it from an earlier session of the same name
    slot: int = 0  # a number that no other simulation of this run has at the same time

    def paths(self) -> Iterator[Path]:
        yield self.root / self.id
        yield from (self.root / f"{self.id}.{number}" for number in itertools.count(2))

    def new_folder(self) -> Path:
        self.root.mkdir(parents=True, exist_ok=True)
        if not (self.root / _MARK).exists():
            (self.root / _MARK).touch()
        paths = self.paths()
        while True:
            with suppress(FileExistsError):
                (folder := next(paths)).mkdir()
                return folder

    def find(self) -> Path | None:
        """The folder of the first try that gave this candidate a value, if it is still there."""
        tries = sorted(self.root.glob(f"{self.id}*"), key=lambda path: (len(path.name), path.name))
        for folder in tries:
            with suppress(OSError, ValueError, KeyError, TypeError):
                saved = json.loads((folder / RESULT).read_bytes())
                is_own = (saved["id"], saved["session"]) == (self.id, self.session)
                if is_own and saved["outcome"]["value"] is not None:
                    return folder
        return None

    def save(self, folder: Path, outcome: Outcome) -> None:
        with (folder / RESULT).open("w") as file:
            saved = {"id": self.id, "session": self.session, "outcome": _to_plain(outcome)}
            json.dump(saved, file, indent=2, default=np.ndarray.tolist)
            file.flush()
            os.fsync(file.fileno())


def _to_plain(outcome: Outcome) -> dict[str, Any]:
    return {k: v for k, v in outcome._asdict().items() if v is not None or k not in Vectors._fields}


def _from_plain(saved: dict[str, Any]) -> Outcome:
    outcome = Outcome(**saved)
    residuals = None if outcome.residuals is None else np.array(outcome.residuals)
    return outcome._replace(residuals=residuals, columns=checked_columns(outcome.columns))


class Folders:
    def __init__(self, root: Path, calls: SessionRpc, session: float, keep_all: bool) -> None:
        self.root, self._calls, self._session, self._keep_all = root, calls, session, keep_all
        self._told: set[str] = set()  # ids whose folders may still have to go
        self._kept = 0  # how many of them stayed at the last look
        self._lock = threading.Lock()

    def workspace(self, candidate_id: str, slot: int = 0) -> Workspace:
        return Workspace(self.root, candidate_id, self._session, slot)

    def recover(self) -> int:
        """Tell the results on disk. Returns how many of them the server lacked.

        In a revised session, what an earlier run kept stays, since a revision may make it the best again.
        """
        results = []
        for path in self.root.glob(f"*/{RESULT}"):
            with suppress(OSError, ValueError, KeyError, TypeError):  # half written, so it is run again
                saved = json.loads(path.read_bytes())
                if saved["session"] == self._session:
                    results.append(Told(saved["id"], _from_plain(saved["outcome"]), in_run=True))
        receipts = self._calls.tell(results) if results else []
        pairs = list(zip(results, receipts, strict=True))
        if pairs and self._calls.status().revision:
            pairs = [(told, receipt) for told, receipt in pairs if receipt == Receipt.ACCEPTED]
        self.tidy(*(told.candidate_id for told, receipt in pairs if receipt != Receipt.UNKNOWN))
        return receipts.count(Receipt.ACCEPTED)

    def tidy(self, *told: str) -> None:
        """Of the candidates that the server has results for, keep the failed tries, the best and the front.

        A large front is looked at again only when a tenth as many results are new, or with none `told`.
        """
        if self._keep_all:
            return
        with self._lock:
            self._told.update(told)
            if told and len(self._told) - self._kept < self._kept // 10:
                return
            status, front = self._calls.front()
            spare = self._told - {each.id for each in (status.best, *front) if each}
            self._told -= spare
            self._kept = len(self._told)
        for candidate_id in spare:
            for folder in itertools.takewhile(Path.exists, self.workspace(candidate_id).paths()):
                if not (folder / FAILURE).exists():
                    shutil.rmtree(folder, ignore_errors=True)
