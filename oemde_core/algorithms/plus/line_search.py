"""The search along a quasi-Newton step, by safeguarded parabolas (Nocedal and Wright 2006, chapter 3).

Departure: it is nearly exact and has no Wolfe conditions, since a gradient costs D evaluations and
another point on the line costs one.
"""

import math

import numpy as np

from oemde_core.arrays import Matrix

# All tuned.
_MAX_TRIES = 8
_MAX_EXTRAPOLATION = 6
_MIN_BACKTRACK = 0.1
_MAX_BACKTRACK = 0.5
_BACKTRACK_AFTER_FAILURE = 0.3
_WALL_REACH = 10  # a wall lies within this many of the best length,
_WALL_STEEPNESS = 1e4  # and rises this many times faster than the merit was predicted to fall


def next_length(tried: Matrix, predicted_change: float, tolerance: float) -> float:
    """The length to try next, or 0 when the best will do.

    `tried` has rows of length and merit, the first for length 0. `predicted_change` is the slope there.
    A relative change of length below `tolerance` is not worth an evaluation.
    """
    if len(tried) > _MAX_TRIES:
        return 0.0
    lengths: list[float]
    merits: list[float]
    lengths = sorted(tried[:, 0].tolist())
    merits = tried[tried[:, 0].argsort(), 1].tolist()
    best = merits.index(min(merits))
    if best == 0 or len(tried) == 2:
        length: float = lengths[1]
        above_tangent = merits[1] - merits[0] - predicted_change * length
        guess: float = -predicted_change * length**2 / (2 * above_tangent) if above_tangent > 0 else math.inf
        if best == 0 and math.isinf(above_tangent):
            return _BACKTRACK_AFTER_FAILURE * length
        if best == 0:
            return min(max(guess, _MIN_BACKTRACK * length), _MAX_BACKTRACK * length)
    else:
        middle = min(best, len(lengths) - 2)
        a, b, c = lengths[middle - 1 : middle + 2]
        fa, fb, fc = merits[middle - 1 : middle + 2]
        slope = (fb - fa) / (b - a)
        divided_difference = ((fc - fb) / (c - b) - slope) / (c - a)
        guess = (a + b) / 2 - slope / (2 * divided_difference) if divided_difference > 0 else math.inf
        if not math.isfinite(divided_difference) or (middle == best and not a < guess < c):
            return 0.0
        if middle < best:
            guess = max(guess, (b + c) / 2)
    guess = min(guess, _MAX_EXTRAPOLATION * lengths[best])
    return guess if abs(guess / lengths[best] - 1) >= tolerance and guess not in lengths else 0.0


def met_a_wall(tried: Matrix, predicted_change: float) -> bool:
    """Whether a point failed, or one just past the best rose more than any smooth function would."""
    if not len(tried):
        return False
    lengths = tried[:, 0]
    rises = tried[:, 1] - tried[0, 1]
    near = lengths <= _WALL_REACH * lengths[rises.argmin()]
    return bool(np.isinf(rises).any() or (rises > -_WALL_STEEPNESS * predicted_change * lengths)[near].any())
