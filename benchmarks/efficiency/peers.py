"""The other optimizers that search the whole box.

Each runs until the problem raises `Finished`, and imports its own package.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.efficiency.problem import Problem, Result
from oemde_core.arrays import Vector

INFEASIBLE, FAILED = 1e6, 1e12  # above any feasible value of the circuit, the only place where they count


def _restarts(problem: Problem, seed: int, **options: object) -> Iterator[Any]:
    """pycma with a population that doubles. In [-5, 5] each run starts with a step of 2."""
    import cma

    random, width = np.random.default_rng(seed), problem.upper - problem.lower
    options |= {"bounds": [problem.lower.tolist(), problem.upper.tolist()], "verbose": -9}
    if np.ptp(width):
        options["CMA_stds"] = width / width.max()
    if problem.clock:
        options["popsize"] = problem.clock.workers
    if problem.centred:
        problem.at(problem.lower + width / 2)  # pycma never evaluates its start
    for start in problem.starts(random):
        options["seed"] = int(random.integers(1, 2**31))
        strategy = cma.CMAEvolutionStrategy(start, width.max() / 5, dict(options))
        yield strategy
        options["popsize"] = 2 * strategy.popsize


def _generations(problem: Problem, strategy: Any) -> Iterator[list[Vector]]:
    """Under noise pycma recommends its mean: here, that of the run which saw the best value."""
    best_before = problem.best_seen
    while not strategy.stop():
        yield strategy.ask()
        if problem.noisy and problem.best_seen < best_before:
            problem.favourite = np.array(strategy.result.xfavorite)


def uniform(problem: Problem, budget: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    while True:
        problem.at(random.uniform(problem.lower, problem.upper, len(problem.space)))


def pycma(problem: Problem, budget: int, seed: int, **options: object) -> None:
    """Under constraints: feasible points by value, then the others by violation, then failures."""

    def fitness(value: float, metrics: Any) -> float:
        if math.isnan(value):
            return FAILED
        violation = float(problem.excess(metrics).clip(0).sum()) if problem.constraints else 0
        return INFEASIBLE + violation if violation else value

    for strategy in _restarts(problem, seed, **options):
        for points in _generations(problem, strategy):
            strategy.tell(points, [fitness(*result) for result in problem.generation(points)])


def pycma_lagrangian(problem: Problem, budget: int, seed: int) -> None:
    """pycma's own constraint handling, set as in its `fmin_con2`. Failures rank last."""
    import cma

    results: dict[bytes, Result] = {}
    for strategy in _restarts(problem, seed, tolstagnation=0):
        fitness = cma.ConstrainedFitnessAL(
            lambda x: results[x.tobytes()][0],
            lambda x: problem.excess(results[x.tobytes()][1]).tolist(),
            logging=0,
            archives=(),
        )
        while not strategy.stop():
            points = strategy.ask()
            results.update({x.tobytes(): problem.at(x) for x in points})
            values = [FAILED if math.isnan(results[x.tobytes()][0]) else fitness(x) for x in points]
            strategy.tell(points, values)
            if min(values) < FAILED:
                fitness.update(strategy)


def lq_cma_es(problem: Problem, budget: int, seed: int) -> None:
    from cma.fitness_models import SurrogatePopulation

    for strategy in _restarts(problem, seed, CMA_injections_threshold_keep_len=1):
        surrogate = SurrogatePopulation(problem)
        for points in _generations(problem, strategy):
            strategy.tell(points, surrogate(points))
            strategy.inject([surrogate.model.xopt])


def scipy_de(problem: Problem, budget: int, seed: int) -> None:
    """SciPy asks for the constraints and the objective apart, so it pays for each point only once."""
    from scipy.optimize import NonlinearConstraint, differential_evolution

    @cache
    def result(key: bytes) -> Result:
        return problem.at(np.frombuffer(key))

    def excess(x: Vector) -> Vector:
        return problem.excess(result(x.tobytes())[1])

    for restart in itertools.count():
        differential_evolution(
            lambda x: result(x.tobytes())[0],
            problem.bounds,
            maxiter=budget,
            tol=0,
            polish=False,
            seed=np.random.default_rng([seed, restart]),
            integrality=problem.integers,
            constraints=NonlinearConstraint(excess, -np.inf, 0) if problem.constraints else (),
        )


def arrde(problem: Problem, budget: int, seed: int) -> None:
    from minionpy import ARRDE

    optimizer = ARRDE(lambda points: [problem(x) for x in points], problem.bounds, maxevals=budget, seed=seed)
    try:
        optimizer.optimize()
    except RuntimeError:  # what `Finished` becomes on its way through C++
        if not problem.finished:
            raise


def ngopt(problem: Problem, budget: int, seed: int) -> None:
    import nevergrad

    np.random.seed(seed)  # some of the optimizers that it picks from draw from the global generator
    space = nevergrad.p.Array(shape=problem.lower.shape, lower=problem.lower, upper=problem.upper)
    space.random_state = np.random.RandomState(seed)
    optimizer = nevergrad.optimizers.NGOpt(space, budget=budget)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, problem(candidate.value))


def tpe(problem: Problem, budget: int, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    space: dict[str, Any] = {
        f"x{i}": optuna.distributions.FloatDistribution(*pair) for i, pair in enumerate(problem.bounds)
    }
    while True:
        trial = study.ask(space)
        study.tell(trial, problem([trial.params[name] for name in space]))
