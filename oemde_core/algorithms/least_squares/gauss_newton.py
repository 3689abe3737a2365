"""One local search of a fit: a trust-region method on a model of each residual, one evaluation a step.

It follows DFO-LS (Cartis, Fiala, Marteau and Roberts 2019). Departures:

- The model is a regression on all nearby results, with curvature and noise, and not an interpolation set.
- The radius does not shrink for an error that noise explains.
- It does not wait for results. While a step is being evaluated, other workers get points around it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.least_squares.geometry import Geometry
from oemde_core.algorithms.least_squares.model import ROUNDING, ResidualModel
from oemde_core.algorithms.least_squares.nearby import best_around, model_around
from oemde_core.algorithms.least_squares.results import Results
from oemde_core.algorithms.least_squares.step import Region, Step, best_step, merit
from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Mask, Vector
from oemde_core.cube import Cube

# Tuned. Lengths are in the cube, whose side is 2.
DESIGN_LENGTH = 0.2
_MAX_RADIUS = 1.0  # times the root of the dimension
_GOOD_RATIO = 0.7  # of the actual gain to the predicted one
_POOR_RATIO = 0.1
_GROW = 2.0
_SHRINK = 0.6
_COVERED = 0.2  # design lengths: results that span more in every direction need no design
_THIN = 0.05  # radii: near results that span less in some direction need a probe there
_PROBE_LENGTH = 0.5  # radii
_SAME_STEP = 0.1  # of its length: the distance within which a step repeats an open one
_COMPANION_LENGTH = 0.1  # of the step's length
_MARGIN_COST = 0.3  # the share of the predicted gain that safety margins may cost
_WITHIN_NOISE = 3.0  # times the noise's variance: a squared error that is no fault of the model
_FAILURE_RATE = 0.15  # above this, failures may mark a region
_SHRINK_AT_WALL = 0.85
_SETTLED = 1e-6  # of the sum of squares
_NEGLIGIBLE = 1e-10  # of the sum of squares
_WORTHWHILE = 1e-3
_HOPELESS = 0.02  # of the gap to the best fit so far
_PINPOINT = 1e-6  # design lengths
_SHORTEST = 1e-11


class Purpose(IntEnum):
    """Of a point. The number is saved with each open candidate."""

    DESIGN = 0
    STEP = 1
    PROBE = 2


class Move(NamedTuple):
    point: Vector
    name: str
    #: The purpose, and for a step: its length, the merit and the gain that it was predicted from, the
    #: standard deviation that noise gives a merit, and the predicted excesses.
    note: tuple[float, ...]


class GaussNewton(Part):
    def __init__(self, cube: Cube, results: Results, noisy: bool) -> None:
        self._cube = cube
        self._results = results
        self._noisy = noisy
        self.begin(np.zeros(cube.dimension), None, DESIGN_LENGTH)

    def begin(self, point: Vector, outputs: Vector | None, length: float, held_axis: int = -1) -> None:
        """Start a run, whose design is `length` wide. With no `outputs`, its first move is the point."""
        self.centre = point
        self.outputs = np.empty(0) if outputs is None else outputs  # smoothed, where there is noise
        self.held_axis = held_axis
        self.open_points = np.empty((0, len(point)))
        self.design_centre = point
        self.design_length = length
        self.radius = length * math.sqrt(len(point))
        axes = (np.flatnonzero(self._free()) + 1).tolist()
        is_covered = outputs is not None and self._geometry().thinnest(point, length)[1] > _COVERED
        self.design = [] if is_covered else axes if outputs is not None else [0, *axes]
        self.spare_design = [-axis for axis in axes]  # for workers that would wait on the design
        self.penalties = np.empty(0)  # of each constraint, in the merit
        self.errors = np.empty(0)  # of the recent predictions of each constraint
        self.failure_rate = 0.0  # of the recent results
        self.sees_wall = False
        self.misses = 0  # results in a row that were no better
        self.stale = 0  # results since the merit was `landmark`
        self.landmark = math.inf
        self.promise = math.inf  # the gain that the model sees in all, or infinity if that lies far off
        self.noise = 0.0
        self.smoothed_at = point  # the centre of the latest model that saw noise
        self.smoothed = np.empty(0)  # that model's outputs there
        self.surplus = 0.0  # of a mean result over their sum of squares
        self.value_error = math.inf  # the standard error of that mean
        self.converged = False

    @property
    def value(self) -> float:
        """The sum of squares at the centre."""
        return merit(self.outputs, self._results.width) if len(self.outputs) else math.inf

    @property
    def is_stalled(self) -> bool:
        patience = (3 * len(self.centre) + 10) * (2 if self._noisy else 1) + 4 * len(self.open_points)
        return self.stale > patience or (not len(self.outputs) and self.misses > 2)

    @property
    def is_pinpointed(self) -> bool:
        """Whether only last digits are left to gain. An exact fit always promises all of its sum."""
        return self.radius < _PINPOINT * self.design_length

    def is_hopeless(self, best_value: float) -> bool:
        return self.is_pinpointed or self.promise < _HOPELESS * (self.value - best_value)

    def _free(self) -> Mask:
        free: Mask = ~self._cube.categorical & self._cube.applies(self.centre[None])[0]
        free &= np.arange(len(free)) != self.held_axis
        return free

    def propose(self, rng: np.random.Generator) -> Move:
        lacks_results = len(self._results.comparable(self.centre)) <= self._free().sum()
        if not self.design and self.spare_design and lacks_results and len(self.open_points):
            self.design.append(self.spare_design.pop(0))
        try:
            move = self._design_move() if self.design else self._model_move(rng)
        except np.linalg.LinAlgError:
            move = self._probe(self.centre, self.radius * _PROBE_LENGTH, rng)
        point = self._cube.snap(self._cube.repair(np.clip(move.point, -1, 1)[None]))[0]
        self.open_points = np.vstack([self.open_points[-4 * len(point) - 16 :], point])
        return move._replace(point=point)

    def _design_move(self) -> Move:
        signed_axis = self.design.pop(0)
        if not signed_axis:
            return Move(self.design_centre, "start", (Purpose.DESIGN,))
        point, axis = self.design_centre.copy(), abs(signed_axis) - 1
        length = max(self.design_length, self._cube.spacing(point)[axis])
        offset = length if point[axis] + length <= 1 else -length
        if signed_axis < 0:
            offset *= -1 if abs(point[axis] - offset) <= 1 else 2
        point[axis] += offset
        return Move(point, "probe", (Purpose.DESIGN,))

    def _fit(self) -> tuple[ResidualModel, float] | None:
        if not len(self.outputs):
            return None
        return model_around(self._results, self.centre, self.radius, int(self._free().sum()), self._noisy)

    def _model_move(self, rng: np.random.Generator) -> Move:
        fitted = self._fit()
        if fitted and self.noise and not (fitted[0].noise or self._noisy):
            # The centre's outputs were smoothed in error, and no step might ever beat them.
            self.centre, self.outputs = best_around(self._results, self.centre, self.radius, self.penalties)
            fitted = self._fit()
        if not fitted:
            return self._probe(self.centre, min(self.radius, self.design_length), rng)
        model, unit = fitted
        width, origin = self._results.width, np.zeros(len(self.centre))
        self.noise = model.noise
        at_centre = model.predict(origin)
        deviation = math.sqrt((4 * self.value + 2 * self.noise) * self.noise / self._results.residual_count)
        if self.noise:
            self.outputs = np.concatenate([at_centre[: width + 1], self.outputs[width + 1 :]])
            self.smoothed_at, self.smoothed = self.centre, self.outputs
            self.surplus, self.value_error = model.surplus()

        point, step = self._best_point(model, unit, self.radius)
        self.penalties = step.penalties
        predicted = model.predict((point - self.centre) / unit)
        before = merit(self.outputs, width, self.penalties)
        gain = merit(at_centre, width, self.penalties) - merit(predicted, width, self.penalties)
        length = float(np.linalg.norm(point - self.centre))
        if not math.isfinite(gain + before + deviation):
            return self._probe(self.centre, self.radius * _PROBE_LENGTH, rng)
        is_thin = self._geometry().thinnest(self.centre, self.radius)[1] < _THIN
        self.promise = gain if length < 0.9 * self.radius and not is_thin else math.inf

        rounding = deviation if self.noise < ROUNDING * before else 0.0
        is_settled = (
            gain <= max(_SETTLED * before, rounding) and self.stale > len(point) + 3 and not self._noisy
        )
        if gain <= _NEGLIGIBLE * before or length < _SHORTEST or is_settled:
            self.converged = not is_thin and not self._noisy and (is_settled or not len(self.open_points))
            if not is_thin and not self.noise and not len(self.open_points):
                self.radius *= 0.3
            return self._probe(self.centre, self.radius * _PROBE_LENGTH, rng)
        if (np.linalg.norm(self.open_points - point, axis=1) <= _SAME_STEP * length).any():
            return self._companion(model, unit, point, rng)
        if gain < deviation and self.stale % 2 == 1:
            point = self._geometry().probe_through_noise(self.centre, model, unit, rng)
            return Move(point, "probe", (Purpose.PROBE,))
        if self.misses % 2 == 1 and is_thin:
            return self._probe(self.centre, self.radius * _PROBE_LENGTH, rng)
        note = (Purpose.STEP, length, before, gain, deviation, *predicted[width + 1 :])
        return Move(point, "gauss-newton", note)

    def _companion(self, model: ResidualModel, unit: float, point: Vector, rng: np.random.Generator) -> Move:
        """While the step to `point` is open: a longer or a shorter step, or a point that gives its slopes."""
        length = float(np.linalg.norm(point - self.centre))
        for radius in (2.5 * length, 0.4 * length):
            other = self._best_point(model, unit, radius)[0]
            reach = _SAME_STEP * np.linalg.norm(other - self.centre)
            if np.linalg.norm(self.open_points - other, axis=1).min() > reach:
                return Move(other, "gauss-newton", (Purpose.PROBE,))
        return self._probe(point, _COMPANION_LENGTH * length, rng)

    def _best_point(self, model: ResidualModel, unit: float, radius: float) -> tuple[Vector, Step]:
        """Coordinates on a grid are rounded, and the others are then solved for again."""
        cube, centre, width = self._cube, self.centre, self._results.width
        free = self._free()
        lower, upper = np.where(free, -1 - centre, 0) / unit, np.where(free, 1 - centre, 0) / unit
        excess, normals = cube.linearised(centre)
        self.sees_wall = False
        if self.failure_rate > _FAILURE_RATE:
            wall_excess, wall_normals = self._geometry().wall(centre)
            excess, normals = np.append(excess, wall_excess), np.hstack([normals, wall_normals])
            self.sees_wall = bool(len(wall_excess))
        region = Region(radius / unit, lower, upper, excess, normals * unit)
        margins = np.zeros(len(self.outputs) - width - 1)
        step = best_step(model, width, region, margins)
        if len(self.errors) and (cost := float(step.multipliers @ self.errors)) > 0:
            ends = [merit(model.predict(at), width, step.penalties) for at in (0 * centre, step.offset)]
            margins = self.errors * min(1.0, _MARGIN_COST * max(ends[0] - ends[1], 0) / cost)
            step = best_step(model, width, region, margins)
        point = np.clip(centre + unit * np.nan_to_num(step.offset), -1, 1)
        rounded = (cube.snap(point[None])[0] - centre) / unit
        gridded = free & (np.abs(rounded - step.offset) > 0.01 * np.linalg.norm(step.offset))
        if gridded.any() and (free & ~gridded).any():
            region = region._replace(
                radius=region.radius + float(np.linalg.norm(rounded - step.offset)),
                lower=np.where(gridded, rounded, lower),
                upper=np.where(gridded, rounded, upper),
            )
            point = centre + unit * np.nan_to_num(best_step(model, width, region, margins).offset)
        point = np.where(np.abs(point) > 1 - 1e-14, np.sign(point), point)
        return cube.snap(cube.repair(point[None]))[0], step

    def _geometry(self) -> Geometry:
        return Geometry(self._cube, self._results, self._free(), self.open_points)

    def _probe(self, centre: Vector, length: float, rng: np.random.Generator) -> Move:
        return Move(self._geometry().probe(centre, max(length, _SHORTEST), rng), "probe", (Purpose.PROBE,))

    def forget(self, point: Vector) -> None:
        """Learn that a move is no longer open."""
        if len(self.open_points):
            nearest = np.linalg.norm(self.open_points - point, axis=1).argmin()
            self.open_points = np.delete(self.open_points, nearest, axis=0)

    def observe(self, point: Vector, note: tuple[float, ...], outputs: Vector | None) -> None:
        """`outputs` is None for a failure."""
        self.forget(point)
        purpose, *details = note
        self.failure_rate += 0.12 * (float(outputs is None) - self.failure_rate)
        improved = outputs is not None and self.offer(point, outputs)
        if purpose == Purpose.DESIGN and len(self.outputs):
            return
        self.misses = 0 if improved else self.misses + 1
        self.stale += 1
        if purpose == Purpose.STEP:
            self._judge_step(point, outputs, *details)
        if len(self.outputs) and self._merit(self.outputs) < (1 - _WORTHWHILE) * self.landmark:
            self.landmark, self.stale = self._merit(self.outputs), 0

    def _merit(self, outputs: Vector) -> float:
        return merit(outputs, self._results.width, self.penalties)

    def offer(self, point: Vector, outputs: Vector) -> bool:
        """Move the centre to a result if it is better."""
        width = self._results.width
        if len(self.outputs):
            # Before the first model there are no penalties, and the smaller violation wins.
            new, old = (
                (0 if len(self.penalties) else np.maximum(each[width + 1 :], 0).sum(), self._merit(each))
                for each in (outputs, self.outputs)
            )
            if new >= old:
                return False
        self.centre, self.outputs = point, outputs
        return True

    def _judge_step(
        self,
        point: Vector,
        outputs: Vector | None,
        length: float,
        before: float,
        predicted_gain: float,
        deviation: float,
        *predicted_excess: float,
    ) -> None:
        if outputs is None:
            shorter = _SHRINK_AT_WALL * self.radius if self.sees_wall else _SHRINK * min(self.radius, length)
            self.radius = max(shorter, _SHORTEST)
            return
        errors = np.abs(outputs[self._results.width + 1 :] - predicted_excess)
        self.errors = np.maximum(0.3 * self.errors, errors) if len(self.errors) else errors
        gain = before + self.noise - self._merit(outputs)
        if deviation > 0.3 * predicted_gain and abs(gain - predicted_gain) < _WITHIN_NOISE * deviation:
            self.centre, self.outputs = point, outputs
            self.radius *= 1.2
        elif deviation > predicted_gain and gain > -3 * _WITHIN_NOISE * deviation:
            self.radius *= 0.8
        elif gain > _GOOD_RATIO * predicted_gain:
            self.radius = max(0.7 * self.radius, _GROW * length)
        elif gain < _POOR_RATIO * predicted_gain:
            self.radius = min(self.radius, _SHRINK * min(max(self.radius, length), 2 * length))
        self.radius = min(max(self.radius, _SHORTEST), _MAX_RADIUS * math.sqrt(len(point)))
