"""An Optuna sampler."""

import math
import threading
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, Unpack

from oemde_client.adapters import needs
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Optimizer, Real, checks
from oemde_core.algorithms import Settings
from oemde_core.parameters import MAX_INTEGER, Parameter

with needs("optuna"):
    from optuna import Study
    from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState

__all__ = ["OemdeSampler"]

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
_SETTLED = 5  # trials in a row that agree on a range, after which the search keeps to it
_Numeric = FloatDistribution | IntDistribution


class _Point(NamedTuple):
    """What a running trial draws on. Values are in Optuna's internal form: a choice is its index."""

    values: dict[str, float]
    candidate_id: str | None = None


class OemdeSampler(BaseSampler):
    """Use as `optuna.create_study(sampler=OemdeSampler(seed=1))`.

    It searches every parameter that a finished trial has, and each trial takes those that it asks
    for. The keywords are those of `oemde_core.Optimizer`, and Optuna's `constraints_func`.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        algorithm: str | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        self._begin = partial(
            Optimizer,
            max_evaluations=checks.MAX_EXACT_INTEGER,  # the study decides when to stop
            max_consecutive_failures=0,
            algorithm=algorithm,
            noisy=noisy,
            **settings,
        )
        self._begin([(0, 1)], seed=seed)  # bad settings are refused now, not in the second trial
        self._seed, self._constraints_func = seed, constraints_func
        self._random = RandomSampler(None if seed is None else int(seed) % 2**32)
        self._lock = threading.Lock()
        self._forget("")

    def _forget(self, study_name: str) -> None:
        self._study_name = study_name
        self._finished: dict[int, FrozenTrial] = {}
        self._running: dict[int, _Point] = {}
        self._recent: dict[str, list[BaseDistribution]] = {}
        self._space: dict[str, BaseDistribution] = {}
        self._constraints: dict[str, str] = {}  # Optuna's name, and that of our metric
        self._optimizer: Optimizer | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        # With n_jobs this comes before every trial. The threads share one search, which must go on.
        self._seed = None
        self._random.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if len(study.directions) > 1:
            raise InvalidInputError(
                f"OemdeSampler takes one objective, and the study has {len(study.directions)}; "
                "make the others constraints with trial.set_constraint, or use NSGAIISampler"
            )

    # Relative sampling would draw a value at random once its range has moved, so it is not used.
    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            if study.study_name != self._study_name or trial.number in self._finished:
                self._forget(study.study_name)
            if trial.number not in self._running:
                self._catch_up(study)
                self._running[trial.number] = self._ask(trial)
            value = self._running[trial.number].values.get(param_name)
            if value is None:
                drawn = self._random.sample_independent(study, trial, param_name, param_distribution)
                value = param_distribution.to_internal_repr(drawn)
        return param_distribution.to_external_repr(_nearest(param_distribution, value))

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func:
            # Imported late: Optuna 7 is to drop constraints_func, and the rest must outlive that.
            from optuna.samplers._base import _process_constraints_after_trial

            _process_constraints_after_trial(self._constraints_func, study, trial, state)

    def _ask(self, trial: FrozenTrial) -> _Point:
        # An enqueued trial has values of its own, so its result would not be a candidate's.
        if self._optimizer and not trial.system_attrs.get("fixed_params"):
            for candidate in self._optimizer.ask():
                pairs = zip(self._space.items(), candidate.x.tolist(), strict=True)
                return _Point({name: _decode(d, x) for (name, d), x in pairs}, candidate.id)
        return _Point({})

    def _catch_up(self, study: Study) -> None:
        """Learn from the study's storage, which has the trials of other processes and earlier runs too."""
        trials = study.get_trials(deepcopy=False, states=_FINISHED)
        new = [trial for trial in trials if trial.number not in self._finished]
        before = dict(self._space), len(self._constraints)
        for trial in new:
            self._finished[trial.number] = trial
            self._widen(trial)
        if self._space and before != (self._space, len(self._constraints)):
            self._optimizer = self._begin(
                [_parameter(distribution) for distribution in self._space.values()],
                seed=None if self._seed is None else self._seed + len(self._finished),
                goal="maximize" if study.direction == StudyDirection.MAXIMIZE else "minimize",
                constraints=dict.fromkeys(self._constraints.values(), Constraint(max=0)),
            )
            self._running = {number: _Point(point.values) for number, point in self._running.items()}
            new = list(self._finished.values())
        for trial in new:
            self._learn(study, trial, self._running.pop(trial.number, _Point({})).candidate_id)

    def _widen(self, trial: FrozenTrial) -> None:
        for name in trial.constraints:
            self._constraints.setdefault(name, str(len(self._constraints)))
        for name, now in trial.distributions.items():
            if not now.single():
                recent = self._recent[name] = [*self._recent.get(name, [])[1 - _SETTLED :], now]
                settled = all(distribution == now for distribution in recent)
                self._space[name] = now if settled else _spanning(self._space[name], now)

    def _learn(self, study: Study, trial: FrozenTrial, candidate_id: str | None) -> None:
        if self._optimizer is None:
            return
        # A pruned trial's value is that of an unfinished run, which does not compare with the others.
        value = trial.value if trial.state == TrialState.COMPLETE and trial.value is not None else math.nan
        # A constraint that is not set is met. So is one at -inf, which the core would take for a failure.
        given = {name: excess for name, excess in trial.constraints.items() if excess != -math.inf}
        metrics = {metric: given.get(name, 0.0) for name, metric in self._constraints.items()}
        if candidate_id:
            self._optimizer.tell(candidate_id, value, metrics)
        elif trial.params:
            sample = partial(self._random.sample_independent, study, trial)
            x = [
                _encode(
                    distribution, trial.params[name] if name in trial.params else sample(name, distribution)
                )
                for name, distribution in self._space.items()
            ]
            if not any(map(math.isnan, x)):
                self._optimizer.add(x, value, metrics)


def _spanning(was: BaseDistribution, now: BaseDistribution) -> BaseDistribution:
    if was == now or not (isinstance(was, _Numeric) and isinstance(now, _Numeric)):
        return now
    return FloatDistribution(min(was.low, now.low), max(was.high, now.high), log=was.log and now.log)


def _step(distribution: _Numeric) -> float | None:
    """The step of a range that is searched as a count of steps from its low end.

    A range with more steps than an `Integer` holds is searched as a real one, and rounded afterwards.
    """
    step = distribution.step
    countable = step and not distribution.log and distribution.high - distribution.low <= MAX_INTEGER * step
    return step if countable else None


def _parameter(distribution: Any) -> Parameter:
    if not isinstance(distribution, _Numeric):
        return Choice(range(len(distribution.choices)))
    if step := _step(distribution):
        return Integer(0, round((distribution.high - distribution.low) / step))
    if isinstance(distribution, IntDistribution) and distribution.log and distribution.high <= MAX_INTEGER:
        return Integer(distribution.low, distribution.high, log=True)
    return Real(distribution.low, distribution.high, distribution.log)


def _decode(distribution: BaseDistribution, x: float) -> float:
    if isinstance(distribution, _Numeric) and (step := _step(distribution)):
        return distribution.low + round(x) * step
    return x


def _encode(distribution: BaseDistribution, value: Any) -> float:
    """A trial's value as a coordinate of `x`. NaN if it lies outside the distribution."""
    try:
        number = distribution.to_internal_repr(value)
    except ValueError:
        return math.nan
    if not isinstance(distribution, _Numeric):
        return number
    if not float(distribution.low) <= number <= float(distribution.high):
        return math.nan
    number = _nearest(distribution, number)
    if step := _step(distribution):
        return round((number - distribution.low) / step)
    return number


def _nearest(distribution: BaseDistribution, value: float) -> float:
    if not isinstance(distribution, _Numeric):
        return value
    if isinstance(distribution, IntDistribution):
        return _nearest_integer(distribution, value)
    low, step = distribution.low, distribution.step
    if step:
        value = low + round((value - low) / step) * step
    return min(max(value, low), distribution.high)


def _nearest_integer(distribution: IntDistribution, value: float) -> int:
    """Optuna stores a value as a float, so past 2**53 one that a float holds exactly is preferred."""
    low, high, step = distribution.low, distribution.high, distribution.step
    nearest = min(max(low + round((Fraction(value) - low) / step) * step, low), high)
    stored = float(nearest)
    exact = map(int, (stored, math.nextafter(stored, -math.inf), math.nextafter(stored, math.inf)))
    return next((number for number in exact if number in range(low, high + 1, step)), nearest)
