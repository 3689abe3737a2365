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

from oemde_core.algorithms.plus import geometry, metric
from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.frame import Frame, inverse, log_origins
from oemde_core.algorithms.plus.limits import DENSE_LIMIT, MAX_MODEL_POINTS, quadratic_terms
from oemde_core.algorithms.plus.local_model import CLIFF, LocalModel, Modeller
from oemde_core.algorithms.plus.model_step import Limits, merit, model_step
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Mask, Matrix, Vector
from oemde_core.cube import Cube

_DESIGN, _STEP, _GEOMETRY, _SAMPLE = range(4)  # the kinds of move

# Tuned: the model and the radius.
_POINTS_PER_TERM = 1.3  # of a full quadratic
_EARLY = 10  # models for each dimension. So early, what looks like noise is mostly shape
_MAX_RADIUS = 0.8
_SHRINK = 0.92
_SHRINK_IF_CONSTRAINED = 0.86
_SHRINK_ON_KNOWN = 0.5  # when the model's best point has been evaluated
_SHRINK_AT_START = 0.55  # while nothing since the design has gained: the start was a good one
_START_MISSES = 0.5  # for each dimension, before that applies
_GROW = 1.4
_GROW_IF_EXACT = 3.0
_EXACT_RATIO = 0.03
_GOOD_RATIO = 0.5  # of the actual gain to the predicted one
_ERROR_MEMORY = 0.3
_PENALTY_MEMORY = 0.8  # a penalty falls only slowly, or the centre would swing in and out of the limits
_RUGGEDNESS_MEMORY = 2.0  # models for each dimension
_POOR_STEP_MEMORY = 3.0  # results for each dimension
# Tuned: lengths, in radii.
_NEAR = 2.5  # a run needs no design if it has more points so near than dimensions
_GEOMETRY_LENGTH = 0.7
_SAMPLE_LENGTH = 0.5
_SHORTEST_STEP = 1e-3
# Tuned: open candidates and failures.
_OPEN_AT_FIRST = 2.0  # for each dimension
_OPEN_LATER = 0.5
_OPEN_LIFETIME = 10  # proposals for each dimension, after which a candidate counts as lost
_SAME_STEP = 0.3  # of its length: the distance within which a step repeats an open one
_FAILURE_MEMORY = 10  # results
_BAD_LUCK = 0.3  # up to this rate, failures say nothing of where they happen
_HOPELESS = 0.45  # above this rate, each failure shrinks the region:
_SHRINK_ON_FAILURE = 0.7
_SAME_FAILURE = 0.05  # of its length: the distance within which a step repeats one that failed
_RETRY_LENGTH = 0.9  # of a step that failed
# Tuned: when to stop.
_PATIENCE = 20  # results for each dimension with no gain worth having
_WORTHWHILE = 1e-3  # of the merit's spread in the region
_TIE_WEIGHT = 10  # a result that ties with the centre counts as so many with no gain
# Numerical guards.
_ROUNDING = 1e-14
_MIN_RADIUS = 1e-10  # of the centre's largest coordinate


class TrustRegion(SubSearch):
    def __init__(self, cube: Cube, archive: Archive, ranking: Ranking) -> None:
        n = cube.dimension if cube.dimension <= DENSE_LIMIT else 0
        self._cube = cube
        self._archive = archive
        self._ranking = ranking
        self._origins = log_origins(cube)
        size = min(int(_POINTS_PER_TERM * quadratic_terms(n)) + 2, MAX_MODEL_POINTS)
        self.modeller = Modeller(archive, ranking, size, self._origins)
        self.proposed = 0
        self.poor_step_rate = 0.0  # the share of recent results that were no gain
        self.ruggedness = 0.0  # the share of recent models that took much of what they saw for noise
        self._reset(np.zeros(n), np.empty(0), 1.0, np.eye(n))

    def _reset(self, point: Vector, outputs: Vector, radius: float, shape: Matrix) -> None:
        self.active = False
        self.first_serial = self.proposed + 1  # of this run's proposals
        self.results = 0
        self.centre = point
        self.outputs = outputs  # at the centre
        self.radius = radius
        self.shape = shape  # its rows are the region's axes, at a radius of 1
        self.design: list[int] = []  # the steps still to take: the number of an axis, with a sign
        self.open_points = np.empty((0, len(point)))
        self.open_serials: list[int] = []
        self.penalties = np.empty(0)  # of each constraint, in the merit
        self.errors = np.empty(0)  # of the recent predictions of each constraint
        self.overshoots = 0  # steps in a row that broke a constraint
        self.spread = 0.0  # how much the merit varies in the region
        self.failure_rate = 0.0
        self.last_failure = np.empty(0)  # the last result's point, if it failed
        self.misses = 0  # results in a row that were no gain
        self.stale = 0  # results in a row with no gain worth having

    def begin(self, point: Vector, outputs: Vector, radius: float, shape: Matrix) -> None:
        """Start a run. `outputs` may be empty, if the point's result is still to come."""
        self._reset(point, outputs, radius, shape)
        axes = np.flatnonzero(~self._held()).tolist()
        self.active = bool(axes)
        if np.count_nonzero(self._archive.distances(point, inverse(shape)) < _NEAR * radius) <= len(axes):
            self.design = [sign * (axis + 1) for axis in axes for sign in (1, -1)]

    @property
    def ready(self) -> bool:
        if not self.active or self.design:
            return self.active
        n = len(self.centre)
        awaits_design = len(self.open_serials) > 1 and self._archive.count <= n
        most_open = n * (_OPEN_AT_FIRST if self._is_early else _OPEN_LATER)
        return len(self.outputs) > 0 and not awaits_design and len(self.open_serials) <= most_open

    @property
    def _is_early(self) -> bool:
        return self.modeller.fits < _EARLY * len(self.centre)

    def _held(self) -> Mask:
        """Choices, and parameters that do not apply, are for the other sub-searches to change."""
        held: Mask = self._cube.categorical | ~self._cube.applies(self.centre)
        return held

    def _reach(self) -> Vector:
        """How far the region extends in each coordinate."""
        reach: Vector = self.radius * np.linalg.norm(self.shape, axis=0)
        return reach

    def propose(self, rng: np.random.Generator) -> Move:
        self.proposed += 1
        try:
            point, name, note = self._design_move(rng) if self.design else self._model_move(rng)
        except np.linalg.LinAlgError:
            point, name, note = Move(self._sample(self.centre, self.radius, rng), "probe", (_GEOMETRY,))
        point = self._cube.snap(np.clip(np.where(np.isfinite(point), point, self.centre), -1, 1))
        self.open_points = np.vstack([self.open_points, point])
        self.open_serials = [*self.open_serials, self.proposed]
        self._close(self.proposed - _OPEN_LIFETIME * len(point))
        return Move(point, name, (self.proposed, *(n if math.isfinite(n) else 0.0 for n in map(float, note))))

    def _close(self, serial: float) -> None:
        if serial in self.open_serials:
            self.open_points = self.open_points[[other != serial for other in self.open_serials]]
            self.open_serials = [other for other in self.open_serials if other != serial]

    def _design_move(self, rng: np.random.Generator) -> Move:
        """A step along a random axis, and then its opposite, unless the step was a gain."""
        signed_axis, *rest = self.design
        is_opposite = -signed_axis not in rest
        if not is_opposite:
            signed_axis = self.design[rng.integers(len(self.design))]
            rest = [-signed_axis, *(other for other in self.design if abs(other) != abs(signed_axis))]
        self.design = rest
        axis = abs(signed_axis) - 1
        length = max(self._reach()[axis], self._cube.spacing(self.centre)[axis])
        point = geometry.axis_step(self.centre, axis, math.copysign(length, signed_axis))
        return Move(point, "opposite" if is_opposite else "probe", (_DESIGN, signed_axis))

    def _model_move(self, rng: np.random.Generator) -> Move:
        ranking = self._ranking
        model = self.modeller.fit(self.centre, inverse(self.shape), self.radius, interpolate=self._is_early)
        if model is None:
            return Move(self._sample(self.centre, self.radius, rng), "probe", (_GEOMETRY,))
        self.ruggedness += (model.kriging.noisy_share - self.ruggedness) / (
            _RUGGEDNESS_MEMORY * len(self.centre)
        )
        responses = ranking.responses(self._archive.outputs[model.rows])
        if not len(self.errors):
            self.errors = np.zeros(responses.shape[1] - 1)
        radius, held = self.radius / model.unit, self._held()
        record = float(responses[(responses[:, 1:] <= 0).all(axis=1), 0].min(initial=math.inf))
        limits = Limits(
            radius, held, self.errors, self.overshoots, record, avoid_failures=self.failure_rate > _BAD_LUCK
        )
        point, hessian, penalties = model_step(self._cube, model, ranking, limits)
        if len(self.penalties):
            penalties = np.maximum(
                penalties, self.penalties**_PENALTY_MEMORY * penalties ** (1 - _PENALTY_MEMORY)
            )
        self.penalties = penalties
        self.shape = metric.adapted(self.shape, hessian, self.radius)
        merits = merit(responses, self.penalties)
        if len(penalties):  # other penalties may prefer another centre
            row = model.rows[merits.argmin()]
            if self._gain(self._archive.outputs[row]) > 0:
                self._move_to(self._archive.points[row].copy(), self._archive.outputs[row].copy())
        merits.sort()
        self.spread = float(merits[len(merits) // 2] - merits[0]) * radius

        step = model.to_frame(point)
        length = float(np.linalg.norm(step))
        if len(self.open_points) and _nearest(model.to_frame(self.open_points), step) <= _SAME_STEP * length:
            return Move(self._sample(point, _SAMPLE_LENGTH * self.radius, rng), "probe", (_SAMPLE,))
        if _nearest(model.points, step) < _SHORTEST_STEP * radius:
            self.radius *= _SHRINK_ON_KNOWN
            return self._geometry_move(model, rng)
        fixed_directions = np.count_nonzero(held) + np.count_nonzero(self._cube.equalities)
        if self.misses % 2 == 1 and not geometry.is_poised(model.points / radius, int(fixed_directions)):
            return self._geometry_move(model, rng)
        if (
            len(self.last_failure)
            and _nearest(model.to_frame(self.last_failure[None]), step) < _SAME_FAILURE * length
        ):
            point = self.centre + _RETRY_LENGTH * (point - self.centre)
        predicted = ranking.responses(model.predict(np.array([self.centre, point])))
        before, after = merit(predicted, self.penalties)
        return Move(point, "newton", (_STEP, length * model.unit, before - after, *predicted[1, 1:]))

    def _geometry_move(self, model: LocalModel, rng: np.random.Generator) -> Move:
        """Of the points that would teach the model most, the one that it prefers."""
        held = self._held() | (self._cube.spacing(self.centre) / 2 > _GEOMETRY_LENGTH * self._reach())
        length = _GEOMETRY_LENGTH * self.radius / model.unit
        others = model.to_frame(self.open_points)
        if self.failure_rate > _BAD_LUCK:
            others = np.vstack([others, model.failures])
        elif len(self.last_failure):
            length *= rng.uniform(_RETRY_LENGTH, 1)
        points = geometry.least_covered(self._cube, model, others, held, length)
        merits = merit(self._ranking.responses(model.predict(points)), self.penalties)
        return Move(points[merits.argmin()], "probe", (_GEOMETRY,))

    def _sample(self, point: Vector, length: float, rng: np.random.Generator) -> Vector:
        direction = rng.standard_normal(len(point))
        offset = length / np.linalg.norm(direction) * direction @ self.shape
        return np.where(self._held(), point, point + offset)

    def offer(self, point: Vector, outputs: Vector) -> None:
        """Move the centre to a result from elsewhere, if it is better."""
        if self._gain(outputs) > 0:
            self._move_to(point, outputs)
            self.misses = self.stale = 0

    def _move_to(self, point: Vector, outputs: Vector) -> None:
        if self.modeller.logarithmic:  # the region keeps its size in the logarithms
            stretches = Frame(self.centre, self.shape, self._origins).stretches(point)
            self.radius, self.shape = metric.radius_and_shape(self.radius * self.shape * stretches)
        self.centre, self.outputs = point, outputs

    def _gain(self, outputs: Vector | None) -> float:
        """How much lower the merit is than at the centre. Before the first model only its sign is known."""
        ranking = self._ranking
        if outputs is None or not len(self.outputs) or len(self.penalties) != len(ranking.scales):
            return math.inf if ranking.key(outputs) < ranking.key(self.outputs) else -math.inf
        before, after = merit(ranking.responses(np.array([self.outputs, outputs])), self.penalties)
        return float(before - after)

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        serial, kind, *details = note
        if serial < self.first_serial or not self.active:
            return
        self._close(serial)
        self.results += 1
        gain = self._gain(outputs)
        if outputs is not None and gain > 0:
            self._move_to(point, outputs)
        rise = self._ranking.key(outputs)[1] - self._ranking.key(self.outputs)[1]
        failed = outputs is None or 0 < CLIFF * self.spread < rise
        self.failure_rate += (float(failed) - self.failure_rate) / _FAILURE_MEMORY
        self.last_failure = point if failed else np.empty(0)
        if failed and self.failure_rate > _HOPELESS:
            self.radius *= _SHRINK_ON_FAILURE
        if kind == _DESIGN and gain > 0:
            self.design = [signed_axis for signed_axis in self.design if signed_axis != -details[0]]
        if kind in (_DESIGN, _SAMPLE) or (failed and self.failure_rate <= _BAD_LUCK):
            return

        self.misses = 0 if gain > 0 else self.misses + 1
        self.poor_step_rate += (float(gain <= 0) - self.poor_step_rate) / (_POOR_STEP_MEMORY * len(point))
        if kind == _STEP:
            self._judge_step(details, outputs, gain)
        elif self.misses > len(point):
            self.radius *= _SHRINK
        self.active = not self._has_ended(gain)

    def _judge_step(self, details: list[float], outputs: Vector | None, gain: float) -> None:
        length, predicted_gain, *predicted_excess = details
        if outputs is not None and predicted_excess:
            errors = np.abs(self._ranking.responses(outputs)[1:] - predicted_excess)
            self.errors = np.maximum(_ERROR_MEMORY * self.errors, errors)
            self.overshoots = self.overshoots + 1 if self._ranking.key(outputs)[0] else 0
        earned = 0.0 if gain <= 0 else _GROW * length if gain > _GOOD_RATIO * predicted_gain else length
        if abs(gain - predicted_gain) < _EXACT_RATIO * gain:
            earned = _GROW_IF_EXACT * length
        shrink = _SHRINK_IF_CONSTRAINED if predicted_excess else _SHRINK
        n = len(self.centre)
        if self.misses > _START_MISSES * n and self.results - self.misses <= 2 * n:
            shrink = _SHRINK_AT_START
        self.radius = min(max(shrink * self.radius, earned), _MAX_RADIUS)

    def _has_ended(self, gain: float) -> bool:
        self.stale = 0 if gain > _WORTHWHILE * self.spread else self.stale + 1
        if abs(gain) <= _ROUNDING * abs(self._ranking.key(self.outputs)[1]):
            self.stale += _TIE_WEIGHT
        least = np.maximum(
            self._cube.spacing(self.centre) / 2, _MIN_RADIUS * np.abs(self.centre).max() + 1e-100
        )
        can_move = (self._reach() > least) & ~self._held()
        return not can_move.any() or self.stale >= _PATIENCE * len(self.centre)


def _nearest(points: Matrix, point: Vector) -> float:
    return float(np.linalg.norm(points - point, axis=1).min())
