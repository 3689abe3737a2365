"""The point nearest to a given one that keeps the rules.

With the grids left out, it is found by projecting onto the rules, linearised again until they hold; one
projection is enough for linear rules. A depth-first branch and bound then puts the values on their grids.
"""

from collections.abc import Iterator

import numpy as np

from oemde_core.arrays import Mask, Vector
from oemde_core.rules.clauses import Inequality
from oemde_core.rules.projection import Effort, shortest_step
from oemde_core.rules.rules import Rules

_LINEARISATIONS = 40
_CONVERGED = 1e-9  # a step in the cube so short that the next would be lost in rounding
_DESCENTS = 8  # steps down the rules' slope, where their linearisation leaves no point in the box
_DESCENT = 0.25  # in the cube
_QUICK_NODES = 3  # of the branch and bound, for each variable that has a grid


class Repair:
    """The work on one point. Variables in `held` keep their values."""

    def __init__(self, rules: Rules, effort: Effort, held: Mask | None = None) -> None:
        self._rules, self._variables, self._effort = rules, rules.variables, effort
        self._held = ~rules.variables.ordered if held is None else held | ~rules.variables.ordered

    def nearest(self, x: Vector, quickly: bool = False) -> Vector | None:
        """None if no point was found with the effort that is left. `quickly` allows little backtracking."""
        self._nodes = Effort(_QUICK_NODES * (1 + len(self._variables.grids)) if quickly else np.inf)
        for _ in range(2):  # the first move may change which parameters apply
            values, self._idle = self._variables.read(x[None])
            with np.errstate(all="ignore"):
                found = self._branch_and_bound(values[0])
            if found is None:
                break
            x = self._variables.write(found, x)
            if self._rules.allow(x[None])[0]:
                return x
        return None

    def _branch_and_bound(self, values: Vector) -> Vector | None:
        variables, fixed = self._variables, self._held | self._idle[0]
        nodes = [(values, np.where(fixed, values, variables.low), np.where(fixed, values, variables.high))]
        descents = _DESCENTS
        while nodes and self._nodes.spend(1) and self._effort.spend(self._rules.cost + len(variables.grids)):
            start, low, high = nodes.pop()
            relaxed, descents = self._relaxed(start, low, high, descents), 0
            if relaxed is None:
                continue
            settled = np.where(fixed, values, variables.settled(relaxed))
            if self._rules.hold(settled[None], self._idle)[0]:
                return settled
            nodes += self._branches(relaxed, settled, low, high)
        return None

    def _branches(
        self, relaxed: Vector, settled: Vector, low: Vector, high: Vector
    ) -> Iterator[tuple[Vector, Vector, Vector]]:
        """Three ranges for the coarsest variable that is off its grid; the last, its nearest value, first."""
        grids = self._variables.grids
        open_columns = [column for column in grids if low[column] < high[column]]
        if not open_columns:
            return
        moved = np.abs(relaxed - settled) > 1e-13 * np.abs(settled)
        column = max(open_columns, key=lambda c: (moved[c], grids[c].spacing(settled[c])))
        value = settled[column]
        below = low[column], grids[column].beside(value, -1)
        above = grids[column].beside(value, 1), high[column]
        sides = (below, above) if relaxed[column] > value else (above, below)
        for first, last in (*(side for side in sides if not side[0] <= value <= side[1]), (value, value)):
            if first <= last:
                lows, highs = low.copy(), high.copy()
                lows[column], highs[column] = first, last
                yield relaxed, lows, highs

    def _relaxed(self, values: Vector, low: Vector, high: Vector, descents: int) -> Vector | None:
        """The nearest values within these bounds that keep the rules, on the grids or not."""
        variables, free = self._variables, low < high
        values = np.clip(values, low, high)
        for _ in range(_LINEARISATIONS if free.any() else 0):
            if not self._effort.spend(2 * self._rules.cost):
                return None
            slopes, excess, margins, is_linear = self._linearised(values, free)
            # A log axis is measured as the search sees it, unless the way is too long for that.
            attempts = [(variables.scales(values), margins)]
            if variables.log.any():
                attempts.append((variables.radius, margins))
            if margins.any():  # the rules may hold on their very edge alone
                attempts.append((variables.radius, 0 * margins))
            for scales, margin in attempts:
                step = self._step(
                    slopes * scales, -excess - margin, (low - values) / scales, (high - values) / scales
                )
                if step is not None:
                    break
            else:
                if is_linear or not descents:
                    return None
                descents, scales = descents - 1, variables.scales(values)
                step = _descent((slopes * scales * free)[excess > 0])
            values = np.clip(values + step * scales, low, high)
            if (is_linear and not variables.log.any()) or np.abs(step).max() < _CONVERGED:
                break
        return values

    def _step(self, rows: Vector, limits: Vector, low: Vector, high: Vector) -> Vector | None:
        """The shortest with rows @ step <= limits and low <= step <= high."""
        free = low < high
        rows = rows[:, free]
        lengths = np.linalg.norm(rows, axis=1)
        usable = (lengths > 0) & np.isfinite(limits / lengths)  # the others are left to the final test
        identity = np.eye(rows.shape[1])
        found = shortest_step(
            np.vstack([rows[usable] / lengths[usable, None], identity, -identity]),
            np.concatenate([limits[usable] / lengths[usable], high[free], -low[free]]),
            self._effort,
        )
        if found is None:
            return None
        step = np.zeros(len(free))
        step[free] = found
        return step

    def _linearised(self, values: Vector, free: Mask) -> tuple[Vector, Vector, Vector, bool]:
        """Rows for slopes @ move + excess + margin <= 0, and whether they are exact."""
        slopes, excesses, margins, is_linear = [], [], [], True
        for clause in self._deciding(values):
            slope = clause.gradient(values[None], self._idle)[0]
            excess = clause.excess(values[None], self._idle)[0]
            is_linear &= clause.is_linear
            for sign in (1, -1) if clause.relation == "==" else (1,):
                slopes.append(sign * slope)
                excesses.append(sign * excess)
                margins.append(self._margin(clause, values, np.abs(slope), free))
        return np.reshape(slopes, (-1, len(values))), np.array(excesses), np.array(margins), is_linear

    def _deciding(self, values: Vector) -> Iterator[Inequality]:
        """Of each requirement, the clause that is easiest to keep, unless nothing can break it."""
        at = values[None], self._idle
        for requirement in self._rules.requirements:
            options = [clause for clause in requirement.clauses if isinstance(clause, Inequality)]
            others = [clause for clause in requirement.clauses if clause not in options]
            if any(c.holds(*at)[0] for c in others) or any(c.is_void(*at)[0] for c in options):
                continue
            yield from (
                sorted(options, key=lambda clause: self._distance(clause, values))[:1]
                if options[1:]
                else options
            )

    def _distance(self, clause: Inequality, values: Vector) -> float:
        """To where a clause holds, in the cube and to first order."""
        excess = clause.excess(values[None], self._idle)[0]
        slope = clause.gradient(values[None], self._idle)[0] * self._variables.scales(values) * ~self._held
        distance = (abs(excess) if clause.relation == "==" else excess) / np.linalg.norm(slope)
        return float(np.nan_to_num(distance, nan=np.inf))

    def _margin(self, clause: Inequality, values: Vector, slopes: Vector, free: Mask) -> float:
        """How far inside a clause to aim, so that it still holds once the values are settled."""
        variables = self._variables
        if clause.relation == "<" and not clause.is_continuous:
            gaps = (slopes[c] * grid.spacing(values[c]) for c, grid in variables.grids.items() if slopes[c])
            return float(min(gaps, default=0.0))
        return 0.0 if clause.relation == "==" else float(slopes @ (variables.resolution(values) * free))


def _descent(slopes: Vector) -> Vector:
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    direction = -np.nan_to_num(slopes / lengths).sum(axis=0)
    return np.asarray(_DESCENT * np.sign(direction))
