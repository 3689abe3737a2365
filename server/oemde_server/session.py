"""The rules of one session: leases, results, retries and warm starts.

It changes memory, and lists what it changed. `SessionCache` writes that in one transaction, or throws the
whole object away.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import partial

from oemde.errors import SessionStateError
from oemde_core import InvalidInputError, Receipt, Revision, checks, front, outcomes, revising
from oemde_core.lineage import Mark, Recorded
from oemde_core.outcomes import Outcome
from oemde_core.revising import Reviser
from oemde_core.search import Search
from oemde_core.status import SessionState
from oemde_server import limits
from oemde_server.archive import StoredHistory
from oemde_server.records import NO_OUTCOME, Answer, Ask, Entry, Given, Identity, Report, Told
from oemde_server.store import Changes, Saved, Transaction

MAX_EXPIRIES = 3


class Session:
    def __init__(
        self, identity: Identity, saved: Saved, opened: list[Entry], transaction: Transaction
    ) -> None:
        self.saved, self.paused = saved, saved.paused
        self._history = StoredHistory(identity, opened, transaction)
        self._open = self._history.open
        self.begin(transaction, 0)
        state = saved.state()
        self._stored_front = front.saved_slots(state)
        self.search = Search.restored(identity.problem, self._history, state)
        self._size_answers()

    def _size_answers(self) -> None:
        space = self.identity.problem.space
        self._ask_limit = [limits.ANSWER_BYTES // limits.candidate_bytes(space, p) for p in (False, True)]

    def begin(self, transaction: Transaction, now: float) -> None:
        """Start a call."""
        self._transaction, self._now = transaction, now
        self._history.begin(transaction)

    def end(self) -> Saved:
        """End a call that has changed something. Returns what was saved before it."""
        slots, changes = self.search.front.slots, self.changes
        if len(slots) or len(self._stored_front):
            changes.left_front, changes.joined_front = front.difference(self._stored_front, slots)
            self._stored_front = slots.copy()
        earlier, self.saved = self.saved, self.saved.next(self.search, self.paused)
        return earlier

    @property
    def identity(self) -> Identity:
        return self._history.identity

    @property
    def changes(self) -> Changes:
        return self._history.changes

    @property
    def state(self) -> SessionState:
        return SessionState.of(self.paused, self.search.stop_reason)

    def ask(self, ask: Ask) -> Answer:
        self.identity.check_tag(ask.tag)
        self.identity.check_worker(ask.tag)
        key = ask.request_id and f"ask {ask.request_id}"
        while key and (earlier := self._transaction.answer(self.identity.id, key)):
            if leases := self._not_moved_on(earlier["leases"]):
                return self._ask_again(leases, earlier["term"], ask.with_params)
            key = f"+{key}"  # all have passed to others, so it is a new ask with an answer of its own
        term = ask.lease_seconds or self.identity.lease_seconds
        entries = self._available(min(ask.count, self._ask_limit[ask.with_params]))
        for entry in entries:
            entry.attempt += 1
            entry.worker, entry.start_time = ask.worker, self._now
            self._extend(entry, term)
        if key and entries:
            self.changes.answers[key] = {"leases": [[e.number, e.attempt] for e in entries], "term": term}
        candidates = [self.identity.candidate(entry, entry.attempt, ask.with_params) for entry in entries]
        hint = "" if entries or self.paused else self.search.idle_hint
        return Answer(candidates, self.state, self.search.stop_reason, term, hint)

    def ask_next(self, ask: Ask) -> Answer:
        """After a tell, which must not be refused because a revision has outdated the asker."""
        if self.identity.has_new_terms(ask.tag or self.identity.tag):
            return Answer([], self.state, self.search.stop_reason, ask.lease_seconds)
        return self.ask(ask)

    def _not_moved_on(self, leases: list[list[int]]) -> list[list[int]]:
        """Those whose candidate has not been leased again since, or outdated by a revision."""
        entries = self._entries(number for number, _ in leases)
        lineage = self.identity.lineage
        views = lineage.views([entry.recorded() for entry in entries.values()])
        outdated = {view.record.number for view in views if lineage.is_outdated(view)}
        return [[n, attempt] for n, attempt in leases if entries[n].attempt == attempt and n not in outdated]

    def _ask_again(self, leases: list[list[int]], term: float, with_params: bool) -> Answer:
        entries = self._entries(number for number, _ in leases)
        for number, attempt in leases:
            if self._holds(entries[number], attempt):
                self._extend(entries[number], term)
        candidates = [self.identity.candidate(entries[n], attempt, with_params) for n, attempt in leases]
        return Answer(candidates, self.state, self.search.stop_reason, term)

    def _available(self, count: int) -> list[Entry]:
        """Candidates that nobody holds, then new ones. A lease expires only here, when it matters."""
        if self.state is not SessionState.RUNNING:
            return []
        if self.identity.lineage.version:
            self._withdraw_outdated()
        free = []
        for entry in [entry for entry in self._open.values() if not entry.is_leased(self._now)]:
            if entry.deadline is not None and entry.expiries + 1 >= MAX_EXPIRIES:
                reason = f"its lease ran out {MAX_EXPIRIES} times: the workers died, or did not renew it"
                self._finish(entry, outcomes.failure(reason))
                entry.abandoned = True
            else:
                free.append(entry)
        if self.search.stop_reason:
            return []
        entries = free[:count]
        for entry in entries:
            entry.expiries += entry.deadline is not None
        for number, draw in self.search.draw(count - len(entries)).items():
            self._open[number] = self.changes.new[number] = entry = Entry(number, draw)
            entries.append(entry)
        return entries

    def _withdraw_outdated(self) -> None:
        lineage = self.identity.lineage
        for view in lineage.views([e.recorded() for e in self._open.values() if not e.is_leased(self._now)]):
            if lineage.is_outdated(view):
                entry = self._open.pop(view.record.number)
                entry.mark, entry.deadline = Mark.WITHDRAWN, None
                self.changes.touch(entry)
                self.search.withdraw(entry.draw, view.x if view.fits else None)

    def tell(self, results: Sequence[Told]) -> list[Receipt]:
        numbers = [self.identity.number(told.candidate_id) for told in results]
        lineage = self.identity.lineage
        for index, (told, number) in enumerate(zip(results, numbers, strict=True)):
            if (
                isinstance(told.report.value, dict)
                and not lineage.problems[lineage.version_of(number)].objectives
            ):
                raise InvalidInputError(f"results[{index}]: {NO_OUTCOME}")
        check = lineage.outcome
        checked = [
            _outcome(f"results[{index}]", told.report, partial(check, number))
            for index, (told, number) in enumerate(zip(results, numbers, strict=True))
        ]
        entries = self._entries(numbers)
        receipts = []
        for told, number, outcome in zip(results, numbers, checked, strict=True):
            if number not in entries:
                receipts.append(Receipt.UNKNOWN)
            elif outcome is None:
                receipts.append(self._give_back(entries[number], told.attempt))
            else:
                receipts.append(self._record(entries[number], outcome, told.fail_if_miscounted))
        return receipts

    def _record(self, entry: Entry, outcome: Outcome, fail_if_miscounted: bool) -> Receipt:
        if entry.outcome is None or entry.abandoned or fail_if_miscounted:
            with checks.within(self.identity.candidate_id(entry.number)):
                outcome = outcomes.counted(outcome, self.search.tally.residuals, fail_if_miscounted)
        if entry.outcome is None:
            self._finish(entry, outcome)
        elif entry.abandoned:
            self._take(entry, outcome)
            entry.abandoned = False
        else:
            return Receipt.DUPLICATE if outcome.repeats(entry.outcome) else Receipt.SUPERSEDED
        return Receipt.ACCEPTED

    def _finish(self, entry: Entry, outcome: Outcome) -> None:
        if self._open.pop(entry.number, None) is None:
            entry.attempt = 0  # it was withdrawn, so its result comes as a known one
        self._take(entry, outcome)
        entry.sequence = self.search.tally.evaluations + self.search.tally.added

    def _take(self, entry: Entry, outcome: Outcome) -> None:
        revising.take_result(self.search, self.identity.lineage, entry.recorded(), entry.draw, outcome)
        entry.outcome, entry.mark, entry.deadline, entry.finish_time = outcome, None, None, self._now
        self.changes.touch(entry)

    def _give_back(self, entry: Entry, attempt: int) -> Receipt:
        if entry.outcome is not None or attempt not in (0, entry.attempt):
            return Receipt.SUPERSEDED
        if entry.deadline is None:
            return Receipt.DUPLICATE
        entry.deadline = None
        self.changes.touch(entry)
        return Receipt.ACCEPTED

    def renew(self, leases: Sequence[tuple[str, int]], term: float) -> tuple[list[str], list[str]]:
        """Returns the ids that are no longer wanted, and those whose lease has ended."""
        unwanted, lost = [], []
        finished = self.search.stop_reason is not None
        for candidate_id, attempt in leases:
            entry = self._open.get(self.identity.number(candidate_id))
            if entry is None or finished:
                unwanted.append(candidate_id)
            elif self._holds(entry, attempt):
                self._extend(entry, term or entry.lease_seconds)
            else:
                lost.append(candidate_id)
        return unwanted, lost

    def _holds(self, entry: Entry, attempt: int) -> bool:
        return entry.deadline is not None and attempt in (0, entry.attempt)

    def _extend(self, entry: Entry, term: float) -> None:
        entry.deadline, entry.lease_seconds = self._now + term, term
        self.changes.touch(entry)

    def add(self, points: Sequence[Given], request_id: str, tag: str) -> list[int]:
        """Returns how many points were added, queued, and left out as duplicates."""
        self.identity.check_tag(tag)
        key = request_id and f"add {request_id}"
        if key and (earlier := self._transaction.answer(self.identity.id, key)):
            return list(earlier["counts"])
        by_position = any(isinstance(given.point, list) for given in points)
        (self.identity.check_worker if by_position else self.identity.check_terms)(tag)
        problem, tally = self.identity.problem, self.search.tally
        reports = [given.report.with_objectives(problem) for given in points]
        checked = [_outcome(f"points[{i}]", report, problem.outcome) for i, report in enumerate(reports)]
        scored, count = [], tally.residuals
        for index, (given, outcome) in enumerate(zip(points, checked, strict=True)):
            with checks.within(f"points[{index}]"):
                if outcome and outcome.residuals is not None:
                    outcomes.counted(outcome, count)
                    count = len(outcome.residuals)
                scored.append((problem.point(given.point), problem.score(outcome) if outcome else None))
        first = tally.evaluations + tally.added + 1
        entered, queued = self.search.add(scored)
        for sequence, (position, (number, draw)) in enumerate(entered.items(), first):
            self.changes.new[number] = Entry(
                number, draw, outcome=checked[position], sequence=sequence, finish_time=self._now
            )
        counts = [len(entered), queued, len(points) - len(entered) - queued]
        if key:
            self.changes.answers[key] = {"counts": counts}
        self.changes.forced = True
        return counts

    def update(self, paused: bool | None, max_evaluations: int | None, tag: str) -> None:
        self.identity.check_tag(tag)
        tally = self.search.tally
        if max_evaluations is not None:
            if checks.whole("max_evaluations", max_evaluations, low=1) < tally.issued:
                raise SessionStateError(
                    f"max_evaluations cannot be {max_evaluations}: {tally.issued} are handed out already"
                )
            tally.max_evaluations = max_evaluations
        if paused is not None:
            self.paused = paused
            if not paused:
                tally.start_afresh()
        self.changes.forced = True

    def revise(self, change: Callable[[Reviser], Revision], request_id: str, tag: str) -> Revision:
        """Change the problem, or which results count. The transaction must hold the session's lock."""
        self.identity.check_tag(tag)
        key = request_id and f"revise {request_id}"
        if key and (earlier := self._transaction.answer(self.identity.id, key)):
            return Revision.from_plain(earlier)
        revision = change(Reviser(self.search, self._history, self._now))
        if revision.changes:
            self._transaction.save_revision(self.identity.id, revision)
            self._size_answers()
        if key:
            self.changes.answers[key] = asdict(revision)
        self.changes.forced = True
        return revision

    def records(self, candidate_ids: Sequence[str]) -> list[Recorded]:
        numbers = [self.identity.number(candidate_id) for candidate_id in candidate_ids]
        entries = self._entries(numbers)
        for candidate_id, number in zip(candidate_ids, numbers, strict=True):
            if number not in entries:
                raise InvalidInputError(
                    f"the session {self.identity.name!r} has no candidate {checks.shown(candidate_id)}; "
                    f"its ids are like {self.identity.candidate_id(1)!r}"
                )
        return [entries[number].recorded() for number in numbers]

    def _entries(self, numbers: Iterable[int]) -> dict[int, Entry]:
        return self._history.entries(list(numbers))


def _outcome(place: str, report: Report, check: Callable[..., Outcome]) -> Outcome | None:
    with checks.within(place):
        if report.failure is not None:
            return outcomes.failure(report.failure, report.metrics)
        return None if report.value is None else check(report.value, report.metrics, report.columns)
