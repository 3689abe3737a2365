"""What a catalogue of sizes costs the default algorithm, and what a parameter constraint saves it.

Run as `python benchmarks/spaces.py [SEEDS]`. It prints median numbers of evaluations.
"""

import statistics
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oemde_core import Choice, Constraint, Integer, minimize

BUDGET = 400
SIZES = [1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2, 10, 12, 15, 18, 22, 27, 33, 39]


def cost(function: Callable[..., Any], space: Any, target: float, seed: int, **options: Any) -> float:
    result = minimize(function, space, BUDGET, target=target, seed=seed, **options)
    return result.nfev if result.stop_reason == "target" else np.inf


def catalogue(form: str, seed: int) -> float:
    """Four coupled sizes, each one of twenty, until the best four are found."""
    rng = np.random.default_rng(seed)
    wanted, listed = rng.choice(SIZES, 4), rng.permutation(SIZES).tolist()
    coupling = np.eye(4) + 0.3 * rng.standard_normal((4, 4))
    parameter, sizes = {
        "indices as integers": (Integer(0, len(SIZES) - 1), SIZES),
        "shuffled numbers": (Choice(listed), listed),
        "shuffled texts": (Choice(map(str, listed)), listed),
    }[form]

    def error(x: np.ndarray) -> float:
        return float(((coupling @ np.log(np.take(sizes, x.astype(int)) / wanted)) ** 2).sum())

    return cost(error, [parameter] * 4, 0, seed)


def blend(relation: str, as_rule: bool, seed: int) -> float:
    """Six fractions whose best sum is 1, until the value is within 0.001 of the least."""
    wanted = np.random.default_rng(seed).dirichlet(np.ones(6)) + 0.05

    def error(x: np.ndarray) -> tuple[float, dict[str, float]]:
        return float(((x - wanted) ** 2).sum()), {"total": float(x.sum())}

    rule = {"parameter_constraints": [f"x0 + x1 + x2 + x3 + x4 + x5 {relation} 1"]}
    limit = {"constraints": {"total": Constraint(min=1 if relation == "==" else None, max=1)}}
    return cost(error, [(0, 1)] * 6, 6 * 0.05**2 + 1e-3, seed, **(rule if as_rule else limit))


def main(seeds: int) -> None:
    cases = {
        form: partial(catalogue, form)
        for form in ("indices as integers", "shuffled numbers", "shuffled texts")
    }
    for relation in ("<=", "=="):
        cases[f"sum {relation} 1 as a rule"] = partial(blend, relation, True)
        cases[f"sum {relation} 1 as a metric"] = partial(blend, relation, False)
    for name, case in cases.items():
        costs = [case(seed) for seed in range(1, seeds + 1)]
        missed = costs.count(np.inf)
        print(
            f"{name:24} {statistics.median(costs):6g}   {missed} of {seeds} missed within {BUDGET}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 11)
