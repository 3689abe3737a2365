"""How often `oemde run` gives up on a study that would have worked.

A run withholds its failures until its first value, so it stops early if the first points that the algorithm
proposes with no results all fail. Here a fifth of the box works, in one of four shapes.

    python benchmarks/early_stop.py [SEEDS]
"""

import sys

import numpy as np
from numpy.typing import NDArray

from oemde_core import Optimizer

WORKING_SHARE = 0.2
DIMENSIONS = (2, 5, 10)
#: A budget, and the number of failures at which a run with that budget stops.
BUDGETS = ((24, 12), (50, 25), (400, 25))


def works(points: NDArray[np.float64], rng: np.random.Generator) -> dict[str, bool]:
    """For each shape of the working region, whether any of these points of the unit box lies in it."""
    dimension = points.shape[1]
    side = WORKING_SHARE ** (1 / dimension)
    mirrored = np.where(rng.random(dimension) < 0.5, points, 1 - points)
    corner = rng.uniform(0, 1 - side, dimension)
    diagonal = np.quantile(rng.random((20_000, dimension)).sum(axis=1), WORKING_SHARE)
    inside = {
        "one end of an axis": mirrored[:, rng.integers(dimension)] < WORKING_SHARE,
        "box in a corner": (mirrored < side).all(axis=1),
        "beyond a diagonal": mirrored.sum(axis=1) < diagonal,
        "box anywhere": ((points > corner) & (points < corner + side)).all(axis=1),
    }
    return {shape: bool(hits.any()) for shape, hits in inside.items()}


def main(seeds: int) -> None:
    rng = np.random.default_rng(0)
    for budget, limit in BUDGETS:
        for dimension in DIMENSIONS:
            studies = []
            for seed in range(seeds):
                optimizer = Optimizer([(0.0, 1.0)] * dimension, budget, seed=seed)
                studies.append(works(np.array([optimizer.ask()[0].x for _ in range(limit)]), rng))
            stopped = {shape: 1 - np.mean([study[shape] for study in studies]) for shape in studies[0]}
            shares = ", ".join(f"{shape} {share:.1%}" for shape, share in stopped.items())
            print(f"budget {budget}, {dimension} parameters: {shares}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
