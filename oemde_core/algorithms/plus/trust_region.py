"""The sub-search for smooth stretches: one evaluation a step, to the best point of a local model.

It is a derivative-free trust-region method (Conn, Scheinberg and Vicente 2009), with an exact penalty
function for constraints. Departures from Powell's BOBYQA and its kin:

- The model is a regression on all nearby results, whoever proposed them, and not an interpolation set.
- The region is an ellipsoid, whose shape is learned.
- The radius shrinks slowly, so that the model sees the trend of a rugged function before its dents.
- It does not wait for results. A step that is already being evaluated gives way to a sample beside it.
"""

import math

import numpy as np

from oemde_core.algorithms.plus import metric
from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.limits import MAX_MODEL_POINTS, quadratic_terms
from oemde_core.algorithms.plus.local_model import LocalModel, Modeller
from oemde_core.algorithms.plus.metric import inverse
from oemde_core.algorithms.plus.model_step import ModelStep, Region, failure_wall, merit, model_step
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube

_DESIGN, _STEP, _GEOMETRY, _SAMPLE = range(4)

# Tuned.
_POINTS_PER_TERM = 1.3
_MAX_RADIUS = 0.8
_SHRINK = 0.92
_SHRINK_ON_FAILURE = 0.7
_GROW = 1.4
_GOOD_RATIO = 0.5  # of the actual gain to the predicted one
_NEAR = 2.5  # radii: a model with fewer than D + 1 points so near needs better geometry
_GEOMETRY_LENGTH = 0.7  # radii
_SHORTEST_STEP = 1e-3  # radii
_SAME_STEP = 0.3  # of its length: the distance within which a step repeats an open one
_SAMPLE_LENGTH = 0.5
_OPEN_PER_DIMENSION = 2.0
_ERROR_MEMORY = 0.3
_FAILURE_RATE = 0.25  # above this, failures mark a region and not bad luck
_PATIENCE = 20  # evaluations for each dimension with no gain worth having
_WORTHWHILE = 1e-3
_TIE_WEIGHT = 10
_ROUNDING = 1e-14
_STRAIN_MEMORY = 3.0
_KNOWN_SHRINK = 0.5
_MIN_RADIUS = 1e-10


class TrustRegion(SubSearch):
    def __init__(self, cube: Cube, archive: Archive, ranking: Ranking, dimension: int) -> None:
        self._cube = cube
        self._archive = archive
        self._ranking = ranking
        size = min(int(_POINTS_PER_TERM * quadratic_terms(dimension)) + 2, MAX_MODEL_POINTS)
        self.modeller = Modeller(archive, ranking, size)
        self.proposed = 0
        self.strain = 0.0
        self.begin(np.zeros(dimension), np.empty(0), 1.0, np.eye(dimension))
        self.active = False

    def begin(self, point: Vector, outputs: Vector, radius: float, shape: Matrix) -> None:
        """Start a run. `outputs` may be empty, if the point's result is still to come."""
        n = len(point)
        self.active = True
        self.first_serial = self.proposed + 1
        self.centre = point
        self.outputs = outputs
        self.radius = radius
        self.shape = shape  # its rows are the region's axes, at a radius of 1
        known = self._archive.distances(point, inverse(shape)) if n else np.empty(0)
        is_covered = np.count_nonzero(known < _NEAR * radius) > n
        axes = np.flatnonzero(~self._cube.categorical & (not is_covered))
        self.design = [sign * (int(axis) + 1) for axis in axes for sign in (1, -1)][: 2 * n]
        self.open_points = np.empty((0, n))
        self.open_serials: list[int] = []
        self.penalties = np.empty(0)  # of each constraint, in the merit
        self.errors = np.empty(0)  # of the recent predictions of each constraint
        self.failure_rate = 0.0
        self.misses = 0  # results in a row that were no better
        self.stale = 0  # results in a row with no gain worth having
        self.results = 0
        self.spread = 0.0
        self.blocked = np.empty(0)  # the last point, if it failed

    @property
    def ready(self) -> bool:
        if not self.active or self.design:
            return self.active
        n = len(self.centre)
        waits = len(self.open_serials) > 1 and self._archive.count <= n
        return len(self.outputs) > 0 and not waits and len(self.open_serials) < _OPEN_PER_DIMENSION * n + 1

    def propose(self, rng: np.random.Generator) -> Move:
        self.proposed += 1
        point, name, note = self._design_point() if self.design else self._model_point(rng)
        point = self._cube.snap(np.clip(point, -1, 1))
        recent = [serial > self.proposed - 10 * len(point) for serial in self.open_serials]
        self.open_points = np.vstack([self.open_points[recent], point])
        self.open_serials = [*np.array(self.open_serials, int)[recent].tolist(), self.proposed]
        return Move(point, name, (self.proposed, *np.nan_to_num(note).tolist()))

    def _design_point(self) -> Move:
        """A step along an axis, and then its opposite, unless the step was a gain."""
        signed_axis = self.design.pop(0)
        axis = abs(signed_axis) - 1
        point = self.centre.copy()
        length = max(self.radius * np.linalg.norm(self.shape[:, axis]), self._cube.spacing(point)[axis])
        offset = math.copysign(length, signed_axis)
        if (1 - point[axis] * np.sign(offset)) < length / 4:  # no room: go further the other way
            offset *= -2 if signed_axis < 0 else -0.5
        point[axis] += offset
        return Move(point, "probe" if signed_axis > 0 else "opposite", (_DESIGN, signed_axis))

    def _model_point(self, rng: np.random.Generator) -> Move:
        n = len(self.centre)
        model = self.modeller.fit(self.centre, inverse(self.shape), self.radius)
        if model is None:
            return Move(self._sample(self.centre, self.radius, rng), "probe", (_GEOMETRY,))
        if not len(self.errors):
            self.errors = np.zeros(len(self._ranking.responses(self.outputs)) - 1)
        try:
            point, solution = self._best_point(model)
            self.shape = metric.adapted(self.shape, solution.hessian, self.radius)
        except np.linalg.LinAlgError:
            return Move(self._sample(self.centre, self.radius, rng), "probe", (_GEOMETRY,))
        self.penalties = solution.penalties
        radius = self.radius / model.unit
        step = model.to_frame(point)
        length = float(np.linalg.norm(step))
        distances = np.linalg.norm(model.points, axis=1) / radius
        merits = merit(self._ranking.responses(self._archive.outputs[model.rows]), self.penalties)
        self.spread = float(np.median(merits) - merits.min()) * radius

        gaps = np.linalg.norm(model.to_frame(self.open_points) - step, axis=1)
        if (gaps <= _SAME_STEP * length).any():
            return Move(self._sample(point, _SAMPLE_LENGTH * self.radius, rng), "probe", (_SAMPLE,))
        sparse = self.misses % 2 == 1 and np.count_nonzero(distances <= _NEAR) <= n
        known = np.linalg.norm(model.points - step, axis=1).min() < _SHORTEST_STEP * radius
        if known and _KNOWN_SHRINK < 1:
            self.radius *= _KNOWN_SHRINK
        if sparse or known or not np.isfinite(length):
            return Move(self._geometry_point(model, distances, rng), "probe", (_GEOMETRY,))
        if len(self.blocked) and np.linalg.norm(model.to_frame(self.blocked) - step) < 0.05 * length:
            point = self.centre + 0.9 * (point - self.centre)
        before, after = self._ranking.responses(model.predict(np.array([self.centre, point])))
        gain = float(merit(before, self.penalties) - merit(after, self.penalties))
        return Move(point, "newton", (_STEP, length * model.unit, gain, *after[1:]))

    def _best_point(self, model: LocalModel) -> tuple[Vector, ModelStep]:
        """Coordinates on a grid are rounded, and the others are then solved for again."""
        cube, centre = self._cube, self.centre
        lower = np.where(cube.categorical, centre, -1.0)
        upper = np.where(cube.categorical, centre, 1.0)
        point, solution = self._solve(model, lower, upper, self.radius / model.unit)
        gridded = (cube.levels > 0) & ~cube.categorical
        if gridded.any() and not cube.levels.all():
            rounded = cube.snap(point)
            lower[gridded] = upper[gridded] = rounded[gridded]
            radius = max(self.radius / model.unit, float(np.linalg.norm(model.to_frame(rounded))))
            point = self._solve(model, lower, upper, radius)[0]
        return cube.snap(point), solution

    def _solve(
        self, model: LocalModel, lower: Vector, upper: Vector, radius: float
    ) -> tuple[Vector, ModelStep]:
        basis = self.shape * model.unit
        excess = np.concatenate([self.centre - upper, lower - self.centre])
        normals = np.hstack([basis, -basis])
        if self.failure_rate > _FAILURE_RATE and len(model.failures) > 1:
            wall_excess, wall_normal = failure_wall(model)
            excess = np.append(excess, wall_excess)
            normals = np.column_stack([normals, wall_normal])
        solution = model_step(model, self._ranking, Region(radius, excess, normals), self.errors)
        return np.clip(self.centre + np.nan_to_num(solution.step) @ basis, lower, upper), solution

    def _geometry_point(self, model: LocalModel, distances: Vector, rng: np.random.Generator) -> Vector:
        """A step in the direction that the near points cover least, to the side that the model prefers."""
        radius = self.radius / model.unit
        others = np.vstack([model.points, model.failures, model.to_frame(self.open_points)]) / radius
        weighted = others / (1 + (others * others).sum(axis=1))[:, None]
        spacing = self._cube.spacing(self.centre)
        reach = _GEOMETRY_LENGTH * self.radius * np.linalg.norm(self.shape, axis=0)
        held = self._cube.categorical | (spacing > 2 * reach)
        normals = np.linalg.inv(model.whitening)[:, held]
        normals /= np.linalg.norm(normals, axis=0)
        coverage = weighted.T @ weighted + len(others) * normals @ normals.T
        direction = np.linalg.eigh(coverage)[1][:, 0]
        offset = np.where(
            held, 0, _GEOMETRY_LENGTH * self.radius * direction @ np.linalg.inv(model.whitening) / model.unit
        )
        pair = np.clip(self.centre + np.array([offset, -offset]), -1, 1)
        lengths = np.linalg.norm(model.to_frame(pair), axis=1)
        merits = merit(self._ranking.responses(model.predict(pair)), self.penalties)
        chosen: Vector = pair[np.where(lengths < lengths.max() / 2, np.inf, merits).argmin()]
        return chosen

    def _sample(self, point: Vector, length: float, rng: np.random.Generator) -> Vector:
        direction = rng.standard_normal(len(point))
        offset = length / np.linalg.norm(direction) * direction @ self.shape
        return np.where(self._cube.categorical, point, point + offset)

    def offer(self, point: Vector, outputs: Vector) -> None:
        """Move the centre to a result from elsewhere, if it is better."""
        if self._gain(outputs) > 0:
            self.centre, self.outputs = point, outputs
            self.misses = self.stale = 0

    def _gain(self, outputs: Vector | None) -> float:
        """How much lower the merit is than at the centre. Before the first model only its sign is known."""
        ranking = self._ranking
        if (
            outputs is None
            or not len(self.outputs)
            or len(self.penalties) != len(ranking.responses(outputs)) - 1
        ):
            return math.inf if ranking.key(outputs) < ranking.key(self.outputs) else -math.inf
        before, after = merit(ranking.responses(np.array([self.outputs, outputs])), self.penalties)
        return float(before - after)

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        serial, kind, *details = note
        if serial < self.first_serial or not self.active:
            return
        still_open = [other != serial for other in self.open_serials]
        self.open_points = self.open_points[still_open]
        self.open_serials = [other for other in self.open_serials if other != serial]
        self.results += 1
        n = len(point)
        gain = self._gain(outputs)
        if outputs is not None and gain > 0:
            self.centre, self.outputs = point, outputs
        failed = outputs is None or (
            kind != _DESIGN and 0 < 1e4 * self.spread < -gain < math.inf and not len(self.errors)
        )
        self.failure_rate += 0.15 * (float(failed) - self.failure_rate)
        self.blocked = point if failed else np.empty(0)
        if failed and self.failure_rate > 2 * _FAILURE_RATE:
            self.radius *= _SHRINK_ON_FAILURE
        if kind == _DESIGN:
            if gain > 0 and -details[0] in self.design:
                self.design.remove(-int(details[0]))
            return
        if kind == _SAMPLE or (failed and self.failure_rate < _FAILURE_RATE):
            return
        self.stale = 0 if gain > _WORTHWHILE * self.spread else self.stale + 1
        if abs(gain) <= _ROUNDING * abs(self._ranking.key(self.outputs)[1]):
            self.stale += _TIE_WEIGHT
        self.misses = 0 if gain > 0 else self.misses + 1
        if kind == _STEP:
            length, predicted_gain, *predicted_excess = details
            if outputs is not None and predicted_excess:
                errors = np.abs(self._ranking.responses(outputs)[1:] - predicted_excess)
                self.errors = np.maximum(_ERROR_MEMORY * self.errors, errors)
            if gain > _GOOD_RATIO * predicted_gain and gain > 0:
                self.radius = max(_SHRINK * self.radius, _GROW * length)
            else:
                self.radius = max(_SHRINK * self.radius, length if gain > 0 else 0)
        elif self.misses > n:
            self.radius *= _SHRINK
        self.strain += (float(gain <= 0) - self.strain) / (_STRAIN_MEMORY * n)
        self.radius = min(self.radius, _MAX_RADIUS)
        spacing = self._cube.spacing(self.centre)
        reach = self.radius * np.linalg.norm(self.shape, axis=0)
        moves = ~self._cube.categorical & (
            reach > np.maximum(spacing / 2, _MIN_RADIUS * np.abs(self.centre).max())
        )
        self.active = bool(moves.any()) and self.stale < _PATIENCE * n and self.radius > 1e-100
