"""The ask/tell optimizer, in your own process."""

from collections.abc import Mapping
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from oemde_core import checks, first_release, outcomes
from oemde_core.algorithms.base import Proposal
from oemde_core.checks import InvalidInputError
from oemde_core.draws import Draw, point_key
from oemde_core.history import History
from oemde_core.outcomes import Outcome
from oemde_core.parameters import SpaceLike
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.records import Candidate, Evaluation, EvaluationState, Receipt, StopReason
from oemde_core.search import DEFAULT_FAILURE_LIMIT, Search, check_version
from oemde_core.state import State, from_json, to_json


class Optimizer:
    """Ask for candidates, evaluate them however you like, and tell the results in any order.

    `space` is a list of (min, max) pairs or parameters, or a dict of them by name. The `options` are the
    fields of `Problem` (`goal`, `target`, `constraints`, `algorithm`, `seed`, `noisy`) and the algorithm's
    settings. A whole `Problem` may stand in place of `space` and `options`.

    The search ends at `max_evaluations`, at a feasible value as good as `target`, after
    `max_consecutive_failures` (0: never), or when a discrete space is used up. Unless `noisy`, no point is
    asked for twice.
    """

    def __init__(
        self,
        space: SpaceLike | Problem,
        max_evaluations: int,
        *,
        max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
        **options: Unpack[ProblemOptions],
    ) -> None:
        self._problem = Problem.of(space, options).resolved()
        self._history = History(self._problem)
        self._search = Search(self._problem, self._history, max_evaluations, max_consecutive_failures)
        self._open: dict[int, Draw] = {}
        self._returned: list[int] = []

    @property
    def done(self) -> bool:
        return self._search.stop_reason is not None

    @property
    def stop_reason(self) -> StopReason | None:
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
        return [self._candidate(number) for number in self._open if number not in self._returned]

    @property
    def best(self) -> Evaluation | None:
        """None until there is a finite value. Infeasible only while no result is feasible."""
        number = self._search.tally.best
        if number is None:
            return None
        record = self._history.records[number]
        x, outcome = record.x, record.outcome
        assert x is not None  # the history never forgets the best
        return Evaluation(
            str(number),
            x.copy(),
            self._problem.space.params(x),
            record.kind,
            record.generation,
            record.move,
            attempt=int(not record.added),
            state=EvaluationState.COMPLETED,
            value=outcome.value,
            metrics=dict(outcome.metrics),
            feasible=self._problem.score(outcome).violation == 0,
            added=record.added,
        )

    def ask(self, count: int = 1) -> list[Candidate]:
        """Up to `count` candidates. The list is empty if the search is done, or waits on results."""
        count = checks.whole("count", count, low=1)
        again = [] if not self._returned or self.done else self._returned[:count]
        del self._returned[: len(again)]
        drawn = self._search.draw(count - len(again))
        for number, draw in drawn.items():
            self._history.enter(number, draw)
        self._open.update(drawn)
        return [self._candidate(number) for number in (*again, *drawn)]

    def tell(self, candidate_id: str, value: float, metrics: Mapping[str, float] | None = None) -> Receipt:
        """Report a value, with the constrained metrics. NaN and the infinities are failures."""
        return self._record(candidate_id, self._problem.outcome(value, metrics))

    def fail(
        self, candidate_id: str, reason: str = "", metrics: Mapping[str, float] | None = None
    ) -> Receipt:
        """Report that an evaluation gave no value. It costs budget, and ranks below every value."""
        return self._record(candidate_id, outcomes.failure(reason, metrics))

    def give_back(self, candidate_id: str) -> Receipt:
        """Return a candidate unevaluated. The next ask gets it."""
        number = self._number(candidate_id)
        if number not in self._open:
            return Receipt.SUPERSEDED
        if number in self._returned:
            return Receipt.DUPLICATE
        self._returned.append(number)
        return Receipt.ACCEPTED

    def add(
        self,
        point: Mapping[str, Any] | ArrayLike,
        value: float | None = None,
        metrics: Mapping[str, float] | None = None,
    ) -> bool:
        """Warm start: a point with a known value, at no cost, or, with none, a point to try first.

        False if the search has the point already.
        """
        x = self._problem.point(point)
        if value is None:
            return self._search.add([(x, None)])[1] > 0
        outcome = self._problem.outcome(value, metrics)
        entered, _ = self._search.add([(x, self._problem.score(outcome))])
        for number, draw in entered.values():
            self._history.enter(number, draw)
            self._history.finish(number, draw, outcome, True, self._search.tally.best)
        return bool(entered)

    def _candidate(self, number: int) -> Candidate:
        x, _, proposal, _ = self._open[number]
        params = self._problem.space.params(x)
        return Candidate(str(number), x.copy(), params, proposal.kind, proposal.generation, proposal.move)

    def _number(self, candidate_id: str) -> int:
        number = int(candidate_id) if isinstance(candidate_id, str) and candidate_id.isdecimal() else 0
        if number not in self._open and number not in self._history.records:
            raise InvalidInputError(f"there is no candidate with the id {checks.shown(candidate_id)}")
        return number

    def _record(self, candidate_id: str, outcome: Outcome) -> Receipt:
        number = self._number(candidate_id)
        draw = self._open.pop(number, None)
        if draw is None:
            return (
                Receipt.DUPLICATE
                if outcome.repeats(self._history.records[number].outcome)
                else Receipt.SUPERSEDED
            )
        if number in self._returned:
            self._returned.remove(number)
        self._search.record(number, draw, self._problem.score(outcome))
        self._history.finish(number, draw, outcome, False, self._search.tally.best)
        return Receipt.ACCEPTED

    def state(self) -> State:
        """Everything, the random generator and pending candidates too, as data that JSON can hold."""
        state: State = to_json(
            {
                "problem": self._problem.to_plain(),
                "search": self._search.state(),
                **self._history.state(),
                "open": [[number, _save(draw)] for number, draw in self._open.items()],
                "returned": self._returned,
            }
        )
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """An optimizer that goes on exactly as the saved one would have.

        If a later release has changed the algorithm, its search starts again from the saved results.
        """
        self = cls.__new__(cls)
        try:
            self._restore(from_json(state))
        except (KeyError, TypeError) as error:
            raise InvalidInputError(f"this is not what Optimizer.state() returned ({error!r})") from error
        return self

    def _restore(self, state: State) -> None:
        self._problem = Problem.from_plain(state["problem"])
        check_version(self._problem, state["search"])
        if state["search"]["version"] == 1:
            state = first_release.with_points(state, self._problem)
        self._history = History(self._problem)
        self._history.restore(state)
        self._search = Search.restored(self._problem, self._history, state["search"])
        self._open = {number: _load(draw) for number, draw in state["open"]}
        self._returned = state["returned"]

    def __getstate__(self) -> State:
        """A pickle holds the state, and none of the inner classes, which a later release may change."""
        own = ("_problem", "_history", "_search", "_open", "_returned")
        return self.state() | {"attributes": {name: v for name, v in vars(self).items() if name not in own}}

    def __setstate__(self, state: State) -> None:
        if "_search" in state:
            self._restore(first_release.state_from_pickle(state))
        else:
            vars(self).update(state.pop("attributes"))  # a subclass's
            self._restore(from_json(state))


def _save(draw: Draw) -> list[Any]:
    return [draw.x, draw.alias and draw.alias.hex(), *draw.proposal]


def _load(saved: list[Any]) -> Draw:
    x, alias, point, kind, move, generation, note = saved
    proposal = Proposal(point, kind, move, generation, tuple(note))
    return Draw(x, point_key(x), proposal, alias and bytes.fromhex(alias))


first_release.provide_pickled_classes()
