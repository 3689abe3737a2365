"""The ask/tell optimizer, in your own process."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from oemde_core import changes, checks, first_release, objectives, outcomes, revising
from oemde_core.checks import InvalidInputError
from oemde_core.fits import Fit
from oemde_core.history import History
from oemde_core.lineage import Lineage, Mark, Recorded
from oemde_core.outcomes import Outcome, Told
from oemde_core.parameters import SpaceLike
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.records import Candidate, Evaluation, Receipt, Recommendation, Revision, StopReason
from oemde_core.revising import Reviser
from oemde_core.search import DEFAULT_FAILURE_LIMIT, Search, check_version
from oemde_core.state import State, from_json, to_json


class Optimizer:
    """Ask for candidates, evaluate them however you like, and tell the results in any order.

    `space` is a list of (min, max) pairs or parameters, or a dict of them by name. The `options` are the
    fields of `Problem` (`goal`, `target`, `objectives`, `constraints`, `algorithm`, `seed`, `noisy`) and the
    algorithm's settings. A whole `Problem` may stand in place of `space` and `options`.

    The search ends at `max_evaluations`, at a feasible value as good as `target`, after
    `max_consecutive_failures` (0: never), or after `patience` evaluations with no gain, or when a discrete
    space is used up. Unless `noisy`, no point is asked for twice.
    """

    def __init__(
        self,
        space: SpaceLike | Problem,
        max_evaluations: int,
        *,
        max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
        **options: Unpack[ProblemOptions],
    ) -> None:
        problem = Problem.of(space, options).resolved()
        self._history = History(Lineage([problem]))
        self._search = Search(problem, self._history, max_evaluations, max_consecutive_failures)
        self._returned: list[int] = []
        self._revisions: list[Revision] = []

    @property
    def _problem(self) -> Problem:
        return self._search.problem

    @property
    def done(self) -> bool:
        """Whether the search has finished."""
        return self._search.stop_reason is not None

    @property
    def stop_reason(self) -> StopReason | None:
        """Why the search has finished, or None."""
        return self._search.stop_reason

    @property
    def seed(self) -> int | None:
        """The seed in use, drawn if none was given."""
        return self._problem.seed

    @property
    def evaluated(self) -> int:
        """The budget spent, failures included."""
        return self._search.tally.evaluations

    @property
    def failed(self) -> int:
        """How many evaluations gave no value."""
        return self._search.tally.failed

    @property
    def max_evaluations(self) -> int:
        """The budget. Raise it to carry on."""
        return self._search.tally.max_evaluations

    @max_evaluations.setter
    def max_evaluations(self, budget: int) -> None:
        tally = self._search.tally
        tally.max_evaluations = checks.whole("max_evaluations", budget, low=max(tally.issued, 1))

    @property
    def batch_size(self) -> int:
        """The most candidates that a lone worker can ask for at once, with no loss to the search."""
        return self._search.batch_size

    @property
    def pending(self) -> list[Candidate]:
        """The candidates that were asked for and not yet told."""
        held = (n for n in self._history.open if n not in self._returned and n not in self._history.marks)
        return [self._candidate(number) for number in held]

    @property
    def best(self) -> Evaluation | None:
        """None until there is a finite value. Infeasible only while no result is feasible."""
        number = self._search.tally.best
        return None if number is None else next(self._history.evaluations([number]))

    @property
    def front(self) -> list[Evaluation]:
        """With `objectives`, the feasible results within their thresholds that no other dominates.

        They come best first by the first objective, and each has every objective in its `metrics`.
        """
        members = self._history.evaluations(self._search.front.numbers())
        return objectives.in_order(self._problem.objectives, members)

    def evaluations(self) -> list[Evaluation]:
        """The results in the order of finishing, but for the oldest once their points take over 128 MB."""
        return list(self._history.evaluations(list(self._history.records)))

    @property
    def recommended(self) -> Recommendation | None:
        """With `noisy` and `oemde-plus`, the point with the best estimated mean. Otherwise None."""
        return self._search.recommended

    @property
    def fit(self) -> Fit | None:
        """With the goal "least_squares" and `oemde-plus`, the standard errors at the best point, or None."""
        return self._search.fit

    def ask(self, count: int = 1) -> list[Candidate]:
        """Up to `count` candidates. The list is empty if the search is done, or waits on results."""
        count = checks.whole("count", count, low=1)
        if self._revisions:
            self._withdraw_outdated()
        again = [] if not self._returned or self.done else self._returned[:count]
        del self._returned[: len(again)]
        drawn = self._search.draw(count - len(again))
        for number, draw in drawn.items():
            self._history.enter(number, draw)
        return [self._candidate(number) for number in (*again, *drawn)]

    def _withdraw_outdated(self) -> None:
        history = self._history
        for view in history.lineage.views([history.recorded(number) for number in self._returned]):
            if history.lineage.is_outdated(view):
                number = view.record.number
                self._returned.remove(number)
                history.set_marks([number], Mark.WITHDRAWN)
                self._search.withdraw(history.open[number], view.x if view.fits else None)

    def tell(self, candidate_id: str, value: Told, metrics: Mapping[str, float] | None = None) -> Receipt:
        """Report the result of the candidate `candidate_id`, and return what became of it.

        `value` is a number, a fit's residuals, or a dict of objectives. NaN and the infinities are failures.
        `metrics` has other numbers by name, and must have one for each constraint.
        Raises `InvalidInputError` for an unknown id, a missing metric, or another number of residuals than
        earlier results have.
        """
        outcome = self._history.lineage.outcome(self._number(candidate_id), value, metrics)
        return self._record(candidate_id, outcome)

    def fail(
        self, candidate_id: str, reason: str = "", metrics: Mapping[str, float] | None = None
    ) -> Receipt:
        """Report that `candidate_id` gave no value, with the `reason` and any `metrics` that were read.

        A failure costs budget, and ranks below every value. The receipt and the errors are as for `tell`.
        """
        return self._record(candidate_id, outcomes.failure(reason, metrics))

    def give_back(self, candidate_id: str) -> Receipt:
        """Hand `candidate_id` back unevaluated, for the next ask. The receipt is as for `tell`."""
        number = self._number(candidate_id)
        if number not in self._history.open:
            return Receipt.SUPERSEDED
        if number in self._returned or number in self._history.marks:
            return Receipt.DUPLICATE
        self._returned.append(number)
        return Receipt.ACCEPTED

    def add(
        self,
        point: Mapping[str, Any] | ArrayLike,
        value: Told | None = None,
        metrics: Mapping[str, float] | None = None,
    ) -> bool:
        """Warm start: record a known `value` and `metrics` at `point`, at no cost to the budget.

        `point` has the parameters by name or in order. With no value, it is queued to be tried first.
        Returns False if the point is known already; one that has only failed is taken again.
        Raises `InvalidInputError` for a point that is outside the space or breaks a parameter constraint.
        """
        x = self._problem.point(point)
        if value is None:
            return self._search.add([(x, None)])[1] > 0
        outcome = outcomes.counted(self._problem.outcome(value, metrics), self._search.tally.residuals)
        entered, _ = self._search.add([(x, self._problem.score(outcome))])
        for number, draw in entered.values():
            self._history.enter(number, draw)
            self._history.finish(number, outcome, True, self._search.is_answer)
        return bool(entered)

    def revise(self, space: SpaceLike | Problem | None = None, **options: Unpack[ProblemOptions]) -> Revision:
        """Change the problem, and go on from the results that still fit it. Nothing is deleted.

        `space` and each of the `options` replace today's, and what is left out stays. A whole `Problem`
        may stand in their place. A new parameter's `start` is the value that earlier runs had.
        Returns what changed, and how many results count. Raises `InvalidInputError`, and changes nothing,
        if the history cannot support the change.
        """
        return self._log(self._reviser().revise(changes.asked_problem(self._problem, space, options)))

    def retry(self, candidate_ids: Iterable[str] = (), *, failed: bool = False) -> Revision:
        """Queue the points of `candidate_ids`, and with `failed` of every failure, to be asked for again.

        The old results stay on record and no longer count. The budget grows if it has no room.
        Returns what changed. Raises `InvalidInputError` for an id that has no result, or does not fit.
        """
        return self._log(self._reviser().retry(self._recorded(candidate_ids), checks.flag("failed", failed)))

    def discard(self, candidate_ids: Iterable[str], *, undo: bool = False) -> Revision:
        """Take the results of `candidate_ids` out of the best and the search; with `undo`, put them back.

        They stay on record. Returns what changed. Raises `InvalidInputError` for an id that has no result.
        """
        return self._log(self._reviser().discard(self._recorded(candidate_ids), checks.flag("undo", undo)))

    def revisions(self) -> list[Revision]:
        """Each `revise`, `retry` and `discard` that changed something, oldest first."""
        return list(self._revisions)

    def _reviser(self) -> Reviser:
        return Reviser(self._search, self._history)

    def _recorded(self, candidate_ids: Iterable[str]) -> list[Recorded]:
        return [self._history.recorded(self._number(each)) for each in revising.checked_ids(candidate_ids)]

    def _log(self, revision: Revision) -> Revision:
        if revision.changes:
            self._revisions.append(revision)
        return revision

    def _candidate(self, number: int) -> Candidate:
        x, _, proposal, _ = self._history.open[number]
        x, params = self._history.lineage.point(number, x)
        return Candidate(str(number), x.copy(), params, proposal.kind, proposal.generation, proposal.move)

    def _number(self, candidate_id: str) -> int:
        number = int(candidate_id) if isinstance(candidate_id, str) and candidate_id.isdecimal() else 0
        if number not in self._history.open and number not in self._history.records:
            raise InvalidInputError(f"there is no candidate with the id {checks.shown(candidate_id)}")
        return number

    def _record(self, candidate_id: str, outcome: Outcome) -> Receipt:
        history, number = self._history, self._number(candidate_id)
        record = history.recorded(number)
        if record.outcome:
            return Receipt.DUPLICATE if outcome.repeats(record.outcome) else Receipt.SUPERSEDED
        outcomes.counted(outcome, self._search.tally.residuals)
        if number in self._returned:
            self._returned.remove(number)
        revising.take_result(self._search, history.lineage, record, history.open[number], outcome)
        history.finish(number, outcome, record.mark is Mark.WITHDRAWN, self._search.is_answer)
        return Receipt.ACCEPTED

    def state(self) -> State:
        """Everything, the random generator and pending candidates too, as data that JSON can hold."""
        state: State = to_json(
            {
                "problem": self._problem.to_plain(),
                "search": self._search.state(),
                **self._history.state(),
                "returned": self._returned,
                "earlier_problems": self._history.lineage.earlier_to_plain(),
                "revisions": [asdict(each) | {"action": each.action.value} for each in self._revisions],
            }
        )
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """An optimizer that goes on from a saved `state` exactly as the saved one would have.

        If a later release has changed the algorithm, its search starts again from the saved results.
        Raises `InvalidInputError` if it is not what `state()` returned, or is from a newer release.
        """
        self = cls.__new__(cls)
        try:
            self._restore(from_json(state))
        except (KeyError, TypeError) as error:
            raise InvalidInputError(f"this is not what Optimizer.state() returned ({error!r})") from error
        return self

    def _restore(self, state: State) -> None:
        lineage = Lineage.from_plain(state["problem"], state.get("earlier_problems", ()))
        check_version(lineage.problem, state["search"])
        if state["search"]["version"] == 1:
            state = first_release.with_points(state, lineage.problem)
        self._history = History(lineage)
        self._history.restore(state)
        self._search = Search.restored(lineage.problem, self._history, state["search"])
        self._returned = state["returned"]
        self._revisions = [Revision.from_plain(plain) for plain in state.get("revisions", ())]

    def __getstate__(self) -> State:
        """A pickle holds the state, and none of the inner classes, which a later release may change."""
        own = ("_history", "_search", "_returned", "_revisions")
        return self.state() | {"attributes": {name: v for name, v in vars(self).items() if name not in own}}

    def __setstate__(self, state: State) -> None:
        if "_search" in state:
            self._restore(first_release.state_from_pickle(state))
        else:
            vars(self).update(state.pop("attributes"))  # a subclass's
            self._restore(from_json(state))


first_release.provide_pickled_classes()
