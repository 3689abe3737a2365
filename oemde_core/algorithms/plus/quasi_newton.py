"""The sub-search for smooth stretches in many dimensions: probe the slopes, then search along a step.

It is BFGS on finite differences, and with constraints it is SQP with an exact
penalty function and a second-order correction (Nocedal and Wright 2006, chapters 6 and 18). Departures: the
probes' distance follows the last gain and the measured noise; and it has a flat start.

The *flat start* is for a valley that the trust region could not finish, and so is likely narrow. BFGS soon
raises a curvature that it took too low, but is slow to lower one. So the estimate starts far below the first
curvature that is measured, and a limit on the length keeps the steps in check.
"""

import math

import numpy as np

from oemde_core.algorithms.plus import hessian
from oemde_core.algorithms.plus.line_search import met_a_wall, next_length
from oemde_core.algorithms.plus.quadratic_program import sqp_step
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.algorithms.plus.stencil import NOISE_PROBES, Stencil
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned.
_FINE = 3e-3  # a probe's distance, as a share of the distance that the last gain suggests
_COARSE = 0.3  # the same where fine probes fail
_LINE_TOLERANCE = 0.1
_VISIBLE = 10  # times the noise: the least gain that is worth a step
_MAX_GAIN_DROP = 30  # one short step must not shrink the probes into rounding
_POOR_GAIN = 0.2  # of the gradient's square over the largest curvature
_POOR_STEP_MEMORY = 4  # iterations
_MAX_CORRECTION = 0.7  # of the step's length
_SETBACK_NARROWING = 100
_MAX_SETBACKS = 2
_MAX_BLOCKED = 4
_OVERSHOOTS = (0.2, 1, 3)  # for each correction of a step: how far inside to aim, as a share of the excess
_RETRY_LENGTH = 1 - 1e-6  # of a move that failed: the same point would not be evaluated again
_STILL = 1e-11  # a step too short to matter
# Tuned: the flat start.
_FLATNESS = 1e-5  # the first estimate, as a share of the curvature along the first step
_FLAT_FINE = 1e-6  # as `_FINE`, and shorter since the estimate is too low
_FLAT_NOISE = 0.01  # the share of the measured noise that the probes allow for, for the same reason
_FLAT_LINE_TOLERANCE = 0.3
_MAX_GROWTH = 3  # of a step's length, over the recent ones'


class QuasiNewton(SubSearch):
    """It moves the real coordinates only. With constraints it is sequential quadratic programming."""

    def __init__(self, cube: Cube, ranking: Ranking) -> None:
        self._cube = cube
        self._ranking = ranking
        self._real = np.flatnonzero(cube.levels == 0)
        self._stencil: Stencil | None = None
        self.hessian = hessian.for_dimension(max(len(self._real), 1))
        self.is_flat = False  # whether it had a flat start
        self.stride = 0.0  # the length of the recent steps, after a flat start
        self.phase = "idle"  # or "probe" or "line"
        self.batch = 0
        self.issued = 0  # points of this batch
        self.missing = 0  # results of this batch
        self.retries: list[int] = []  # the points of this batch that failed once, and are due again
        self.iterations = 0
        self.setbacks = 0  # iterations in a row with no gain
        self.blocked = 0  # recent iterations that met failures
        self.base = np.empty(0)
        self.response = np.empty(0)  # at the base
        self.gain = 0.0  # of the last iteration
        self.steepest = 0.0  # the largest curvature at the start
        self.poor_step_rate = 0.0  # how often steps gain far less than that curvature would allow
        # The probes.
        self.sides = 0  # 1 for forward differences, 2 for central ones
        self.width = 0.0
        self.noise = 0.0
        self.probes = np.empty((0, 0))  # their responses
        self.jacobian = np.empty((0, 0))
        self.moved = np.empty(0)  # since the Jacobian was measured
        # The search along a step.
        self.multipliers = np.empty(0)
        self.penalties = np.empty(0)  # of each constraint, in the merit
        self.step = np.empty(0)
        self.predicted_change = 0.0  # of the merit, over the whole step
        self.length = 0.0
        self.tried = np.empty((0, 2))  # lengths and their merits
        self.line_best = np.empty(0)
        self.line_best_response = np.empty(0)
        self.correction = np.empty(0)  # of second order
        self.corrections = 0
        self.margin = np.empty(0)  # of each constraint

    @property
    def active(self) -> bool:
        return self.phase != "idle"

    @property
    def ready(self) -> bool:
        size = len(self.probes) if self.phase == "probe" else 1
        return self.active and (self.issued < size or bool(self.retries))

    @property
    def _lagrangian(self) -> Vector:
        """The weight of each response: 1 for the value, and its multiplier for a constraint."""
        return np.concatenate([[1], self.multipliers])

    def begin(self, point: Vector, outputs: Vector, distance: float) -> None:
        """Start from the curvature of each coordinate, which opposite probes at this distance measure."""
        if len(self._real):
            self._reset(point, outputs)
            self._probe(distance, sides=2)

    def begin_flat(self, point: Vector, outputs: Vector, stride: float, spread: float, noise: float) -> None:
        """Start with a steepest descent of the length `stride`, over which the values vary by `spread`.

        The values must be exact, with no constraints.
        """
        if len(self._real):
            self._reset(point, outputs)
            self.is_flat = True
            self.stride = stride
            curvature = _FLATNESS * spread / stride**2
            self.hessian.reset(np.full(len(self._real), curvature))
            self._probe(_FLAT_FINE * stride * math.sqrt(curvature), sides=1)
            self.noise = _FLAT_NOISE * noise

    def _reset(self, point: Vector, outputs: Vector) -> None:
        response = self._ranking.responses(outputs)
        self.base, self.response, self.moved = point, response, np.zeros(len(self._real))
        self.is_flat = False
        self.iterations = self.setbacks = self.blocked = 0
        self.gain = self.noise = self.poor_step_rate = self.steepest = 0.0
        self.multipliers = self.penalties = np.zeros(len(response) - 1)
        self.hessian.reset(np.ones(len(self._real)))

    def stop(self) -> None:
        self.phase = "idle"

    def _open(self, phase: str, size: int) -> None:
        self.phase, self.batch, self.issued, self.missing = phase, self.batch + 1, 0, size
        self.retries = []

    def _width_for(self, gain: float) -> float:
        """The distance along each axis, in the curvature's units, of a step that gains this much."""
        return math.sqrt(2 * gain / len(self._real))

    def _probe(self, width: float, sides: int) -> None:
        """Probes must stand out of the noise. While that sets their distance, it is measured again."""
        least = 2 * math.sqrt(self.noise)
        row = NOISE_PROBES if sides == 2 or (width < least and not self.is_flat) else 0
        if least > _COARSE * self._width_for(self.gain):
            least, sides = 2 * least, 2
        self.width, self.sides, self._stencil = max(width, least), sides, None
        self.probes = np.full((sides * len(self._real) + row, len(self.response)), np.nan)
        self._open("probe", len(self.probes))

    def _layout(self) -> Stencil:
        if self._stencil is None:
            spacing = self._cube.spacing(self.base)[self._real]
            self._stencil = Stencil.around(
                self.base[self._real], self.hessian, self.width, self.sides, spacing
            )
        return self._stencil

    def propose(self, rng: np.random.Generator) -> Move:
        is_retry = bool(self.retries)
        if is_retry:
            index, *self.retries = self.retries
        else:
            index, self.issued = self.issued, self.issued + 1
        point, move = self.base.copy(), "newton"
        if self.phase == "line":
            point[self._real] += self.length * self.step + self.length**2 * self.correction
        else:
            point[self._real] += self._layout().step(index)
            move = "opposite" if self.sides == 2 and index // len(self._real) == 1 else "probe"
        if is_retry:
            point = self.base + _RETRY_LENGTH * (point - self.base)
        return Move(np.clip(point, -1, 1), move, (self.batch, index, int(is_retry)))

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        if note[0] != self.batch or not self.active:
            return
        if outputs is None and not note[2]:
            self.retries = [*self.retries, int(note[1])]
            return
        self.missing -= 1
        if self.phase == "line":
            self._searched(point, outputs)
            return
        if outputs is not None:
            self.probes[int(note[1])] = self._ranking.responses(outputs)
        if not self.missing:
            self._probed(self._layout(), self.probes - self.response)

    def _probed(self, stencil: Stencil, rises: Points) -> None:
        lagrangian = self._lagrangian
        along, second_derivatives = stencil.derivatives(rises)
        noise = stencil.noise(rises @ lagrangian)
        self.noise = self.noise if noise is None else noise
        self.line_best, self.line_best_response, self.predicted_change = self.base, self.response, 0.0
        self.tried = self.tried[:0]
        broken = self.response > 0
        broken[0] = False
        if not (along[:, broken] if broken.any() else along).any():
            self._conclude()
            return
        if second_derivatives is not None:
            self._rescale(stencil, np.abs(second_derivatives @ lagrangian), along[:, 0])
        slopes = stencil.to_coordinates(along)
        if self.is_flat and not self.steepest:
            self._flatten(slopes[:, 0])
        if self.moved.any():
            self.hessian.update(self.moved, (slopes - self.jacobian) @ lagrangian)
        self.jacobian, self.moved = slopes, np.zeros(len(slopes))
        self.iterations += 1

        excess = self.response[1:]
        self.step, self.multipliers = sqp_step(
            self.base[self._real], self._limited(slopes), excess, self.hessian
        )
        self.penalties = np.maximum(2 * self.multipliers, self.penalties / 2 + self.multipliers)
        merit = self._merit(self.response)
        self.predicted_change = self._merit(self.response + self.step @ slopes) - merit
        invisible = max(1e-14 * abs(self.response[0]), _VISIBLE * (noise or 0))
        if not math.isfinite(self.predicted_change) or (
            abs(self.predicted_change) < invisible and (excess <= 0).all()
        ):
            self.stop()
        elif self.predicted_change < 0:
            self.tried, self.length = np.array([[0, merit]]), 1.0
            self.correction, self.margin, self.corrections = np.zeros(len(slopes)), np.zeros(len(excess)), 0
            self._open("line", 1)
        else:
            self._conclude()

    def _flatten(self, gradient: Vector) -> None:
        curvature = float(np.linalg.norm(gradient)) / self.stride
        if self.moved.any():
            self.steepest = abs(
                float(self.moved @ (gradient - self.jacobian[:, 0]) / (self.moved @ self.moved))
            )
            curvature = _FLATNESS * self.steepest
        self.hessian.reset(np.full(len(gradient), curvature))

    def _limited(self, slopes: Matrix) -> Matrix:
        """After a flat start, the slopes are scaled down until their step is short enough."""
        if not self.is_flat:
            return slopes
        length = float(np.linalg.norm(self.hessian.solve(np.ones(len(slopes), bool), slopes)))
        longest = min(_MAX_GROWTH * self.stride, 1)
        return slopes * (longest / length) if length > longest else slopes

    def _rescale(self, stencil: Stencil, second_derivatives: Vector, slopes: Vector) -> None:
        if self.iterations:
            self.hessian.rescale(stencil.axes, np.clip(second_derivatives / stencil.curvatures, 0.1, 1e4))
            return
        curvatures = np.maximum(second_derivatives, np.abs(slopes) / 4)  # a flat slope leads across the box
        self.steepest = float(curvatures.max())
        if self.steepest:
            self.hessian.rescale(
                stencil.axes, np.maximum(curvatures, 1e-10 * self.steepest) / stencil.curvatures
            )

    def _merit(self, response: Vector) -> float:
        return float(response[0] + self.penalties @ np.maximum(response[1:], 0))

    def _searched(self, point: Vector, outputs: Vector | None) -> None:
        merit = math.inf
        if outputs is not None:
            response = self._ranking.responses(outputs)
            merit = self._merit(response)
            if merit < self._merit(self.line_best_response):
                self.line_best, self.line_best_response = point, response
            if (response[1:] > 0).any() and len(self.tried) == 1 and self._correct(response[1:]):
                self._open("line", 1)
                return
        self.tried = np.vstack([self.tried, [self.length, merit]])
        tolerance = _FLAT_LINE_TOLERANCE if self.is_flat else _LINE_TOLERANCE
        self.length = next_length(self.tried, self.predicted_change, tolerance)
        # Against a constraint the merit has a kink, which parabolas cannot find. Any gain will do.
        if self.length and not (self.multipliers.any() and self._gained() > 0):
            self._open("line", 1)
        else:
            self._conclude()

    def _correct(self, excess: Vector) -> bool:
        """Bend the step by what the constraints' slopes missed, and by a growing margin, to land inside."""
        if self.corrections == len(_OVERSHOOTS):
            return False
        rounding = 1e-12 * np.linalg.norm(self.jacobian[:, 1:], axis=0)
        self.margin = self.margin + rounding + np.maximum(excess, 0) * _OVERSHOOTS[self.corrections]
        aim = excess - (self.step + self.correction) @ self.jacobian[:, 1:] + self.margin
        correction = sqp_step(self.base[self._real], self.jacobian, aim, self.hessian)[0] - self.step
        if not np.linalg.norm(correction) < _MAX_CORRECTION * np.linalg.norm(self.step):
            return False
        self.correction, self.corrections = correction, self.corrections + 1
        return True

    def _gained(self) -> float:
        return self._merit(self.response) - self._merit(self.line_best_response)

    def _conclude(self) -> None:
        gain = self._gained()
        if len(self.tried):
            lagrangian_gradient = (self.jacobian @ self._lagrangian)[np.abs(self.base[self._real]) < 1]
            is_poor = gain * self.steepest < _POOR_GAIN * (lagrangian_gradient @ lagrangian_gradient)
            self.poor_step_rate += (float(is_poor) - self.poor_step_rate) / _POOR_STEP_MEMORY
        if gain > 0:
            self.moved = (self.line_best - self.base)[self._real]
            self.base, self.response, self.setbacks = self.line_best, self.line_best_response, 0
            self.gain = max(gain, self.gain / _MAX_GAIN_DROP)
            self.stride = max(float(np.linalg.norm(self.moved)), self.stride / 2)
            width = (_FLAT_FINE if self.is_flat else _FINE) * self._width_for(self.gain)
            sides, going = 1, np.abs(self.moved).max() > _STILL
        else:
            # The slopes were wrong. Look again from both sides: from afar, and then from close by.
            expected_gain = self.gain or max(-self.predicted_change / 2, 0)
            width = _COARSE * self._width_for(expected_gain) / _SETBACK_NARROWING**self.setbacks
            self.setbacks += 1
            sides, going = 2, self.setbacks <= _MAX_SETBACKS and width > 0
        # It cannot see where the simulator fails, and would creep along the edge.
        blocked = met_a_wall(self.tried, self.predicted_change) or np.isnan(self.probes).any()
        self.blocked = self.blocked + 1 if blocked else max(self.blocked - 1, 0)
        if going and math.isfinite(width) and self.blocked < _MAX_BLOCKED:
            self._probe(width, sides)
        else:
            self.stop()
