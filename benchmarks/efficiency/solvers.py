"""The solvers by name, and the versions under which their runs are kept."""

import contextlib
import hashlib
import importlib
import importlib.metadata
import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import oemde_core
from benchmarks.efficiency import local_peers, peers
from benchmarks.efficiency.problem import Clock, Finished, Problem, Result
from oemde_core import Constraint, Integer, Optimizer, Real
from oemde_core.arrays import Vector

OURS = "oemde-plus"
NEVERGRAD = "1.0.12"

Solve = Callable[[Problem, int, int], None]  # of a problem, a budget and a seed


class Solver(NamedTuple):
    solve: Solve
    version: Callable[[], str]
    environment: tuple[str, ...] = ()  # the requirements of a solver that cannot share ours


def ours(problem: Problem, budget: int, seed: int, algorithm: str = OURS, **settings: Any) -> None:
    clock = problem.clock
    optimizer = Optimizer(
        problem.space,
        # The wall time ends a clocked run, and short run times can fit a few more evaluations into it.
        round(1.15 * budget) + clock.workers if clock else budget,
        algorithm=algorithm,
        seed=seed,
        constraints=problem.constraints,
        noisy=problem.noisy,
        max_consecutive_failures=0,
        **settings,
    )
    while not optimizer.done:
        if clock:
            while clock.idle and (asked := optimizer.ask(clock.idle)):
                for candidate in asked:
                    clock.start(candidate)
        for candidate in [clock.wait()] if clock else optimizer.ask(optimizer.batch_size):
            if problem.noisy and (recommended := optimizer.recommended):
                problem.favourite = recommended.x  # before the evaluation, since the last one ends the run
            optimizer.tell(candidate.id, *problem.evaluate(candidate.x))


def _without_crashes(problem: Problem, budget: int, seed: int) -> None:
    """Ours, on as many good runs as it gets with the crashes."""
    problem.budget = budget = round(budget * (1 - problem.crash_rate))
    problem.crash_rate = 0
    ours(problem, budget, seed)


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def _source() -> str:
    return _digest(path.read_bytes() for path in sorted(Path(oemde_core.__file__).parent.rglob("*.py")))


def _paper(**settings: Any) -> Solver:
    """The paper's algorithm is settled, so its runs are kept for as long as a trial draws the same points."""
    solve: Solve = partial(ours, algorithm="oemde", **settings)

    def fingerprint() -> str:
        points = []

        def function(x: Vector) -> Result:
            points.append(x.tobytes())
            return float(x @ x) if x[0] < 4 else math.nan, {"sum": float(x.sum())}

        space: list[Real | Integer] = [Real(-5, 5), Real(-1, 9), Real(0.1, 10, log=True), Integer(0, 15)]
        problem = Problem(function, space, 0, {"sum": Constraint(min=4)})
        problem.clock = Clock(workers=8, budget=1000, seed=1)
        with contextlib.suppress(Finished):
            solve(problem, 1000, 1)
        return _digest(points)

    return Solver(solve, fingerprint)


def _release(package: str) -> Callable[[], str]:
    return partial(importlib.metadata.version, package)


SOLVERS = {
    OURS: Solver(ours, _source),
    "without-crashes": Solver(_without_crashes, _source),
    "oemde": _paper(),
    "oemde-steady": _paper(schedule="steady"),
    "pycma": Solver(peers.pycma, _release("cma")),
    "pycma-diagonal": Solver(partial(peers.pycma, CMA_diagonal=True), _release("cma")),
    "pycma-lagrangian": Solver(peers.pycma_lagrangian, _release("cma")),
    "lq-cma-es": Solver(peers.lq_cma_es, _release("cma")),
    "bobyqa": Solver(partial(local_peers.nlopt, "LN_BOBYQA"), _release("nlopt")),
    "cobyla": Solver(partial(local_peers.nlopt, "LN_COBYLA"), _release("nlopt")),
    "cobyqa": Solver(local_peers.cobyqa, _release("scipy")),
    "slsqp": Solver(local_peers.slsqp, _release("scipy")),
    "uniform": Solver(peers.uniform, _release("numpy")),
    "scipy-de": Solver(peers.scipy_de, _release("scipy")),
    "arrde": Solver(peers.arrde, _release("minionpy")),
    "ngopt": Solver(
        peers.ngopt, lambda: NEVERGRAD, (f"nevergrad=={NEVERGRAD}", "numpy==2.1.*", "coco-experiment")
    ),
    "tpe": Solver(peers.tpe, _release("optuna")),
}


def solver(name: str) -> Solver:
    """A solver by name, or a variant of ours as `module:function`, whose version covers its module too."""
    if name in SOLVERS:
        return SOLVERS[name]
    path, _, function = name.partition(":")
    if not function:
        raise LookupError(f"there is no solver {name!r}; give module:function or one of {', '.join(SOLVERS)}")
    module = importlib.import_module(path)
    source = Path(str(module.__file__)).read_bytes()
    return Solver(getattr(module, function), lambda: _digest([_source().encode(), source]))


@cache
def version(name: str) -> str:
    try:
        return solver(name).version()
    except importlib.metadata.PackageNotFoundError:
        return "missing"
