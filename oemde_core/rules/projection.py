"""The shortest step that meets linear inequalities."""

from dataclasses import dataclass

import numpy as np

from oemde_core.arrays import Points, Vector

_MET = 1e-14  # a row that is broken by less, for each unit of the step's length, counts as met
_ROUNDING = 1e-11  # and one that cannot be mended is put down to rounding, up to this
_DEPENDENT = 1e-20  # the squared length of a unit row's part that the active rows do not span


@dataclass
class Effort:
    """What a computation may still spend, in units of one iteration on a small problem.

    It is counted and not timed, so that every machine gives up at the same point.
    """

    left: float

    def spend(self, units: float) -> bool:
        self.left -= units
        return self.left > 0


def shortest_step(rows: Points, limits: Vector, effort: Effort) -> Vector | None:
    """Minimise |z| subject to rows @ z <= limits. None if there is no such z, or the effort runs out.

    `rows` is (m, n), each of length 1. This is the dual active-set method of Goldfarb and Idnani (1983).
    The Hessian is the identity, so it updates the active rows' pseudo-inverse and needs no factors.
    """
    size = rows.shape[1]
    step, multipliers = np.zeros(size), np.empty(0)
    active, inverse = np.empty((0, size)), np.empty((0, size))  # inverse @ active.T is the identity
    limits = limits.copy()
    cost = 1 + rows.size / 20_000
    while True:
        excess = rows @ step - limits
        worst = int(excess.argmax())
        length = 1 + np.abs(step).max()
        if excess[worst] <= _MET * length:
            return step
        row, multiplier = rows[worst], 0.0
        while True:
            if not effort.spend(cost):
                return None
            weights = inverse @ row
            direction = row - weights @ active
            correction = inverse @ direction  # once more, against lost orthogonality
            weights, direction = weights + correction, direction - correction @ active
            squared, broken_by = direction @ direction, row @ step - limits[worst]
            if squared <= _DEPENDENT and broken_by <= _ROUNDING * length:
                limits[worst] += broken_by
                break
            to_meet = broken_by / squared if squared > _DEPENDENT else np.inf
            to_release = np.where(weights > 1e-12, multipliers / np.maximum(weights, 1e-12), np.inf)
            distance = min(to_meet, to_release.min(initial=np.inf))
            if not np.isfinite(distance):
                return None
            if squared > _DEPENDENT:
                step = step - distance * direction
            multipliers, multiplier = multipliers - distance * weights, multiplier + distance
            if distance == to_meet:
                dual = direction / squared
                inverse = np.vstack([inverse - np.outer(weights, dual), dual])
                active, multipliers = np.vstack([active, row]), np.append(multipliers, multiplier)
                break
            kept = np.arange(len(active)) != to_release.argmin()
            (dual,) = inverse[~kept]
            inverse = inverse[kept] - np.outer(inverse[kept] @ dual, dual / (dual @ dual))
            active, multipliers = active[kept], multipliers[kept]
