"""A generator for the gest-api standard, which libEnsemble and Xopt drive."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

import numpy as np

from oemde_client.adapters import needs
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Optimizer, Problem, Real, checks
from oemde_core.algorithms import Settings
from oemde_core.arrays import Vector
from oemde_core.draws import point_key
from oemde_core.parameters import Parameter

with needs("gest"):
    from gest_api import Generator
    from gest_api import vocs as standard

__all__ = ["OemdeGenerator"]


@dataclass
class _Point:
    x: Vector
    #: The candidate that it is to each optimizer that proposed it.
    candidates: dict[Optimizer, str] = field(default_factory=dict)


class OemdeGenerator(Generator):  # type: ignore[misc]
    """Optimises the objectives of `vocs`: one, or 2 to 10 for a `front`.

    `step`, `start` and `when` give those arguments of `oemde_core.Real` by the variable's name.
    `seed`, `algorithm`, `noisy`, `parameter_constraints` and the `settings` are those of
    `oemde_core.Optimizer`. Bad input raises `InvalidInputError`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: standard.VOCS,
        *,
        seed: int | None = None,
        algorithm: str | None = None,
        noisy: bool = False,
        parameter_constraints: Sequence[str] = (),
        step: Mapping[str, float] | None = None,
        start: Mapping[str, Any] | None = None,
        when: Mapping[str, str] | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        super().__init__(vocs)
        self.vocs, self._noisy = vocs, noisy
        self._values = {
            name: _ordered(variable.values)
            for name, variable in vocs.variables.items()
            if isinstance(variable, standard.DiscreteVariable)
        }
        details = _by_variable(vocs, step=step, start=start, when=when)
        parameters = {name: self._parameter(name, details[name]) for name in vocs.variables}
        goals = {
            name: "maximize" if isinstance(direction, standard.MaximizeObjective) else "minimize"
            for name, direction in vocs.objectives.items()
        }
        self._objective, *others = goals
        self._metrics = list(dict.fromkeys([*others, *vocs.constraints]))
        aim: dict[str, Any] = {"objectives": goals} if others else {"goal": goals[self._objective]}
        begin = partial(
            Optimizer,
            parameters,
            checks.MAX_EXACT_INTEGER,  # the driver decides when to stop
            max_consecutive_failures=0,
            **aim,
            constraints={name: _constraint(name, given) for name, given in vocs.constraints.items()},
            noisy=noisy,
            parameter_constraints=parameter_constraints,
        )
        main = begin(algorithm=algorithm, seed=seed, **settings)
        # While a generation waits for its results, the default algorithm, which never waits, fills in.
        self._optimizers = [main, begin(seed=(main.seed or 0) ^ 1)] if main.batch_size > 1 else [main]
        self._open: dict[int, _Point] = {}
        self._ids: dict[bytes, int] = {}  # of the open points
        self._unsent: list[int] = []
        self._count = 0

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        goals = [type(objective) for objective in vocs.objectives.values()]
        known = standard.MinimizeObjective | standard.MaximizeObjective
        if not goals or not all(issubclass(goal, known) for goal in goals):
            got = ", ".join(goal.__name__ for goal in goals) or "none"
            raise InvalidInputError(f"oemde takes objectives to MINIMIZE or MAXIMIZE; got {got}")
        for name, variable in vocs.variables.items():
            if isinstance(variable, standard.ContextualVariable):
                raise InvalidInputError(f"variables.{name}: oemde takes no contextual variables")
            if np.dtype(variable.dtype).shape:
                raise InvalidInputError(f"variables.{name}: oemde takes no arrays; name each element")

    def _parameter(self, name: str, details: dict[str, Any]) -> Parameter:
        variable = self.vocs.variables[name]
        with checks.within(f"variables.{name}"):
            if values := self._values.get(name):
                return _discrete(values, **details)
            real = Real(*variable.domain)
            if np.dtype(variable.dtype).kind in "iu":
                return Integer(math.ceil(real.min), math.floor(real.max), **details)
            return Real(real.min, real.max, **details)

    @property
    def _problem(self) -> Problem:
        return self._optimizers[0]._problem

    @property
    def best(self) -> dict[str, Any] | None:
        """The best result's inputs, objective and constrained outputs. Infeasible only while all are."""
        best = self._optimizers[0].best
        return {**self._inputs(best.x), **best.metrics, self._objective: best.value} if best else None

    @property
    def front(self) -> list[dict[str, Any]]:
        """With several objectives, the inputs and outputs of the feasible results that no other dominates."""
        return [{**self._inputs(each.x), **each.metrics} for each in self._optimizers[0].front]

    @property
    def recommended(self) -> dict[str, Any] | None:
        """With `noisy`, the inputs with the best estimated objective, and its `standard_error`."""
        point = self._optimizers[0].recommended
        if point is None:
            return None
        return {**self._inputs(point.x), self._objective: point.value, "standard_error": point.standard_error}

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points` points. With no number, one, or what is left of a generation."""
        if num_points is None:
            main = self._optimizers[0]
            self._draw(main, main.batch_size)
            num_points = len(self._unsent) or 1
        count = checks.whole("num_points", num_points)
        for optimizer in self._optimizers:
            while len(self._unsent) < count and self._draw(optimizer, count - len(self._unsent)):
                pass
        if len(self._unsent) < count:
            raise InvalidInputError(
                f"cannot suggest {count} points: the space has {len(self._unsent)} left that were not "
                "suggested or ingested; noisy=True allows repeats"
            )
        sent, self._unsent = self._unsent[:count], self._unsent[count:]
        return [{**self._inputs(self._open[number].x), "_id": number} for number in sent]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take all the `results` or, if one is faulty, none. None, NaN or `xopt_error` is a failure."""
        checked = []
        for index, result in enumerate(results):
            with checks.within(f"results[{index}]"):
                outputs = {name: _output(result, name) for name in (self._objective, *self._metrics)}
                checked.append((self._identify(result), outputs))
        for which, outputs in checked:
            if which is None or (point := self._close(which)) is None:
                continue
            value, metrics = outputs[self._objective], {name: outputs[name] for name in self._metrics}
            for optimizer in self._optimizers:
                if candidate_id := point.candidates.get(optimizer):
                    optimizer.tell(candidate_id, value, metrics)
                else:
                    optimizer.add(point.x, value, metrics)

    def _draw(self, optimizer: Optimizer, count: int) -> bool:
        candidates = optimizer.ask(count)
        for candidate in candidates:
            key = point_key(candidate.x)
            if self._noisy or key not in self._ids:
                self._ids[key] = self._count = self._count + 1
                self._open[self._count] = _Point(candidate.x)
                self._unsent.append(self._count)
            self._open[self._ids[key]].candidates[optimizer] = candidate.id
        return bool(candidates)

    def _close(self, which: int | Vector) -> _Point | None:
        """The point with this id or `x`, no longer open. None for an id that has its result."""
        if not isinstance(which, int):
            if point_key(which) not in self._ids:
                return _Point(which)
            which = self._ids[point_key(which)]
        if which in self._unsent:
            self._unsent.remove(which)
        point = self._open.pop(which, None)
        if point and self._ids.get(key := point_key(point.x)) == which:
            del self._ids[key]
        return point

    def _inputs(self, x: Vector) -> dict[str, Any]:
        """Every variable, since drivers have a column for each. One that does not apply is at its lowest."""
        space = self._problem.space
        params: dict[str, Any] = dict(zip(space.names, space.values(x), strict=True))
        chosen = {name: values[int(x[space.names.index(name)])] for name, values in self._values.items()}
        return params | chosen | {name: constant.value for name, constant in self.vocs.constants.items()}

    def _identify(self, result: Mapping[str, Any]) -> int | Vector | None:
        """A result's id; with none, its `x`; or None if it is a point of another problem."""
        given = result.get("_id")  # NaN in a table that has points from elsewhere too
        if given is not None and not math.isnan(checks.number("_id", given)):
            number = checks.whole("_id", given)
            if not 1 <= number <= self._count or number in self._unsent:
                raise InvalidInputError(f"no point has the _id {number}; leave it out for one from elsewhere")
            return number
        params = {name: _field(result, name) for name in self.vocs.variables}
        try:
            for name, constant in self.vocs.constants.items():
                if not np.array_equal(result.get(name, constant.value), constant.value):
                    raise InvalidInputError(f"the constant {name} is {checks.shown(result[name])}")
            for name, values in self._values.items():
                if params[name] not in values:
                    raise InvalidInputError(f"{name} cannot be {checks.shown(params[name])}")
                params[name] = values.index(params[name])
            return self._problem.point([checks.number(name, value) for name, value in params.items()])
        except InvalidInputError as error:
            warnings.warn(f"a result outside the VOCS is left out: {error}", stacklevel=3)
            return None


def _by_variable(vocs: standard.VOCS, **arguments: Mapping[str, Any] | None) -> dict[str, dict[str, Any]]:
    details: dict[str, dict[str, Any]] = {name: {} for name in vocs.variables}
    for argument, given in arguments.items():
        if not isinstance(given, Mapping | None):
            raise InvalidInputError(f"{argument} must be a dict by the variables' names")
        for name, value in (given or {}).items():
            if name not in details:
                hint = checks.suggestion(str(name), details)
                raise InvalidInputError(f"{argument}: there is no variable {checks.shown(name)}{hint}")
            details[name][argument] = value
    return details


def _discrete(values: list[Any], step: Any = None, start: Any = None, when: str | None = None) -> Choice:
    """In `x` it is the index of the value."""
    if step is not None:
        raise InvalidInputError("a discrete variable has no step")
    if start is not None and start not in values:
        raise InvalidInputError(f"start: {checks.shown(start)} is not among its values")
    # A choice cannot hold every object. A formula that compares such labels with numbers is refused.
    labels: Sequence[Any] = [f"#{index}" for index in range(len(values))]
    with suppress(InvalidInputError):
        labels = Choice(values).values
    return Choice(labels, start=None if start is None else labels[values.index(start)], when=when)


def _numeric(values: Any) -> bool:
    return all(isinstance(value, numbers.Real) for value in values)


def _ordered(values: set[Any]) -> list[Any]:
    """A set's own order differs between processes, which would defeat the seed."""
    return sorted(values) if _numeric(values) else sorted(values, key=repr)


def _constraint(name: str, given: Any) -> Constraint:
    with checks.within(f"constraints.{name}"):
        # The standard's one-sided bounds are strict.
        if isinstance(given, standard.LessThanConstraint):
            return Constraint(max=math.nextafter(given.value, -math.inf))
        if isinstance(given, standard.GreaterThanConstraint):
            return Constraint(min=math.nextafter(given.value, math.inf))
        if isinstance(given, standard.BoundsConstraint):
            low, high = (None if math.isinf(bound) else bound for bound in given.range)
            return Constraint(min=low, max=high)
        raise InvalidInputError(f"expected LESS_THAN, GREATER_THAN or BOUNDS, got {type(given).__name__}")


def _field(result: Mapping[str, Any], name: str) -> Any:
    if name not in result:
        raise InvalidInputError(f"{name!r} is missing")
    return result[name]


def _output(result: Mapping[str, Any], name: str) -> float:
    # Xopt marks an evaluation that raised, which has no outputs. In a table, an absent mark is NaN.
    error = result.get("xopt_error")
    if isinstance(error, bool | np.bool_) and error:
        return math.nan
    value = _field(result, name)
    return math.nan if value is None else checks.output(name, value)
