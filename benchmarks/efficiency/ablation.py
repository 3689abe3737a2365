"""Variants of oemde-plus, for `--solvers benchmarks.efficiency.ablation:NAME`."""

from functools import partial

from benchmarks.efficiency.problem import Problem
from benchmarks.efficiency.solvers import ours
from oemde_core import Optimizer, Real
from oemde_core.algorithms import ALGORITHMS
from oemde_core.algorithms.plus import Plus


def _without(part: str, problem: Problem, budget: int, seed: int) -> None:
    name = f"without-{part}"
    ALGORITHMS[name] = Plus(without=frozenset([part]))
    try:
        ours(problem, budget, seed, algorithm=name)
    finally:
        del ALGORITHMS[name]


def _in_box(low: float, high: float, problem: Problem, budget: int, seed: int) -> None:
    problem.space = [Real(low, high)] * len(problem.space)
    ours(problem, budget, seed)


def rebuilt(problem: Problem, budget: int, seed: int) -> None:
    """With the algorithm started again from the history at a third of the budget, as after a revision."""
    optimizer = Optimizer(
        problem.space, budget, seed=seed, constraints=problem.constraints, max_consecutive_failures=0
    )
    while not optimizer.done:
        for candidate in optimizer.ask():
            optimizer.tell(candidate.id, *problem.evaluate(candidate.x))
            if optimizer.evaluated == budget // 3:
                optimizer.revise(seed=seed + 1)


no_trust_region = partial(_without, "trust_region")
no_quasi_newton = partial(_without, "quasi_newton")
no_coordinate_search = partial(_without, "coordinate_search")
no_screening = partial(_without, "screening")
no_global_search = partial(_without, "global_search")
no_space_filling = partial(_without, "space_filling")
no_resampling = partial(_without, "resampling")
no_noise_floor = partial(_without, "noise_floor")
no_rounding_probe = partial(_without, "rounding_probe")
no_centre = partial(_without, "centre")
# Two boxes of one size: BBOB's optima lie around the centre of the first, and in a corner of the second.
centred_box = partial(_in_box, -10, 10)
cornered_box = partial(_in_box, -5, 15)
