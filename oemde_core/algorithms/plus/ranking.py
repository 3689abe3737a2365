"""What the search wants of a result's outputs. The model predicts outputs; only this part ranks them."""

import math
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Indices, Mask, Matrix, Vector
from oemde_core.outcomes import Score

# Tuned.
_MAX_CONSTRAINTS = 64  # beyond this many, neighbours are modelled together, by their largest excess
_SCALE_SAMPLES = 16  # the results that set the scale of each constraint
_HUGE = 1e100  # numerical guard: squares of this still fit a double


class Expansion(NamedTuple):
    """The derivatives of the objective and of k scaled excesses by the m outputs."""

    gradient: Vector  # (m,) of the objective
    curvature: Vector  # (m,) the diagonal of its Hessian: 0 for a plain value, 2 for a residual
    jacobian: Matrix  # (m, k) of the excesses


class Ranking(Part):
    """One value under constraints: the outputs are the value, then each constraint's excess.

    Feasible points come first, by value, and the others by violation (Deb 2000). Departure: each excess
    counts in units of its typical size, so that a stress in pascals does not drown a deflection in metres.

    Another goal overrides `outputs`, `responses`, `expand` and `one_sided`.
    """

    def __init__(self) -> None:
        self.samples = np.empty((0, 0))  # the sizes of the first results' excesses
        self.scales = np.empty(0)  # the unit of each excess

    def outputs(self, score: Score) -> Vector:
        """The m numbers to model, of a score that did not fail."""
        return np.array([min(max(number, -_HUGE), _HUGE) for number in (score.value, *_excess(score))])

    def learn(self, score: Score) -> None:
        """See each score that did not fail, once, before it is ranked."""
        if not score.excess or len(self.samples) == _SCALE_SAMPLES:
            return
        sizes = np.minimum(np.abs(_excess(score)), _HUGE)
        self.samples = np.vstack([self.samples.reshape(-1, len(sizes)), sizes])
        typical = [np.median(column[column > 0]) if column.any() else 1.0 for column in self.samples.T]
        self.scales = np.maximum(typical, 1 / _HUGE)

    def responses(self, outputs: Matrix) -> Matrix:
        """The objective and then the k scaled excesses, along the last axis: (..., m) to (..., 1 + k)."""
        return outputs / np.concatenate([[1.0], self.scales]) if len(self.scales) else outputs

    def expand(self, outputs: Vector) -> Expansion:
        identity = np.eye(len(outputs))
        return Expansion(identity[0], np.zeros(len(outputs)), identity[:, 1:] / self.scales)

    def one_sided(self, count: int) -> Mask:
        """Which outputs matter only where they are low, so that a model may compress their high values."""
        return np.ones(count, bool)

    def keys(self, outputs: Matrix) -> Matrix:
        """A sort key, the violation and then the objective, for each row of outputs: (n, m) to (n, 2)."""
        responses = self.responses(outputs)
        return np.column_stack([np.maximum(responses[:, 1:], 0).sum(axis=1), responses[:, 0]])

    def key(self, outputs: Vector | None) -> tuple[float, float]:
        """The sort key of one result. A failure, or no result, comes last."""
        if outputs is None or not len(outputs):
            return math.inf, math.inf
        objective, *excess = self.responses(outputs).tolist()
        return sum((amount for amount in excess if amount > 0), 0.0), objective


def _excess(score: Score) -> tuple[float, ...]:
    count = len(score.excess)
    if count <= _MAX_CONSTRAINTS:
        return score.excess
    starts = np.arange(_MAX_CONSTRAINTS) * count // _MAX_CONSTRAINTS
    return tuple(np.maximum.reduceat(score.excess, starts).tolist())


def best_first(keys: Matrix) -> Indices:
    return np.lexsort((keys[:, 1], keys[:, 0]))
