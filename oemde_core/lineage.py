"""The problems that a session has had, and its history as today's problem sees it.

A record is never rewritten. It keeps the point and the outcome that it was told with, and its number says
which version of the problem they belong to. So a revision that is taken back loses nothing.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from oemde_core import definitions, objectives
from oemde_core.arrays import Vector
from oemde_core.checks import InvalidInputError
from oemde_core.formulas.sheet import Sheet
from oemde_core.outcomes import FAILED, Outcome, Score, SetAside
from oemde_core.parameters import Choice, Parameter, Real, Value
from oemde_core.point_map import Misfit, PointMap, by_name
from oemde_core.problem import Problem
from oemde_core.records import Evaluation, EvaluationState
from oemde_core.replay import Scored
from oemde_core.rescoring import Rescorer

# The fields of a problem that can change under a worker. Any other field is one of its terms.
_NOT_TERMS = {"goal", "target", "patience", "parameter_constraints", "algorithm", "settings", "seed", "noisy"}
_FORGOTTEN = Misfit("its point is no longer kept")


class Mark(StrEnum):
    DISCARDED = "discarded"
    RETRIED = "retried"
    WITHDRAWN = "withdrawn"  # an open candidate that nobody held, and that a revision had outdated


class Recorded(NamedTuple):
    """A candidate as it is kept."""

    number: int
    x: Vector | None  # None if a local optimizer has forgotten it
    outcome: Outcome | None  # None while it is open
    mark: Mark | None = None
    key: bytes = b""  # under which it is indexed
    added: bool = False  # a known result, which cost no budget


class View(NamedTuple):
    """A record under today's problem."""

    record: Recorded
    x: Vector | None
    outcome: Outcome | None
    misfit: Misfit | None = None  # of the point
    lack: str = ""  # why today's problem cannot score the outcome

    @property
    def fits(self) -> bool:
        return not (self.misfit or self.lack)

    @property
    def failed(self) -> bool:
        return self.outcome is not None and self.outcome.value is None

    @property
    def counts(self) -> bool:
        return self.fits and not self.record.mark

    @property
    def excluded(self) -> str:
        if self.record.mark:
            return self.record.mark.value
        return "" if self.fits else f"unfit: {self.misfit.reason if self.misfit else self.lack}"


class Lineage:
    """`problems` are the versions, oldest first. `ends` has the last number under each earlier one."""

    def __init__(self, problems: Sequence[Problem], ends: Sequence[int] = ()) -> None:
        self.problems, self._ends = tuple(problems), tuple(ends)
        self.problem, self.version = self.problems[-1], len(self._ends)
        self._translations: dict[int, _Translation] = {}
        #: The oldest version whose workers can still serve today's problem.
        self.terms_version = self.version
        while self.terms_version and _terms(self.problems[self.terms_version - 1 :]) == _terms(
            [self.problem]
        ):
            self.terms_version -= 1

    def revised(self, problem: Problem, last_number: int) -> "Lineage":
        return Lineage([*self.problems, problem], [*self._ends, last_number])

    def version_of(self, number: int) -> int:
        return bisect_left(self._ends, number)

    def outcome(
        self, number: int, value: object, metrics: object, columns: Mapping[str, Any] | None = None
    ) -> Outcome:
        """A told value, checked. A revision never makes the result of an earlier candidate unwelcome."""
        version = self.version_of(number)
        try:
            return self.problems[version].outcome(value, metrics, columns)
        except InvalidInputError:
            if version == self.version:
                raise
            return self.problems[version].lenient_outcome(value, metrics, columns)

    def view(self, record: Recorded) -> View:
        if self.version_of(record.number) == self.version:
            return View(record, record.x, record.outcome)
        return self.views([record])[0]

    def views(self, records: Sequence[Recorded]) -> list[View]:
        """Far quicker than `view` on each."""
        views = [View(record, record.x, record.outcome) for record in records]
        positions = defaultdict(list)
        for position, record in enumerate(records):
            positions[self.version_of(record.number)].append(position)
        for version in positions.keys() - {self.version}:
            if version not in self._translations:
                self._translations[version] = _Translation(self.problems[version:])
            translated = self._translations[version].views([records[p] for p in positions[version]])
            for position, view in zip(positions[version], translated, strict=True):
                views[position] = view
        return views

    def point(self, number: int, x: Vector, with_params: bool = True) -> tuple[Vector, dict[str, Value]]:
        """An open candidate's `x` and parameters: today's, or, if it is outdated, as it was handed out."""
        version = self.version_of(number)
        if version < self.version:
            view = self.view(Recorded(number, x, None))
            if view.x is not None and not self.is_outdated(view):
                x, version = view.x, self.version
        return x, self.problems[version].space.params(x) if with_params else {}

    def is_outdated(self, view: View) -> bool:
        """Whether an open candidate no longer fits, or a worker of today would mean something else by it."""
        has_old_terms = self.version_of(view.record.number) < self.terms_version
        return has_old_terms or not view.fits or view.record.mark is Mark.WITHDRAWN

    def results(self, pages: Iterable[Sequence[Recorded]]) -> Iterator[Scored]:
        """Those that count."""
        for page in pages:
            for view in self.views(page):
                if view.outcome and view.x is not None and view.counts:
                    yield Scored(view.record.number, view.x, self.problem.score(view.outcome))

    def known(self, matches: Iterable[tuple[bytes, Recorded]]) -> Mapping[bytes, Score | None]:
        """What `Ledger.find` answers, given the records under the keys.

        A discarded or retried result stands as a failure, so that only a user can ask for its point again.
        Of several records of one point, a value comes first, then an open candidate, then a failure.
        """
        known: dict[bytes, Score | None] = {}
        for key, record in matches:
            view = self.view(record)
            if not view.fits or record.mark is Mark.WITHDRAWN:
                continue
            if view.outcome is None:
                if (known.get(key) or FAILED).failed:
                    known[key] = None
            elif view.outcome.value is None:
                known.setdefault(key, FAILED)
            elif record.mark:
                if (held := known.get(key, FAILED)) and held.failed:
                    known[key] = SetAside.of(self.problem.score(view.outcome), held)
            else:
                known[key] = self.problem.score(view.outcome)
        return known

    def evaluation(self, view: View, with_params: bool = True, **origin: Any) -> Evaluation:
        """A view as users get it. `origin` has the fields that a record lacks."""
        record, outcome, x = view.record, view.outcome or Outcome(None, {}), view.x
        assert x is not None
        assert record.x is not None
        if view.misfit:  # today's parameters may be unable to state it
            space = self.problems[self.version_of(record.number)].space
            params = space.named(record.x, list(by_name(space)))
        else:
            params = self.problem.space.params(x) if with_params else {}
        if view.outcome:
            origin["state"] = EvaluationState.FAILED if outcome.value is None else EvaluationState.COMPLETED
        score = self.problem.score(outcome) if view.fits else FAILED
        leading = next(iter(self.problem.objectives)) if score.objectives else None
        return Evaluation(
            x=x.copy(),
            params=params,
            value=outcome.metrics[leading] if leading else outcome.value,
            metrics=dict(outcome.metrics),
            failure=outcome.failure,
            feasible=view.counts and score.violation == 0,
            excluded=view.excluded,
            residuals=None if outcome.residuals is None else outcome.residuals.copy(),
            columns={name: column.copy() for name, column in (outcome.columns or {}).items()},
            **origin,
        )

    def earlier_to_plain(self) -> list[Any]:
        return [[problem.to_plain(), end] for problem, end in zip(self.problems, self._ends, strict=False)]

    @classmethod
    def from_plain(cls, problem: Mapping[str, Any], earlier: Sequence[Any]) -> Self:
        problems = [*(plain for plain, _ in earlier), problem]
        return cls([Problem.from_plain(plain) for plain in problems], [end for _, end in earlier])


class _Translation:
    """From the first of these successive problems to the last."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._problem, self._points = problems[-1], PointMap(problems)
        self._lacks_residuals = self._problem.is_fit and not problems[0].is_fit
        self._leading = [next(iter(problem.objectives)) for problem in problems if problem.objectives]
        self._was_lone = not problems[0].objectives
        told, today = _sheet(problems), self._problem.sheet
        self._rescorer = None
        if told and today:  # they say what the value is, which a rescorer changes if it must
            self._leading = list(self._problem.objectives)[:1]
        if told and today and definitions.results(told) != definitions.results(today):
            self._rescorer = Rescorer(told, today)

    def views(self, records: Sequence[Recorded]) -> Iterator[View]:
        kept = [record.x for record in records if record.x is not None]
        points = zip(*self._points.apply(np.array(kept)), strict=True) if kept else iter(())
        forgotten = None, (None if self._points.is_identity else _FORGOTTEN)
        for record in records:
            x, misfit = forgotten if record.x is None else next(points)
            if misfit or record.outcome is None:
                yield View(record, x, record.outcome, misfit)
                continue
            try:
                yield View(record, x, self._outcome(x, record.outcome))
            except InvalidInputError as error:
                yield View(record, x, record.outcome, lack=str(error))

    def _outcome(self, x: Vector | None, told: Outcome) -> Outcome:
        """A result as today's problem reads it. Raises if the result cannot support that."""
        if self._rescorer:
            if x is None:
                raise InvalidInputError(_FORGOTTEN.reason)
            space = self._problem.space
            told = self._rescorer(dict(zip(space.names, space.values(x), strict=False)), told)
        else:
            told = objectives.with_value_named(told, self._leading, self._was_lone)
        for name in self._problem.objectives if told.value is not None else ():
            if name not in told.metrics or not np.isfinite(told.metrics[name]):
                raise InvalidInputError(f"the objective {name!r} has no recorded number")
        if self._lacks_residuals and told.value is not None and told.residuals is None:
            raise InvalidInputError("the goal is least_squares, and it has no residuals")
        for metric in self._problem.constraints if told.value is not None else ():
            if metric not in told.metrics or not np.isfinite(told.metrics[metric]):
                raise InvalidInputError(f"the metric {metric!r} has a constraint, but no recorded number")
        return told


def _sheet(problems: Sequence[Problem]) -> Sheet | None:
    """That of the first of these successive problems. One with no definitions has the next ones recorded."""
    return next((problem.sheet for problem in problems if problem.definitions), None)


def _terms(problems: Sequence[Problem]) -> object:
    """What a worker of the first of these problems relies on: how to read a point, and what to report."""
    problem, space = problems[0], problems[0].space
    shapes = [_shape(parameter) for parameter in space.parameters]
    terms = {f.name: getattr(problem, f.name) for f in fields(problem) if f.name not in _NOT_TERMS}
    terms["objectives"] = list(problem.objectives)
    terms["is_fit"] = problem.is_fit
    terms["definitions"] = definitions.results(_sheet(problems))
    return terms | {"space": (space.names, shapes), "constraints": set(problem.constraints)}


def _shape(parameter: Parameter) -> object:
    if isinstance(parameter, Choice):
        return parameter.when, repr(parameter.values)
    # A worker with a coarser format would simulate another point than the one on record.
    return parameter.when, isinstance(parameter, Real) and (parameter.decimals, parameter.digits)
