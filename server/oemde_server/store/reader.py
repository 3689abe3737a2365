"""Queries. Each goes through an index, so none slows as the history grows."""

import json
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from sqlalchemy import BigInteger, Integer, bindparam, func, select

from oemde.errors import SessionNotFoundError
from oemde_core import checks, vectors
from oemde_core.fits import Fit
from oemde_core.lineage import Recorded
from oemde_core.records import Revision
from oemde_core.status import SessionState, Status
from oemde_server.records import Entry, Identity
from oemde_server.store import rows
from oemde_server.store.backend import Backend
from oemde_server.store.link import Link, Statement
from oemde_server.store.saved import Saved
from oemde_server.store.schema import answers, candidates, fronts, progress, revisions, sessions

_c = candidates.c
_IN_SESSION = _c.session_id == bindparam("session")
_IS_OPEN = _c.sequence.is_(None)
_AFTER, _COUNT = bindparam("after", type_=BigInteger), bindparam("count", type_=Integer)
_PAGE_COORDINATES = 200_000
_MAX_KEYS = 256  # in one statement

# One statement, so that the counts are of one moment.
_RUNNING = select(func.count()).where(
    _c.session_id == sessions.c.id, _IS_OPEN, _c.deadline > bindparam("now")
)
_STATUS = select(
    sessions, progress.c.summary, progress.c.update_time, _RUNNING.scalar_subquery().label("running")
)
_STATUS = _STATUS.join(progress, progress.c.session_id == sessions.c.id)
_STATUS_BY_NAME = Statement(_STATUS.where(sessions.c.name == bindparam("name")))
_STATUSES = Statement(_STATUS.where(sessions.c.id > _AFTER).order_by(sessions.c.id).limit(_COUNT))
_IDENTITY = Statement(select(sessions).where(sessions.c.name == bindparam("name")))
_LATEST_NAMES = Statement(select(sessions.c.name).order_by(sessions.c.id.desc()).limit(_COUNT))
_SESSION_COUNT = Statement(select(func.count()).select_from(sessions))
_REVISION = Statement(select(progress.c.revision).where(progress.c.session_id == bindparam("session")))
_ENTRIES = select(*(column for column in _c if column is not _c.vectors)).where(_IN_SESSION)
_FINISHED = Statement(_ENTRIES.where(_c.sequence > _AFTER).order_by(_c.sequence).limit(_COUNT))
_UNFINISHED = Statement(
    _ENTRIES.where(_IS_OPEN, _c.number > _AFTER, _c.mark.is_(None)).order_by(_c.number).limit(_COUNT)
)
_RECORDS = select(_c.number, _c.sequence, _c.point_key, _c.value, _c.metrics, _c.failure, _c.x, _c.mark)
_RECORDS = _RECORDS.add_columns(_c.attempt).where(_IN_SESSION)
_FINISHED_RECORDS = Statement(_RECORDS.where(_c.sequence > _AFTER).order_by(_c.sequence).limit(_COUNT))
_OTHER_RECORDS = Statement(_RECORDS.where(_IS_OPEN, _c.number > _AFTER).order_by(_c.number).limit(_COUNT))
_VECTORS = Statement(select(_c.vectors).where(_IN_SESSION, _c.number == bindparam("number")))
_MEMBERS = Statement(
    select(fronts.c.position, fronts.c.number)
    .where(fronts.c.session_id == bindparam("session"), fronts.c.position > _AFTER)
    .order_by(fronts.c.position)
    .limit(_COUNT)
)
_REVISIONS = Statement(
    select(revisions.c.record)
    .where(revisions.c.session_id == bindparam("session"), revisions.c.number > _AFTER)
    .order_by(revisions.c.number)
    .limit(_COUNT)
)
_ANSWER = Statement(
    select(answers.c.answer).where(
        answers.c.session_id == bindparam("session"), answers.c.request_id == bindparam("request")
    )
)


@cache
def _lookup(column: str, size: int) -> Statement:
    """Whole entries by number, or records by a point's key."""
    key = _c[column]
    records = _RECORDS.add_columns(key.label("found")).where(key.is_not(None))
    query = _ENTRIES if column == "number" else records
    return Statement(query.where(key.in_([bindparam(f"key{i}", type_=key.type) for i in range(size)])))


class Reader:
    def __init__(self, link: Link, backend: Backend) -> None:
        self._link, self._backend = link, backend

    def now(self) -> float:
        """On the clock that every process on this database shares."""
        return self._backend.now(self._link)

    def probe(self) -> None:
        self._link.scalar(_LATEST_NAMES, count=1)

    def session_count(self) -> int:
        return int(self._link.scalar(_SESSION_COUNT))

    def identity(self, name: str) -> Identity:
        if not (found := self._link.rows(_IDENTITY, name=name)):
            raise self._not_found(name)
        return rows.identity(found[0])

    def status(self, name: str, now: float) -> Status:
        if not (found := self._link.rows(_STATUS_BY_NAME, name=name, now=now)):
            raise self._not_found(name)
        return self._status(found[0], now)

    def statuses(self, after: int, count: int, now: float) -> list[tuple[int, Status]]:
        found = self._link.rows(_STATUSES, after=min(after, 2**31 - 1), count=count, now=now)
        return [(row.id, self._status(row, now)) for row in found]

    def _status(self, row: Any, now: float) -> Status:
        identity, saved = rows.identity(row), Saved(summary=json.loads(row.summary))
        summary = saved.summary
        best = self.entries(identity.id, [summary["best"]] if summary["best"] else [])
        counts = ("max_evaluations", "evaluations", "failed", "added", "max_consecutive_failures")
        return Status(
            name=identity.name,
            tag=identity.terms_tag,
            problem=identity.problem,
            state=SessionState.of(saved.paused, saved.stop_reason),
            stop_reason=saved.stop_reason,
            running=row.running,
            best=next(identity.evaluations(best, now, with_params=True), None),
            recommended=saved.recommended(identity.problem.space),
            lease_seconds=identity.lease_seconds,
            create_time=identity.create_time,
            update_time=row.update_time,
            revision=summary.get("revisions", 0),
            front_size=summary.get("front", 0),
            excluded=summary.get("excluded", 0),
            fit=Fit.from_plain(summary["fit"]) if "fit" in summary else None,
            **{name: summary[name] for name in counts},
        )

    def _not_found(self, name: str) -> SessionNotFoundError:
        names = [row.name for row in self._link.rows(_LATEST_NAMES, count=100)]
        return SessionNotFoundError(f"there is no session {name!r}{checks.suggestion(name, names)}")

    def history(self, session_id: int, after: int, count: int, unfinished: bool) -> list[tuple[int, Entry]]:
        """Entries with their positions: finished ones in the order of finishing, or open ones."""
        query = _UNFINISHED if unfinished else _FINISHED
        found = self._link.rows(query, session=session_id, after=after, count=count)
        return [(row.number if unfinished else row.sequence, rows.entry(row)) for row in found]

    def records(self, identity: Identity, unfinished: bool) -> Iterator[list[Recorded]]:
        """A page at a time: the finished ones in the order of finishing, or the open and withdrawn ones."""
        widest = max(len(problem.space) for problem in identity.lineage.problems)
        query, count = _OTHER_RECORDS if unfinished else _FINISHED_RECORDS, _PAGE_COORDINATES // widest
        after = 0
        while page := self._link.rows(query, session=identity.id, after=after, count=min(count, 2000)):
            yield [rows.recorded(row) for row in page]
            after = page[-1].number if unfinished else page[-1].sequence

    def front(self, session_id: int, after: int, count: int) -> list[tuple[int, Entry]]:
        """Members of the front with their positions, in the order of joining."""
        members = self._link.rows(_MEMBERS, session=session_id, after=after, count=count)
        entries = {e.number: e for e in self.entries(session_id, [row.number for row in members])}
        return [(row.position, entries[row.number]) for row in members if row.number in entries]

    def revisions(self, session_id: int, after: int, count: int) -> list[Revision]:
        found = self._link.rows(_REVISIONS, session=session_id, after=after, count=count)
        return [Revision.from_plain(json.loads(row.record)) for row in found]

    def entries(self, session_id: int, numbers: Sequence[int]) -> list[Entry]:
        return [rows.entry(row) for row in self._find(session_id, "number", numbers)]

    def vectors(self, session_id: int, number: int) -> vectors.Vectors:
        return vectors.unpack(self._link.scalar(_VECTORS, session=session_id, number=number))

    def matches(self, session_id: int, keys: Sequence[bytes], aliases: bool) -> list[tuple[bytes, Recorded]]:
        """The records of these points, each with the key that found it. Exact keys come last."""
        return [
            (row.found, rows.recorded(row))
            for column in (("alias_key", "point_key") if aliases else ("point_key",))
            for row in self._find(session_id, column, keys)
        ]

    def _find(self, session_id: int, column: str, keys: Sequence[object]) -> list[Any]:
        found = []
        for start in range(0, len(keys), _MAX_KEYS):
            batch = keys[start : start + _MAX_KEYS]
            size = 1 << (len(batch) - 1).bit_length()  # padded with repeats, so that few statements serve
            parameters = {f"key{i}": batch[i % len(batch)] for i in range(size)}
            found += self._link.rows(_lookup(column, size), session=session_id, **parameters)
        return found

    def answer(self, session_id: int, request_id: str) -> Any:
        text = self._link.scalar(_ANSWER, session=session_id, request=request_id)
        return text and json.loads(text)

    def is_current(self, session_id: int, saved: Saved) -> bool:
        return bool(self._link.scalar(_REVISION, session=session_id) == saved.revision)
