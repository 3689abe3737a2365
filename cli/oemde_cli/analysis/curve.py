"""The best so far, and a sample of the other results, in a bounded number of points."""

import random
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

MAX_STEPS = 1000
MAX_DOTS = 1000
_LARGEST = 1e150  # beyond this, the arithmetic of an axis overflows


class Mark(NamedTuple):
    position: int  # in the order of finishing, from 1
    seconds: float  # since the session was created
    value: float
    feasible: bool
    violation: float = 0
    travelled: float = 0  # by the best point up to here, in the parameters' scales


class Curve:
    def __init__(self) -> None:
        self.steps: list[Mark] = []
        self._dots: list[Mark] = []
        self._seen = 0
        self._random = random.Random(0)

    def add(self, mark: Mark, is_best: bool) -> None:
        # A reservoir sample. Every n-th result could fall in step with the algorithm's generations.
        self._seen += 1
        if len(self._dots) < MAX_DOTS:
            self._dots.append(mark)
        elif (slot := self._random.randrange(self._seen)) < MAX_DOTS:
            self._dots[slot] = mark
        if is_best:
            self.steps.append(mark)
            if len(self.steps) > MAX_STEPS:
                # A power of two, so that the stretches of one thinning nest in those of the next.
                self._thin(1 << (mark.position * 5 // 4 // MAX_STEPS).bit_length())

    def _thin(self, width: int) -> None:
        """Keep the last step of each stretch, the first of all, and the first feasible one."""
        steps = self.steps
        firsts = [steps[0], *[step for step in steps if step.feasible][:1]]
        lasts = [a for a, b in pairwise(steps) if a.position // width != b.position // width]
        self.steps = sorted({*firsts, *lasts, steps[-1]})

    def picture(self, position: int, seconds: float, maximize: bool) -> dict[str, Any] | None:
        """Columns of one length, in order, up to the latest evaluation. None stands for no point."""
        if not self.steps:
            return None
        steps, dots = ({mark.position: mark for mark in marks} for marks in (self.steps, self._dots))
        marks = steps | dots
        positions = sorted({*marks, position})
        times = np.array([marks[p].seconds if p in marks else seconds for p in positions])
        rows, best = [], self.steps[0]
        for p in positions:
            before, best, mark = best, steps.get(p, best), marks.get(p)
            # The infeasible line runs on to the first feasible point.
            lines = [
                best if best.feasible else None,
                next((m for m in (best, before) if not m.feasible), None),
            ]
            points = [mark if mark and mark.feasible is wanted else None for wanted in (True, False)]
            rows.append([each and _drawable(each.value) for each in (*lines, *points)])
        columns = zip(*rows, strict=True)
        return {
            "evaluations": positions,
            # A late result keeps its place in the order, but has a later time than its successors.
            "seconds": np.minimum.accumulate(times[::-1])[::-1].clip(0).round(3).tolist(),
            **dict(zip(("best", "best_infeasible", "feasible", "infeasible"), columns, strict=True)),
            "sampled": self._seen > MAX_DOTS,
            **self._scale(position, maximize),
        }

    def _scale(self, position: int, maximize: bool) -> dict[str, Any]:
        """A range in which a few terrible results do not flatten the curve."""
        steps = [step for step in self.steps if step.feasible] or self.steps
        dots = np.array([_drawable(dot.value) for dot in self._dots])
        feasible = [_drawable(dot.value) for dot in self._dots if dot.feasible]
        typical = np.quantile(feasible or dots, [0.15, 0.85]).tolist()
        values = [*(_drawable(step.value) for step in steps), *(dots if len(dots) < 20 else typical)]
        low, high = float(min(values)), float(max(values))
        if low > 1 / _LARGEST and high > 10 * low:
            margin = (high / low) ** 0.05
            return {"log": True, "range": [low / margin, high * margin]}
        if len(dots) >= 20:
            early = sum(step.position <= position / 20 for step in steps)
            values = [*(_drawable(step.value) for step in steps[max(early - 1, 0) :]), *typical]
            low, high = min(values), max(values)
        margin = (
            max(0.05 * (high - low), 1e-9 * abs(high), 1 / _LARGEST) if high > low else abs(high) / 10 or 1
        )
        return {"log": False, "range": [low - margin, high + margin]}


def _drawable(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)
