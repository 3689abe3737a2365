"""The calls that only read the store. They take no session's lock, and load no search."""

from collections.abc import Callable, Iterator, Sequence

from oemde.errors import (
    SessionStateError,
)
from oemde_core import Evaluation, InvalidInputError, Revision, checks
from oemde_core.status import Status
from oemde_server import limits
from oemde_server.store import Reader, Store


class Queries:
    def __init__(self, store: Store, clock: Callable[[], float] | None) -> None:
        self._store, self._clock = store, clock

    def _now(self, reader: Reader) -> float:
        return self._clock() if self._clock else reader.now()

    def status(self, name: str) -> Status:
        with self._store.reader() as reader:
            return reader.status(name, self._now(reader))

    def parameter_names(self, name: str) -> Sequence[str]:
        with self._store.reader() as reader:
            return reader.identity(name).problem.space.names

    def statuses(self, after: int = 0) -> Iterator[tuple[int, Status]]:
        """The sessions after a position, oldest first, each with its position."""
        while True:
            with self._store.reader() as reader:
                page = reader.statuses(after, 20, self._now(reader))
            if not page:
                return
            yield from page
            after = page[-1][0]

    def evaluations(
        self,
        name: str,
        after: int = 0,
        *,
        unfinished: bool = False,
        with_params: bool = False,
        with_vectors: bool = False,
        tag: str = "",
    ) -> Iterator[tuple[int, Evaluation]]:
        """The history after a position, each evaluation with its position. Read as it is needed."""
        with self._store.reader() as reader:
            identity = reader.identity(name)
        identity.check_terms(tag)
        tag = identity.terms_tag
        count = min(limits.ANSWER_BYTES // (16 * len(identity.problem.space)), 251)
        while True:
            with self._store.reader() as reader:
                page = reader.history(identity.id, after, count, unfinished)
                now = self._now(reader)
                identity = reader.identity(name)  # after the page, which may have points of a revision
            identity.check_tag(tag)
            identity.check_terms(tag)
            evaluations = identity.evaluations([entry for _, entry in page], now, with_params)
            for (position, entry), evaluation in zip(page, evaluations, strict=True):
                if with_vectors:
                    self._read_vectors(identity.id, entry.number, evaluation)
                yield position, evaluation
            if len(page) < count:
                return
            after = page[-1][0]

    def front(
        self, name: str, after: int = 0, *, with_params: bool = False, tag: str = ""
    ) -> Iterator[tuple[int, Evaluation]]:
        """The members after a position, each with its position. They are of one moment, up to a full page."""
        with self._store.reader() as reader:
            identity = reader.identity(name)
        identity.check_terms(tag)
        if not identity.problem.objectives:
            raise SessionStateError(f"the session {name!r} has one objective, so it has a best and no front")
        tag = identity.terms_tag
        count = min(limits.ANSWER_BYTES // (8 * len(identity.problem.space)), limits.MAX_PAGE_SIZE) + 1
        while True:
            with self._store.reader() as reader:
                page, now = reader.front(identity.id, after, count), self._now(reader)
                identity = reader.identity(name)  # after the page, which may have points of a revision
            identity.check_tag(tag)
            identity.check_terms(tag)
            members = identity.evaluations([entry for _, entry in page], now, with_params)
            yield from zip((position for position, _ in page), members, strict=True)
            if len(page) < count:
                return
            after = page[-1][0]

    def evaluation(self, name: str, candidate_id: str) -> Evaluation | None:
        """One evaluation, with its vectors. With no id it is the best, if there is one."""
        if not candidate_id:
            best = self.status(name).best
            return best and self.evaluation(name, best.id)
        with self._store.reader() as reader:
            identity = reader.identity(name)
            number = identity.number(candidate_id)
            entries, now = reader.entries(identity.id, [number]), self._now(reader)
        if not entries:
            raise InvalidInputError(f"the session {name!r} has no candidate {checks.shown(candidate_id)}")
        (evaluation,) = identity.evaluations(entries, now, with_params=True)
        self._read_vectors(identity.id, number, evaluation)
        return evaluation

    def _read_vectors(self, session_id: int, number: int, evaluation: Evaluation) -> None:
        if evaluation.value is not None and evaluation.residuals is None:  # else a revision gave them anew
            with self._store.reader() as reader:
                evaluation.residuals, columns = reader.vectors(session_id, number)
            evaluation.columns = dict(columns or {})

    def revisions(self, name: str, after: int = 0) -> Iterator[tuple[int, Revision]]:
        """Those after a number, oldest first, each with its number."""
        while True:
            with self._store.reader() as reader:
                page = reader.revisions(reader.identity(name).id, after, 20)
            if not page:
                return
            yield from ((revision.number, revision) for revision in page)
            after = page[-1].number
