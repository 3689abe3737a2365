"""Revising a problem, and retrying and discarding results, for a local optimizer and a server alike.

Each checks before it changes anything, and ends in the one rebuild of the search from the history.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from oemde_core import changes, checks, outcomes
from oemde_core.arrays import Vector
from oemde_core.checks import InvalidInputError
from oemde_core.draws import Draw, point_key
from oemde_core.lineage import Lineage, Mark, Recorded, View
from oemde_core.outcomes import Outcome
from oemde_core.point_map import PointMap, by_name
from oemde_core.problem import Problem
from oemde_core.records import Revision, RevisionAction
from oemde_core.search import Search
from oemde_core.vectors import Vectors

# A change to these alone leaves the search as it is, unless a worker's terms change with it.
_OUTSIDE_THE_SEARCH = {"target", "patience", "definitions"}
_MAX_IDS = 10_000  # in the record of a revision
_MAX_DISTINCT = 2**16  # points counted towards a space's size; past that, a sweep finds it used up


class Archive(Protocol):
    """A session's records, wherever they are kept."""

    @property
    def lineage(self) -> Lineage: ...

    def set_lineage(self, lineage: Lineage) -> None: ...

    def pages(self, unfinished: bool = False) -> Iterable[Sequence[Recorded]]:
        """The finished records in the order of finishing, or the others, a bounded number at a time."""

    def set_keys(self, keys: Mapping[int, bytes]) -> None:
        """Index these records under new keys, with no alias."""

    def set_marks(self, numbers: Sequence[int], mark: Mark | None) -> None: ...

    def vectors(self, number: int) -> Vectors: ...

    def candidate_id(self, number: int) -> str: ...


class Reviser:
    """`now` is the time to record, where there is a clock. A call that changes nothing has no `changes`."""

    def __init__(self, search: Search, archive: Archive, now: float | None = None) -> None:
        self._search, self._archive, self._now = search, archive, now

    def revise(self, asked: Problem) -> Revision:
        search, earlier = self._search, self._archive.lineage
        was, problem = earlier.problem, changes.resolved(earlier.problem, asked)
        if not (places := changes.changed_places(was, problem)):
            return self._record(RevisionAction.REVISE, [])
        lineage = earlier.revised(problem, search.tally.entered)
        has_new_terms = lineage.terms_version == lineage.version
        lines = changes.described(was, problem, places)
        if has_new_terms:
            self._check_support(lineage)
        if problem.objectives and not was.objectives and self._values_get_a_name(lineage):
            lines.append(f"the value of each earlier result is now its {next(iter(problem.objectives))!r}")
        if (
            _OUTSIDE_THE_SEARCH.issuperset(places)
            and not has_new_terms
            and _stretches(was) == _stretches(problem)
        ):
            self._archive.set_lineage(lineage)
            search.problem = problem
        else:
            planned = self._still_planned(lineage)
            self._archive.set_lineage(lineage)
            distinct, owed = self._index_again(lineage)
            queued = set(map(point_key, planned))
            search.revise(problem, [x for key, x in owed.items() if key not in queued] + planned, distinct)
            search.tally.start_afresh()  # the failures may have been the old problem's
        return self._record(RevisionAction.REVISE, lines)

    def _views(self, lineage: Lineage) -> Iterator[list[View]]:
        return map(lineage.views, chain(self._archive.pages(), self._archive.pages(unfinished=True)))

    def _check_support(self, lineage: Lineage) -> None:
        lack, is_supported = "", False
        for view in chain.from_iterable(self._views(lineage)):
            if view.record.mark or view.failed:
                continue
            if view.misfit and view.misfit.is_unknown:
                raise InvalidInputError(
                    f"the history cannot support this revision: {view.misfit.reason} in earlier runs. "
                    "Give it that value as its start"
                )
            lack = lack or view.lack
            is_supported |= view.fits and view.outcome is not None
        if lack and not is_supported:
            raise InvalidInputError(
                f"no result can support this revision: {lack}. Leave that change out, or start a new session"
            )

    def _values_get_a_name(self, lineage: Lineage) -> bool:
        """Whether the earlier values become the first objective. Refuses to mix two quantities in it."""
        name = next(iter(lineage.problem.objectives))
        by_value = by_metric = 0
        for view in chain.from_iterable(map(lineage.views, self._archive.pages())):
            told = view.record.outcome
            if told and view.outcome and told.value is not None and name in view.outcome.metrics:
                is_the_value = view.outcome.metrics[name] == told.value
                by_value += is_the_value and name not in told.metrics
                by_metric += not is_the_value and name in told.metrics
        if by_value and by_metric:
            raise InvalidInputError(
                f"only some results have the metric {name!r}, so it cannot be the first objective: the "
                f"value of the other {by_value:,} would be taken for it. Put first a new name for the value, "
                "or a metric that all have"
            )
        return by_value > 0

    def _still_planned(self, lineage: Lineage) -> list[Vector]:
        """The queued points that fit, after the start if that was moved or nothing has run."""
        was, problem = lineage.problems[-2:]
        queued = list(self._search.planned)
        if was.space.has_start:
            old_start = was.start()
            queued = [x for x in queued if (x != old_start).any() or self._search.tally.issued]
        before, after = by_name(was.space), by_name(problem.space)
        moved = any(
            after[name].start not in (None, before[name].start) for name in before.keys() & after.keys()
        )
        starts = (
            [problem.start()] if problem.space.has_start and (moved or not self._search.tally.issued) else []
        )
        if not queued:
            return starts
        xs, misfits = PointMap([was, problem]).apply(np.array(queued))
        return starts + [x for x, misfit in zip(xs, misfits, strict=True) if not misfit]

    def _index_again(self, lineage: Lineage) -> tuple[int, dict[bytes, Vector]]:
        """Index each point as today's problem states it.

        Returns a lower bound on the distinct ones, and by key those that were retried but not drawn again.
        It counts the failures again too, since a changed formula can make or mend one.
        """
        distinct: set[bytes] = set()
        owed: dict[bytes, Vector] = {}
        tally = self._search.tally
        tally.failed = 0
        for views in self._views(lineage):
            tally.failed += sum(view.failed and not view.record.added for view in views)
            moved = {}
            for view in views:
                if view.misfit:
                    continue
                key = view.record.key if view.x is None else point_key(view.x)
                if key != view.record.key:
                    moved[view.record.number] = key
                if view.fits and view.record.mark is not Mark.WITHDRAWN and len(distinct) < _MAX_DISTINCT:
                    distinct.add(key)
                if view.record.mark is Mark.RETRIED and view.x is not None:
                    owed[key] = view.x
                elif view.record.mark is not Mark.WITHDRAWN:
                    owed.pop(key, None)
            self._archive.set_keys(moved)
        return len(distinct), owed

    def retry(self, records: Sequence[Recorded], failed: bool) -> Revision:
        """Queue the points of these finished records, and with `failed` of every failure that counts."""
        lineage = self._archive.lineage
        chosen = {view.record.number: view for view in lineage.views(self._finished(records))}
        for number, view in chosen.items():
            if view.misfit or view.x is None:
                reason = view.misfit.reason if view.misfit else "its point is no longer kept"
                raise InvalidInputError(f"{self._archive.candidate_id(number)} cannot be retried: {reason}")
        for page in self._archive.pages() if failed else ():
            chosen.update((v.record.number, v) for v in lineage.views(page) if v.counts and v.failed)
        points = {n: v.x for n, v in chosen.items() if v.record.mark is not Mark.RETRIED and v.x is not None}
        if not points:
            return self._record(RevisionAction.RETRY, [])
        self._mark(list(points), Mark.RETRIED)
        tally = self._search.tally
        budget, queued = tally.max_evaluations, self._search.retry(list(points.values()))
        lines = [f"{_counted(queued, 'point')} queued to be evaluated again"]
        if queued < len(points):
            lines.append(f"{_counted(len(points) - queued, 'point')} already queued, open or evaluated again")
        if tally.max_evaluations > budget:
            lines.append(f"max_evaluations: {budget} becomes {tally.max_evaluations}, to make room")
        return self._record(RevisionAction.RETRY, lines, list(points))

    def discard(self, records: Sequence[Recorded], undo: bool) -> Revision:
        """Take these finished records out of the search; or with `undo`, clear their marks."""
        action, mark = (RevisionAction.RESTORE, None) if undo else (RevisionAction.DISCARD, Mark.DISCARDED)
        numbers = list(dict.fromkeys(r.number for r in self._finished(records) if r.mark is not mark))
        if not numbers:
            return self._record(action, [])
        if undo and self._search.problem.is_fit:
            self._check_counts([r for r in records if r.mark])
        self._mark(numbers, mark)
        line = f"{_counted(len(numbers), 'result')} {'restored' if undo else 'discarded'}"
        return self._record(action, [line], numbers)

    def _check_counts(self, records: Sequence[Recorded]) -> None:
        """Sums of different numbers of residuals do not compare, so such results cannot count together."""
        count = self._search.tally.residuals
        for view in self._archive.lineage.views(records):
            if not view.fits or view.outcome is None or view.failed:
                continue
            number, outcome = view.record.number, view.outcome
            if outcome.residuals is None:
                outcome = outcome._replace(residuals=self._archive.vectors(number).residuals)
            with checks.within(f"{self._archive.candidate_id(number)} cannot be restored"):
                outcomes.counted(outcome, count)
            count = count if outcome.residuals is None else len(outcome.residuals)

    def _finished(self, records: Sequence[Recorded]) -> Sequence[Recorded]:
        for record in records:
            if record.outcome is None:
                raise InvalidInputError(f"{self._archive.candidate_id(record.number)} has no result yet")
        return records

    def _mark(self, numbers: Sequence[int], mark: Mark | None) -> None:
        self._archive.set_marks(numbers, mark)
        self._search.rebuild()

    def _record(self, action: RevisionAction, lines: list[str], numbers: Sequence[int] = ()) -> Revision:
        tally = self._search.tally
        if lines:
            tally.revisions += 1
        results = tally.evaluations + tally.added
        return Revision(
            number=tally.revisions,
            time=self._now,
            action=action,
            changes=lines,
            ids=[self._archive.candidate_id(number) for number in numbers[:_MAX_IDS]],
            results=results,
            counted=results - tally.excluded,
        )


def _stretches(problem: Problem) -> object:
    """A search cannot go on with another number of excesses."""
    return problem.stretches and problem.stretches.counts


def checked_ids(candidate_ids: Iterable[str] | str) -> list[str]:
    """One id or several, as a caller gives them."""
    if not isinstance(candidate_ids, Iterable):
        raise InvalidInputError(f"expected ids of candidates, as text, got {checks.shown(candidate_ids)}")
    ids = [candidate_ids] if isinstance(candidate_ids, str) else candidate_ids
    return [checks.label("a candidate's id", candidate_id) for candidate_id in ids]


def take_result(search: Search, lineage: Lineage, record: Recorded, draw: Draw, outcome: Outcome) -> None:
    """Give the search a result for a candidate that is open or withdrawn, or that failed for want of one."""
    view = lineage.view(Recorded(record.number, draw.x, outcome))
    score = lineage.problem.score(view.outcome or outcome) if view.fits else None
    if view.x is not draw.x and view.x is not None:
        draw = draw._replace(x=view.x)
    if record.mark is Mark.WITHDRAWN:
        search.take_withdrawn(record.number, draw, score)
    elif record.outcome:
        search.amend(record.number, draw, score, view.failed, lineage.view(record).counts)
    else:
        search.record(record.number, draw, score, view.failed)


def _counted(count: int, noun: str) -> str:
    return f"1 {noun} is" if count == 1 else f"{count:,} {noun}s are"
