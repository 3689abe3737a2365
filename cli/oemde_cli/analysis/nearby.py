"""A bounded sample of results at every distance from the best point."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from oemde_core import Evaluation
from oemde_core.algorithms.plus.posterior import student_factor
from oemde_core.arrays import Mask, Matrix, Points, Vector
from oemde_core.cube import Cube
from oemde_core.problem import Problem

ON_BOUND = 0.005  # of a parameter's scale: points as close as this are the same design
_SIZES, _LEAST_SCALE = 5, 0.005  # times a parameter's value, and of its range
_MAX_RESULTS = 600
_MAX_METRICS = 40  # beside those that have a limit
_ONE_STEP = 1.45  # steps are uneven on a log scale
_FAR = 0.1  # of a range


def scales_at(cube: Cube, point: Vector) -> Vector:
    """What distances are measured by on each axis, as a fraction of its range.

    That is the range, or less for a small value in a wide range: in 0 to 1000, 3 is not near 0.
    """
    return np.clip(np.abs(point - cube.zeros) / 2, _LEAST_SCALE / _SIZES, 1 / _SIZES) * _SIZES


class Neighbours(NamedTuple):
    """Results as seen from one point. The first output is the value, and a missing output is NaN."""

    xs: Points
    offsets: Points  # on the axes of the space's cube, as fractions of each range
    outputs: Matrix
    steps: Vector  # between an axis's values there, in the same units; 0 with no grid, and for a choice
    scales: Vector  # in the same units

    def within(self, reach: float) -> Mask:
        """Those with the same choices that lie within this fraction of every scale, or one step away."""
        reaches = np.maximum(_ONE_STEP * self.steps, reach * self.scales)
        return np.asarray((np.abs(self.offsets) <= reaches).all(axis=1))

    def mean_at_centre(self) -> Vector:
        """Of each output, over the results at the point itself. NaN where there is none."""
        outputs = self.outputs[~self.offsets.any(axis=1)]
        with np.errstate(all="ignore"):
            counts = np.isfinite(outputs).sum(axis=0)
            return np.where(counts, np.nansum(outputs / counts, axis=0), np.nan)

    def noise(self, column: int) -> float:
        """An output's standard deviation at the repeated points, widened if they are few. NaN with none."""
        known = ~np.isnan(self.outputs[:, column])
        outputs = self.outputs[known, column]
        _, firsts, groups = np.unique(self.xs[known], axis=0, return_index=True, return_inverse=True)
        groups, freedom = groups.ravel(), len(outputs) - len(firsts)
        if not freedom:
            return np.nan
        with np.errstate(all="ignore"):
            deviations = outputs - outputs[firsts][groups]  # so that equal repeats give exactly 0
            deviations -= (np.bincount(groups, deviations) / np.bincount(groups))[groups]
            return student_factor(freedom) * float(np.sqrt((deviations**2).sum() / freedom))

    def typical_distance(self, column: int, level: float) -> float:
        """How far from `level` an output usually is, away from the point. NaN if no result tells."""
        far = np.abs(self.offsets).max(axis=1) >= _FAR
        distances = np.abs(self.outputs[far, column] / 2 - level / 2)
        distances = distances[np.isfinite(distances)]
        return 2 * float(np.sort(distances)[distances.size // 2]) if distances.size else np.nan


class Nearby:
    def __init__(self, problem: Problem) -> None:
        self._cube = problem.space.cube
        #: The names of the outputs that follow the value.
        self.metrics = list(problem.constraints)
        self._most_metrics = len(self.metrics) + _MAX_METRICS
        self._results: list[tuple[Vector, float | None, dict[str, float]]] = []
        self.seen = 0

    def add(self, evaluations: Sequence[Evaluation], centre: Vector | None) -> None:
        """Take results that count, failed ones too. `centre` is the best `x` so far."""
        for each in evaluations:
            if each.value is not None:
                self._learn_names(each.metrics)
            metrics = {name: each.metrics[name] for name in self.metrics if name in each.metrics}
            self._results.append((each.x, each.value, metrics if each.value is not None else {}))
        self.seen += len(evaluations)
        if len(self._results) > 2 * _MAX_RESULTS:
            self._thin(self._results[-1][0] if centre is None else centre)

    def around(self, centre: Vector) -> Neighbours:
        rows = [[value, *map(metrics.get, self.metrics)] for _, value, metrics in self._results]
        outputs = np.array(rows, dtype=float).reshape(-1, 1 + len(self.metrics))
        xs = self._xs(centre)
        offsets = self._offsets(xs, centre)
        point = self._cube.encode(centre.copy())
        with np.errstate(over="ignore"):
            steps = self._cube.spacing(point) / 2
        steps[self._cube.categorical] = 0
        outputs = np.where(np.isfinite(outputs), outputs, np.nan)
        return Neighbours(xs, offsets, outputs, steps, scales_at(self._cube, point))

    def _learn_names(self, names: Iterable[str]) -> None:
        if room := self._most_metrics - len(self.metrics):
            self.metrics += islice((name for name in names if name not in self.metrics), room)

    def _xs(self, centre: Vector) -> Points:
        return np.array([x for x, _, _ in self._results]).reshape(-1, len(centre))

    def _offsets(self, xs: Points, centre: Vector) -> Points:
        return (self._cube.encode(xs) - self._cube.encode(centre.copy())) / 2

    def _thin(self, centre: Vector) -> None:
        """Keep as many from each doubling of the distance, so that a converged crowd pushes nothing out."""
        distances = np.linalg.norm(self._offsets(self._xs(centre), centre), axis=1)
        octaves = np.floor(np.log2(distances + 1e-12))
        ranks = np.zeros(len(octaves))
        for octave in np.unique(octaves):
            members = np.flatnonzero(octaves == octave)
            ranks[members[::-1]] = np.arange(len(members))  # the latest first
        kept = np.sort(np.argsort(ranks, kind="stable")[:_MAX_RESULTS])
        self._results = [self._results[index] for index in kept]
