"""An Optuna sampler."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

from oemde_client.adapters import needs
from oemde_client.adapters._branches import Branches
from oemde_core import Constraint, InvalidInputError, Optimizer, checks
from oemde_core.algorithms import Settings

with needs("optuna"):
    from optuna import Study
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    from oemde_client.adapters import _distributions

__all__ = ["OemdeSampler"]

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
_SETTLED = 5  # trials in a row that agree on a range, after which the search keeps to it
_REPEATS = 30  # points in a row that would repeat a trial, after which others are tried
_Result = tuple[float | list[float], dict[str, float]]


class _Point(NamedTuple):
    """What a running trial draws on. Values are in Optuna's internal form: a choice is its index."""

    values: dict[str, float]
    candidate_id: str | None = None


class OemdeSampler(BaseSampler):
    """Use as `optuna.create_study(sampler=OemdeSampler(seed=1))`. Optuna calls its methods.

    It searches every parameter that a finished trial has, and each trial takes those that it asks for.
    `seed`, `algorithm`, `noisy` and the `settings` are those of `oemde_core.Optimizer`, and
    `constraints_func` is Optuna's.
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
        if "parameter_constraints" in settings:
            raise InvalidInputError(
                "OemdeSampler learns the parameters from the trials, so it takes no parameter_constraints; "
                "let a range depend on an earlier parameter, or raise optuna.TrialPruned before simulating"
            )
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
        self._branches: Branches[_Result] = Branches()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_branches": Branches(), **state}, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        # With n_jobs this comes before every trial. The threads share one search, which must go on.
        self._seed = None
        self._random.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if len(study.directions) > 1:  # too many are refused now, not in the second trial
            self._begin([(0, 1)], **_goals(study))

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
                self._running[trial.number] = self._ask(study, trial)
            value = self._running[trial.number].values.get(param_name)
            if value is None:
                drawn = self._random.sample_independent(study, trial, param_name, param_distribution)
                value = param_distribution.to_internal_repr(drawn)
        return param_distribution.to_external_repr(_distributions.nearest(param_distribution, value))

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func:
            # Imported late: Optuna 7 is to drop constraints_func, and the rest must outlive that.
            from optuna.samplers._base import _process_constraints_after_trial

            _process_constraints_after_trial(self._constraints_func, study, trial, state)

    def _ask(self, study: Study, trial: FrozenTrial) -> _Point:
        # An enqueued trial has values of its own, so its result would not be a candidate's.
        if not self._optimizer or trial.system_attrs.get("fixed_params"):
            return _Point({})
        for _ in range(_REPEATS):
            if not (candidates := self._optimizer.ask()):
                break
            (candidate,) = candidates
            x = dict(zip(self._space, candidate.x.tolist(), strict=True))
            if (result := self._branches.find(x)) is None:
                return _Point(self._decoded(x), candidate.id)
            self._optimizer.tell(candidate.id, *result)
        for _ in range(_REPEATS if self._branches.are_several else 0):
            x = self._encoded({name: self._drawn(study, trial, name) for name in self._space})
            if self._branches.find(x) is None:
                return _Point(self._decoded(x))
        return _Point({})

    def _drawn(self, study: Study, trial: FrozenTrial, name: str) -> Any:
        return self._random.sample_independent(study, trial, name, self._space[name])

    def _encoded(self, params: Mapping[str, Any]) -> dict[str, float]:
        return {name: _distributions.encode(self._space[name], value) for name, value in params.items()}

    def _decoded(self, x: Mapping[str, float]) -> dict[str, float]:
        return {name: _distributions.decode(self._space[name], value) for name, value in x.items()}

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
                [_distributions.parameter(distribution) for distribution in self._space.values()],
                seed=None if self._seed is None else self._seed + len(self._finished),
                **_goals(study),
                constraints=dict.fromkeys(self._constraints.values(), Constraint(max=0)),
            )
            self._running = {number: _Point(point.values) for number, point in self._running.items()}
            self._branches = Branches()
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
                self._space[name] = now if settled else _distributions.spanning(self._space[name], now)

    def _learn(self, study: Study, trial: FrozenTrial, candidate_id: str | None) -> None:
        if self._optimizer is None:
            return
        # A pruned trial's value is that of an unfinished run, which does not compare with the others.
        value = trial.values if trial.state == TrialState.COMPLETE and trial.values else math.nan
        # A constraint that is not set is met. So is one at -inf, which the core would take for a failure.
        given = {name: excess for name, excess in trial.constraints.items() if excess != -math.inf}
        metrics = {metric: given.get(name, 0.0) for name, metric in self._constraints.items()}
        asked = self._encoded({name: trial.params[name] for name in self._space if name in trial.params})
        # A trial that failed or was pruned may have ended before it asked for all that it would have.
        is_whole = trial.state == TrialState.COMPLETE and bool(asked)
        if is_whole and not self._begin.keywords["noisy"]:
            self._branches.add(asked, (value, metrics))
        if candidate_id:
            self._optimizer.tell(candidate_id, value, metrics)
        elif trial.params:
            rest = {name: self._drawn(study, trial, name) for name in self._space if name not in asked}
            point = asked | self._encoded(rest)
            if not any(map(math.isnan, point.values())):
                self._optimizer.add([point[name] for name in self._space], value, metrics)


def _goals(study: Study) -> dict[str, Any]:
    goals = ["maximize" if each == StudyDirection.MAXIMIZE else "minimize" for each in study.directions]
    if len(goals) == 1:
        return {"goal": goals[0]}
    return {"objectives": {f"objective {index}": goal for index, goal in enumerate(goals)}}
