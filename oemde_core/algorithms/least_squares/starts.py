"""Where the further searches of a fit begin.

A range such as (0, 1000) often means a positive number of unknown size. Across nearly all of it the outputs
are flat or blow up, and an even draw seldom leaves that part. So every other start is drawn towards zero.
"""

import numpy as np

from oemde_core.arrays import Points, Vector
from oemde_core.cube import Cube

# Tuned. Lengths are in the cube, whose side is 2.
_CANDIDATES = 8
_SCALES = (0.1, 0.01, 0.001)
_NEAR_ZERO = 0.02  # a range that ends this near to zero counts as reaching it


def next_start(cube: Cube, ends: Points, restarts: int, rng: np.random.Generator) -> tuple[Vector, float]:
    """A point, and the scale of the box that it was drawn from. `ends` are those of earlier searches."""
    starts = cube.snap(cube.repair(0.9 * cube.sample(rng, _CANDIDATES)))
    gaps = np.linalg.norm(starts[:, None] - ends, axis=2).min(axis=1)
    start = starts[np.argsort(gaps)[-len(gaps) // 2]]
    scale = _SCALES[restarts // 2 % len(_SCALES)]
    shrinks = (np.abs(cube.zeros) <= 1 + _NEAR_ZERO) & (cube.spacing(start) < scale) & ~cube.categorical
    if restarts % 2 == 0 or not shrinks.any():
        return start, 1.0
    zeros = np.clip(cube.zeros, -1, 1)
    start = np.where(shrinks, zeros + scale * (start - zeros), start)
    return cube.snap(cube.repair(start[None]))[0], scale
