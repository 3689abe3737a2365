"""Writes."""

import json
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from sqlalchemy import Double, Integer, bindparam, delete, func, insert, select, update

from oemde.errors import LimitError
from oemde_core.lineage import Mark
from oemde_core.problem import Problem
from oemde_core.records import Revision
from oemde_server.records import Entry, Identity
from oemde_server.store import rows
from oemde_server.store.backend import Backend
from oemde_server.store.link import Link, Statement
from oemde_server.store.reader import Reader
from oemde_server.store.saved import Changes, Saved
from oemde_server.store.schema import answers, candidates, fronts, progress, revisions, sessions, state_pages

_c, _p, _SESSION = candidates.c, progress.c, bindparam("session_id", type_=Integer)
_ID = bindparam("session", type_=Integer)  # an update keeps its columns' names for what it sets

_INSERT_SESSION = Statement(
    insert(sessions).inline(), ["name", "tag", "problem", "lease_seconds", "create_time"]
)
_SESSION_ID = Statement(select(sessions.c.id).where(sessions.c.name == bindparam("name")))
_DELETES = [
    *(
        Statement(delete(candidates).where(_c.session_id == _SESSION, part))
        for part in (_c.sequence.is_(None), _c.sequence.is_not(None))  # each has its index
    ),
    *(
        Statement(delete(column.table).where(column == _SESSION))
        for column in (
            answers.c.session_id,
            revisions.c.session_id,
            fronts.c.session_id,
            state_pages.c.session_id,
            _p.session_id,
            sessions.c.id,
        )
    ),
]

_INSERT_PROGRESS = Statement(insert(progress))
_PROGRESS = Statement(select(progress).where(_p.session_id == _SESSION))
_LOCK = Statement(select(_p.revision).where(_p.session_id == _SESSION).with_for_update())
_SAVE_PROGRESS = Statement(
    update(progress).where(_p.session_id == _ID, _p.revision == bindparam("earlier")),
    ["revision", "update_time", "summary", "state"],
)

_INSERT_CANDIDATE = Statement(insert(candidates), [*rows.FIXED, *rows.CHANGING, "session_id"])
_CANDIDATE = update(candidates).where(_c.session_id == _ID, _c.number == bindparam("candidate"))
_UPDATE_CANDIDATE = Statement(_CANDIDATE, rows.CHANGING)
_UPDATE_KEY = Statement(_CANDIDATE, ["point_key", "alias_key"])
_UPDATE_MARK = Statement(_CANDIDATE, ["mark"])
_UPDATE_PROBLEM = Statement(update(sessions).where(sessions.c.id == _ID), ["problem", "earlier_problems"])
_INSERT_REVISION = Statement(insert(revisions))
_JOIN_FRONT = Statement(insert(fronts))
_LEAVE_FRONT = Statement(
    delete(fronts).where(fronts.c.session_id == _SESSION, fronts.c.position == bindparam("position"))
)
_INSERT_ANSWER = Statement(insert(answers))

_PAGES = Statement(
    select(state_pages).where(state_pages.c.session_id == _SESSION).order_by(*state_pages.primary_key)
)
_PAGE_KEY = {"session_id": _ID, "array_index": bindparam("array"), "page_index": bindparam("page")}
_IS_PAGE = [state_pages.c[name] == value for name, value in _PAGE_KEY.items()]
_INSERT_PAGE = Statement(insert(state_pages).values(_PAGE_KEY), ["data"])
_UPDATE_PAGE = Statement(update(state_pages).where(*_IS_PAGE), ["data"])
_DELETE_PAGE = Statement(delete(state_pages).where(*_IS_PAGE))

_LAST_WRITE = Statement(select(func.max(_p.update_time)))
_FRESH = bindparam("now", type_=Double) + _c.lease_seconds
_IS_SHORT = _c.sequence.is_(None), _c.deadline > bindparam("since"), _c.deadline < _FRESH
_HAS_SHORT = select(_c.number).where(_c.session_id == _p.session_id, *_IS_SHORT).exists()
_WITH_SHORT_LEASES = Statement(select(_p.session_id).where(_HAS_SHORT).order_by(_p.session_id))
_BUMP = Statement(update(progress).values(revision=_p.revision + 1).where(_p.session_id == _ID))
_REFRESH = Statement(update(candidates).values(deadline=_FRESH).where(_c.session_id == _ID, *_IS_SHORT))


class Transaction(Reader):
    """Every write to a session starts with its progress row, which keeps other writers out."""

    def __init__(self, link: Link, backend: Backend, writer: "threading.Lock | None") -> None:
        super().__init__(link, backend)
        self._writer, self._writing = writer, False
        self.locks_rows = backend.locks_rows

    def _begin(self) -> None:
        if not self._writing:
            if self._writer:
                self._writer.acquire()
            self._writing = True
            self._link.cursor.execute(self._backend.begin)

    def commit(self) -> None:
        if self._writing:
            self._link.cursor.execute("COMMIT")
            self._end()

    def rollback(self) -> None:
        if self._writing:
            with suppress(Exception):  # the error that brought us here may have ended the transaction
                self._link.cursor.execute("ROLLBACK")
            self._end()

    def _end(self) -> None:
        self._writing = False
        if self._writer:
            self._writer.release()

    def create(
        self,
        name: str,
        tag: str,
        problem: Problem,
        lease_seconds: float,
        saved: Saved,
        now: float,
        limit: int,
    ) -> bool:
        """False if the name is taken. `limit` is the most sessions that the database may hold."""
        columns = {"name": name, "tag": tag, "lease_seconds": lease_seconds, "create_time": now}
        columns["problem"] = json.dumps(problem.to_plain())
        self._begin()
        self._backend.lock_catalogue(self._link.cursor.execute)
        if self._link.scalar(_SESSION_ID, name=name) is not None:
            return False
        if self.session_count() >= limit:
            raise LimitError(
                f"the server is at its limit of {limit:,} sessions. Delete one, or raise the limit"
            )
        self._link.run(_INSERT_SESSION, columns)
        session_id = self._link.scalar(_SESSION_ID, name=name)
        self._link.run(_INSERT_PROGRESS, {"session_id": session_id, **_progress(saved, now)})
        self._save_pages(session_id, Saved(), saved)
        return True

    def lock(self, session_id: int) -> int | None:
        """Keep other writers out of a session. Returns its revision, or None if it is gone."""
        self._begin()
        return self._link.scalar(_LOCK, session_id=session_id)  # type: ignore[no-any-return]

    def _lock_by_name(self, name: str) -> Identity:
        while True:  # if it was deleted meanwhile, the name may have passed to another
            identity = self.identity(name)
            if self.lock(identity.id) is not None:
                return identity

    def load(self, name: str, *, lock: bool) -> tuple[Identity, Saved, list[Entry]]:
        """A session as it is at one moment, with its open entries."""
        if lock:
            return self._load(self._lock_by_name(name))
        self._link.cursor.execute("BEGIN")  # only SQLite comes here, where this reads one snapshot
        try:
            return self._load(self.identity(name))
        finally:
            self._link.cursor.connection.rollback()

    def _load(self, identity: Identity) -> tuple[Identity, Saved, list[Entry]]:
        (row,) = self._link.rows(_PROGRESS, session_id=identity.id)
        pages: dict[int, list[bytes]] = {}
        for page in self._link.rows(_PAGES, session_id=identity.id):
            pages.setdefault(page.array_index, []).append(page.data)
        arrays = {index: b"".join(data) for index, data in pages.items()}
        saved = Saved(row.revision, json.loads(row.summary), row.state, arrays)
        return (
            identity,
            saved,
            [entry for _, entry in self.history(identity.id, 0, 2**31 - 1, unfinished=True)],
        )

    def save(self, identity: Identity, earlier: Saved, saved: Saved, changes: Changes, now: float) -> bool:
        """False, with nothing written, if the stored revision is no longer `earlier`."""
        link, session_id = self._link, identity.id
        owner = {"session_id": session_id}
        new = [owner | rows.fixed_columns(e) | rows.changing_columns(e) for e in changes.new.values()]
        changed = [
            {"session": session_id, "candidate": n} | rows.changing_columns(e)
            for n, e in changes.changed.items()
        ]
        answered = [
            owner | {"request_id": key, "answer": json.dumps(a)} for key, a in changes.answers.items()
        ]
        state = {"session": session_id, "earlier": earlier.revision, **_progress(saved, now)}
        self._begin()
        if not link.run(_SAVE_PROGRESS, state):
            return False
        self._save_pages(session_id, earlier, saved)
        link.run_each(_INSERT_CANDIDATE, new)
        link.run_each(_UPDATE_CANDIDATE, changed)
        link.run_each(_INSERT_ANSWER, answered)
        link.run_each(_LEAVE_FRONT, [owner | {"position": position} for position in changes.left_front])
        link.run_each(
            _JOIN_FRONT, [owner | {"position": p, "number": n} for p, n in changes.joined_front.items()]
        )
        self._backend.announce(link, identity.name)
        return True

    def _save_pages(self, session_id: int, earlier: Saved, saved: Saved) -> None:
        writes: dict[Statement, list[dict[str, Any]]] = {}
        for array, page, was, data in saved.pages_since(earlier):
            statement = _INSERT_PAGE if not was else _UPDATE_PAGE if data else _DELETE_PAGE
            parameters = {"session": session_id, "array": array, "page": page, "data": data}
            writes.setdefault(statement, []).append(parameters)
        for statement, pages in writes.items():
            self._link.run_each(statement, pages)

    def save_problem(self, identity: Identity) -> None:
        """This and the three below need the session's lock, and a `save` after them."""
        problem, earlier = identity.problem.to_plain(), identity.lineage.earlier_to_plain()
        columns = {"problem": json.dumps(problem), "earlier_problems": json.dumps(earlier)}
        self._link.run(_UPDATE_PROBLEM, {"session": identity.id, **columns})

    def save_keys(self, session_id: int, keys: Mapping[int, bytes]) -> None:
        common = {"session": session_id, "alias_key": None}
        self._link.run_each(_UPDATE_KEY, [common | {"candidate": n, "point_key": k} for n, k in keys.items()])

    def save_marks(self, session_id: int, numbers: Sequence[int], mark: Mark | None) -> None:
        common = {"session": session_id, "mark": mark and mark.value}
        self._link.run_each(_UPDATE_MARK, [common | {"candidate": number} for number in numbers])

    def save_revision(self, session_id: int, revision: Revision) -> None:
        columns = {"number": revision.number, "record": json.dumps(asdict(revision))}
        self._link.run(_INSERT_REVISION, {"session_id": session_id, **columns})

    def delete(self, name: str, tag: str) -> None:
        identity = self._lock_by_name(name)
        identity.check_tag(tag)
        for statement in _DELETES:
            self._link.run(statement, {"session_id": identity.id})
        self._backend.announce(self._link, name)

    def refresh_leases(self, now: float) -> None:
        """It only ever lengthens a lease, so it is safe while other replicas serve."""
        # A lease that ran out before the last write did so while a server was there to renew it.
        times = {"now": now, "since": self._link.scalar(_LAST_WRITE) or 0.0}
        for (session_id,) in self._link.rows(_WITH_SHORT_LEASES, **times):
            self._begin()
            self._link.run(_BUMP, {"session": session_id})
            self._link.run(_REFRESH, {"session": session_id, **times})
            if self.locks_rows:
                self.commit()  # so that no session stays locked while this waits for a slow one


def _progress(saved: Saved, now: float) -> dict[str, Any]:
    return {
        "revision": saved.revision,
        "update_time": now,
        "summary": json.dumps(saved.summary),
        "state": saved.header,
    }
