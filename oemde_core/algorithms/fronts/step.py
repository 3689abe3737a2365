"""The moves from one result: within its trust radius on a model, or with no model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.fronts.radial import RadialModel, squared_distances
from oemde_core.algorithms.fronts.region import CANDIDATES, Region, features
from oemde_core.algorithms.fronts.results import Results
from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned. Lengths are in the cube, whose side is 2.
_MODEL_SIZE = (6, 20, 100)  # results per dimension, more, and at most
_LEAP_CLOSENESS = 0.1  # in radii, of the coordinates that do not leap
_LEAST_GAP = 0.02  # between a new point and a known one, in radii
_DENSE_GAP = 0.1  # or, if that is less, in distances from the parent to its second neighbour
_LEAST_LEAP = 0.2
_FAILURE_REACH = 2  # in distances to the model's farthest result
_PROBE_FLOOR = 0.01  # of the mean variance

#: Ranks points by their predicted outputs, and by how much nearer they are to a failure than to any result.
Merit = Callable[[Points, Matrix, Vector], Vector]


class Prediction(NamedTuple):
    point: Vector
    outputs: Vector


class Step:
    """From the result in the row `parent`. There must be three results that did not fail."""

    def __init__(self, cube: Cube, results: Results, parent: int, rng: np.random.Generator) -> None:
        self._cube, self._results, self._rng = cube, results, rng
        self._centre: Vector = results.points[parent]
        self.radius = float(results.radii[parent])
        self._features = features(cube, results.points)
        self._squares = ((self._features - self._features[parent]) ** 2).sum(axis=1)
        per_dimension, more, most = _MODEL_SIZE
        successes, front = results.successes, results.front
        by_distance = successes[self._squares[successes].argsort()]
        self._near = by_distance[: min(per_dimension * cube.dimension + more, most)]
        self._nearest = 2 * cube.dimension + 4  # how many of those count as the parent's neighbours
        #: The points between which the front probably runs.
        self._mates = results.points[front if len(front) > 3 else self._near[: self._nearest - 2]]

    def probe(self) -> Vector:
        """A long step along an axis that the neighbours hardly vary. No model sees a trade-off there."""
        point, neighbours = self._centre.copy(), self._results.points[self._near[: self._nearest]]
        variances = ((neighbours - point) ** 2).mean(axis=0)
        odds = 1 / (variances + _PROBE_FLOOR * variances.mean() + 1e-300)
        axis = self._rng.choice(len(point), p=odds / odds.sum())
        values = self._rng.uniform(-1, 1, 2)
        point[axis] = values[np.abs(values - point[axis]).argmax()]
        return point

    def mutation(self) -> Vector:
        """One coordinate anywhere, and perhaps the others along a difference of two members."""
        rng = self._rng
        plus, minus = self._mates[rng.integers(len(self._mates), size=2)]
        point = self._centre + (rng.uniform(0.1, 1) * (plus - minus) if rng.random() < 0.5 else 0)
        point[rng.integers(len(point))] = rng.uniform(-1, 1)
        return np.asarray(np.clip(point, -1, 1))

    def modelled(self, merit: Merit, leaps: bool, open_points: Points) -> Prediction | None:
        """The best new point of the region, if there is one. In a leap, two coordinates may go anywhere."""
        rng, centre, near = self._rng, self._centre, self._near
        widths = np.full(len(centre), self.radius * _LEAP_CLOSENESS if leaps else self.radius)
        if leaps:
            widths[rng.integers(len(centre), size=2)] = 2
        region = Region(self._cube, centre, widths)
        towards = self._mates[rng.integers(len(self._mates), size=CANDIDATES)] - centre
        starts = region.uniform(rng) if leaps else centre + rng.uniform(0.1, 1, (CANDIDATES, 1)) * towards
        try:
            model = RadialModel(self._features[near], self._results.outputs[near], self._nearest)
        except np.linalg.LinAlgError:
            return None

        is_in_reach = self._squares <= _FAILURE_REACH**2 * self._squares[near[-1]]
        failures = self._features[np.isnan(self._results.outputs[:, 0]) & is_in_reach]
        known = np.vstack([self._features[near], failures, features(self._cube, open_points)])
        least_gap = min(_LEAST_GAP * self.radius, _DENSE_GAP * self._squares[near[2]] ** 0.5)
        least_square = (_LEAST_LEAP if leaps else least_gap) ** 2

        def merit_if_new(points: Points) -> Vector:
            seen = features(self._cube, points)
            squares = squared_distances(seen, known)
            to_success = squares[:, : len(near)].min(axis=1)
            to_failure = squares[:, len(near) : len(near) + len(failures)].min(axis=1, initial=np.inf)
            merits = merit(points, model.predict(seen), np.maximum(to_success - to_failure, 0))
            return np.where((squares.min(axis=1) < least_square) | np.isnan(merits), -np.inf, merits)

        point = region.best(merit_if_new, starts, rng)
        return (
            None if point is None else Prediction(point, model.predict(features(self._cube, point[None]))[0])
        )
