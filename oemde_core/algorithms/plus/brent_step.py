"""A global search in one dimension: Brent-STEP (Baudiš and Pošík 2015).

Departures: the caller says when to refine; the ends of the range are not evaluated, but taken to be as high
as their neighbours; and the gain that is worth having follows from the values so far.
"""

import numpy as np

from oemde_core.arrays import Vector

_WORTHWHILE = 0.01  # tuned: the gain to look for, as a share of the lower quartile's height above the best


def next_position(xs: Vector, ys: Vector, refine: bool) -> float:
    """Anywhere in [-1, 1], from the positions so far in order, and their values.

    With `refine`, the vertex of the deepest parabola through a dip (Brent), if it promises a gain.
    Otherwise the middle of the interval that needs the least curvature to hide a gain (STEP).
    """
    finite = np.isfinite(ys)
    ys = np.where(finite, ys, ys[finite].max()) - ys.min()
    gain = _WORTHWHILE * np.sort(ys)[max(len(ys) // 4, min(1, len(ys) - 1))]
    if refine and len(xs) >= 3:
        widths = np.diff(xs)
        slopes = np.diff(ys) / widths
        divided_differences = np.diff(slopes) / (widths[1:] + widths[:-1])
        vertices = (xs[:-2] + xs[1:-1]) / 2 - slopes[:-1] / (2 * divided_differences)
        dips = (slopes[:-1] < 0) & (slopes[1:] > 0)
        depths = np.where(dips, ys[1:-1] - divided_differences * (vertices - xs[1:-1]) ** 2, np.inf)
        if depths.min() < -gain:
            return float(vertices[depths.argmin()])
    xs = np.concatenate([[-1], xs, [1]])
    roots = np.sqrt(np.concatenate([ys[:1], ys, ys[-1:]]) + gain) + 1e-300
    easiest = int((np.diff(xs) / (roots[1:] + roots[:-1])).argmax())
    return float(xs[easiest] + xs[easiest + 1]) / 2
