"""Ranks predicted objectives by the hypervolume that they would add to the front."""

import numpy as np

from oemde_core import pareto
from oemde_core.arrays import Mask, Matrix, Vector

# Tuned.
_RAYS_PER_OBJECTIVE = 64
_MAX_RAYS = 256
_MARGINS = (-1.0, 0.5)  # the decades, in spans of the front, between its worst and the reference point
_TRADE_OFF = 1e-3  # a member that gains less than this share of what it loses does not set the scale
_MAX_SCALING_MEMBERS = 100


class Gain:
    """One measure of hypervolume, with a reference point and rays of its own.

    The front sets the scale, so the objectives' units do not matter. `spread` (m,) widens that scale while
    the front has few members. The reference point is random: a near one fills the front, and a far one
    extends it.
    """

    def __init__(self, front: Matrix, spread: Vector, thresholds: Vector, rng: np.random.Generator) -> None:
        count, dimension = front.shape
        proper = front[_is_proper(front)] if count > 2 else front
        self._span = np.ptp(proper, axis=0) + spread / len(proper)
        margin = 10 ** rng.uniform(*_MARGINS)
        nearest = np.maximum(thresholds, proper.max(axis=0) + 10 ** _MARGINS[0] * self._span)
        self._reference = np.minimum(proper.max(axis=0) + margin * self._span, nearest)
        self._rays = pareto.rays(rng, min(_RAYS_PER_OBJECTIVE * dimension, _MAX_RAYS), dimension)
        reaches = self._reach(front)
        self._level = reaches.max(axis=0)
        #: For each member, on how many rays it reaches farthest: its share of the front's surface.
        self.shares = np.bincount(reaches.argmax(axis=0), minlength=count)

    def _reach(self, objectives: Matrix) -> Matrix:
        return pareto.reach((self._reference - objectives) / self._span, self._rays)

    def expect(self, objectives: Matrix) -> None:
        """Count on the results that are still out, so that workers fill different gaps."""
        if len(objectives):
            self._level = np.maximum(self._level, self._reach(objectives).max(axis=0))

    def __call__(self, objectives: Matrix) -> Vector:
        """Above 0, the gain of each row. Otherwise, how far it stays behind the front."""
        ahead = np.minimum(self._reach(objectives) - self._level, 1e9)
        # The volume of a thin shell, which also keeps a wild prediction from counting to the power m.
        gains = np.maximum(ahead, 0) @ self._level ** (objectives.shape[1] - 1)
        return np.asarray(np.where(gains > 0, gains, ahead.max(axis=1)))


def _is_proper(front: Matrix) -> Mask:
    """Without the members that gain next to nothing at a great cost (Ikeda and others 2001)."""
    points = pareto.scaled(front)
    points += _TRADE_OFF * points.sum(axis=1, keepdims=True)
    judges = points[:: len(points) // _MAX_SCALING_MEMBERS + 1]
    extremes = points[points.argmin(axis=0)]
    return np.asarray(~pareto.dominates(np.vstack([judges, extremes]), points).any(axis=0))
