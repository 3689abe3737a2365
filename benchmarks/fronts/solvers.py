"""Each optimizer behind one interface: ask for a point, or None while it waits, and tell its result."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import optuna
from pymoo.core.problem import Problem as PymooProblem

from benchmarks.fronts.problems import Function
from oemde_core import Constraint, Integer, Optimizer, Real
from oemde_core.arrays import Vector

_POPULATION = 20
_PENALTY = 1e6  # what pymoo is told of a crash, in every output


class Solver(Protocol):
    def ask(self) -> tuple[Any, Vector] | None: ...

    def tell(self, key: Any, objectives: Vector, constraints: Vector) -> None: ...


class Ours:
    def __init__(self, function: Function, objectives: int, seed: int, workers: int, **options: Any) -> None:
        reals = len(function.low) - function.integers
        space = [
            Real(low, high) if index < reals else Integer(int(low), int(high))
            for index, (low, high) in enumerate(zip(function.low, function.high, strict=True))
        ]
        self._optimizer = Optimizer(
            space,
            10**6,
            objectives={f"f{index}": "minimize" for index in range(objectives)},
            constraints={f"g{index}": Constraint(max=0) for index in range(function.constraints)},
            seed=seed,
            **options,
        )

    def ask(self) -> tuple[Any, Vector] | None:
        return next(((candidate.id, candidate.x) for candidate in self._optimizer.ask()), None)

    def tell(self, key: Any, objectives: Vector, constraints: Vector) -> None:
        self._optimizer.tell(key, objectives, {f"g{index}": g for index, g in enumerate(constraints)})


class Pymoo:
    """It waits for each generation. A crash breaks one more constraint, which only such problems have."""

    def __init__(self, function: Function, objectives: int, seed: int, workers: int, method: Any) -> None:
        self._constraints = function.constraints + (1 if function.crashes else 0)
        problem = PymooProblem(
            len(function.low), objectives, self._constraints, xl=function.low, xu=function.high
        )
        self._algorithm = method(workers)
        self._algorithm.setup(problem, termination=("n_gen", 10**6), seed=seed)
        self._next_generation()

    def _next_generation(self) -> None:
        self._generation = self._algorithm.ask()
        self._unasked, self._untold = list(self._generation), len(self._generation)

    def ask(self) -> tuple[Any, Vector] | None:
        member = self._unasked.pop(0) if self._unasked else None
        return None if member is None else (member, member.X)

    def tell(self, key: Any, objectives: Vector, constraints: Vector) -> None:
        crashed = not np.isfinite(objectives).all()
        key.set("F", np.full(len(objectives), _PENALTY) if crashed else objectives)
        excesses = np.append(constraints, 0)[: self._constraints]
        key.set("G", np.full(self._constraints, _PENALTY) if crashed else excesses)
        key.set("H", np.empty(0))
        self._untold -= 1
        if not self._untold:
            self._algorithm.tell(infills=self._generation)
            self._next_generation()


def _population_method(name: str, workers: int) -> Any:
    """With a member for every worker. It is imported late, since the pymoo that pysamoo pins has no GDE3."""
    module = importlib.import_module(f"pymoo.algorithms.moo.{name.lower()}")
    return getattr(module, name)(pop_size=max(_POPULATION, workers))


def _ssa_nsga2(workers: int) -> Any:
    return importlib.import_module("pysamoo.algorithms.ssansga2").SSANSGA2()


class Optuna:
    def __init__(self, function: Function, objectives: int, seed: int, workers: int, sampler: Any) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._function = function
        self._study = optuna.create_study(directions=["minimize"] * objectives, sampler=sampler(seed=seed))

    def ask(self) -> tuple[Any, Vector] | None:
        function, trial = self._function, self._study.ask()
        reals = len(function.low) - function.integers
        x = [
            trial.suggest_float(f"x{i}", low, high)
            if i < reals
            else trial.suggest_int(f"x{i}", int(low), int(high))
            for i, (low, high) in enumerate(zip(function.low, function.high, strict=True))
        ]
        return trial, np.array(x, np.float64)

    def tell(self, key: Any, objectives: Vector, constraints: Vector) -> None:
        if not np.isfinite(objectives).all():
            self._study.tell(key, state=optuna.trial.TrialState.FAIL)
            return
        for index, excess in enumerate(constraints):
            key.set_constraint(f"g{index}", float(excess))
        self._study.tell(key, objectives.tolist())


SOLVERS: dict[str, Callable[[Function, int, int, int], Solver]] = {
    "oemde-plus": partial(Ours, algorithm="oemde-plus"),
    "oemde": partial(Ours, algorithm="oemde"),
    "emde": partial(Ours, algorithm="emde"),  # the same, with no opposites
    "nsga2": partial(Pymoo, method=partial(_population_method, "NSGA2")),
    "gde3": partial(Pymoo, method=partial(_population_method, "GDE3")),
    "ssa-nsga2": partial(Pymoo, method=_ssa_nsga2),  # needs pysamoo
    "tpe": partial(Optuna, sampler=optuna.samplers.TPESampler),
    "optuna-gp": partial(Optuna, sampler=optuna.samplers.GPSampler),  # needs PyTorch
}
