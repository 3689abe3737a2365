"""oemde-plus for several objectives: trust-region steps from the front, for the most hypervolume.

Each step picks a member of the front, models every output around it, and proposes the point of its region
whose prediction adds most. MORBO (Daulton and others 2022) has the same outline, with a few regions and
Gaussian processes. Here every result has a radius of its own, and the models are radial basis functions.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from oemde_core.algorithms.base import Algorithm, Proposal
from oemde_core.algorithms.fronts.dominance import ParetoDE
from oemde_core.algorithms.fronts.gain import Gain
from oemde_core.algorithms.fronts.radial import squared_distances
from oemde_core.algorithms.fronts.results import Results, spread
from oemde_core.algorithms.fronts.step import Step
from oemde_core.algorithms.micro_de import MicroDE
from oemde_core.arrays import Indices, Matrix, Points, Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import Score
from oemde_core.state import State, load_rng, save_rng

# Tuned. Lengths are in the cube, whose side is 2.
_MAX_DIMENSION = 200  # beyond it, a model knows too little for what it costs
_DESIGN_PER_DIMENSION = 2.0
_MAX_DESIGN = 40
_FIRST_RADIUS = 0.6
_MAX_RADIUS = 1.0
_MIN_RADIUS = 4e-3  # below it, the radius starts again
_GROWTH = 1.3
_SHRINKAGE = 0.75
_LEAP_SHARE = 0.15  # of the steps: two coordinates may go anywhere, while the others stay close
_MUTATION_SHARE = 0.02  # of the steps: they use no model
_PROBE_SHARE = 0.1  # of the steps, over the root of the front's size
_EXTREME_SHARE = 0.2  # of the steps: they start from the best member in one objective
_WIDE_SHARE = 0.25  # of the steps: their scale is widened by that of the whole cube
_INFEASIBLE_MARGIN = 0.05  # in scales: how far inside the limits a step aims while nothing is feasible
_MARGIN_MEMORY = 0.7
_MAX_MARGIN = 0.15  # in scales and radii
_MAX_OPEN = 256  # the latest proposals whose predictions are counted on
_INFEASIBLE = -1e12  # a merit below that of any feasible prediction


@dataclass(frozen=True)
class ParetoPlus:
    TUNABLE: ClassVar[tuple[str, ...]] = ()
    STATE_VERSION: ClassVar[int] = 2

    thresholds: tuple[float, ...]

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        if cube.dimension > _MAX_DIMENSION:
            return ParetoDE(MicroDE(population=20, schedule="steady"), self.thresholds).start(cube, rng)
        return HypervolumeSearch(cube, rng, self.thresholds)


class HypervolumeSearch(Algorithm):
    """A proposal's note is its serial number; for a step, also its parent's row and age, and the radius."""

    waits = False
    patience = 5

    def __init__(self, cube: Cube, rng: np.random.Generator, thresholds: tuple[float, ...]) -> None:
        self._cube, self._rng, self._thresholds = cube, rng, np.array(thresholds)
        self._results = Results(cube.dimension, thresholds)
        self._design_size = min(round(_DESIGN_PER_DIMENSION * cube.dimension), _MAX_DESIGN) + 1
        self._design = _design(self._design_size, cube.dimension, rng)
        self._proposed = 0
        self._open: dict[int, tuple[Vector, Vector]] = {}  # by serial: the point, and any predicted outputs
        self._margins = np.zeros(0)  # by how much each limit's model has lately been too hopeful

    def propose(self, count: int, spent: float) -> list[Proposal]:
        return [self._next() for _ in range(count)]

    def _next(self) -> Proposal:
        results = self._results
        self._proposed += 1
        if self._proposed <= self._design_size and results.count + len(self._open) < self._design_size:
            return self._issue(self._design[self._proposed - 1], "initial", "design")
        successes = results.successes
        if len(successes) < 3 or not np.ptp(results.outputs[successes], axis=0).any():
            return self._issue(self._far_point(), "initial", "random")
        return self._step(successes)

    def _issue(
        self,
        point: Vector,
        kind: str,
        move: str,
        note: tuple[float, ...] = (),
        expected: Vector | None = None,
    ) -> Proposal:
        self._open[self._proposed] = point, np.empty(0) if expected is None else expected
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]
        generation = 0 if kind == "initial" else self._proposed // self._design_size
        return Proposal(point, kind, move, generation, (self._proposed, *note))

    def _open_points(self) -> Points:
        return np.array([point for point, _ in self._open.values()]).reshape(-1, self._cube.dimension)

    def _far_point(self) -> Vector:
        known = np.vstack([self._results.points, self._open_points()])
        candidates = self._rng.uniform(-1, 1, (4, self._cube.dimension))
        return np.array(candidates[squared_distances(candidates, known).min(axis=1, initial=np.inf).argmax()])

    def _step(self, successes: Indices) -> Proposal:
        results, rng = self._results, self._rng
        parent, gain = self._aim(successes)
        step, members = Step(self._cube, results, parent, rng), len(results.front)
        luck = rng.random()
        if members and rng.random() < _PROBE_SHARE / members**0.5:
            return self._issue(step.probe(), "trial", "probe")
        leaps = luck > 1 - _LEAP_SHARE
        merit = partial(self._merit, gain)
        found = None if luck < _MUTATION_SHARE else step.modelled(merit, leaps, self._open_points())
        if found is None:
            return self._issue(step.mutation(), "trial", "mutation")
        note = () if leaps else (parent, int(results.ages[parent]), step.radius)
        return self._issue(found.point, "trial", "leap" if leaps else "model", note, found.outputs)

    def _merit(self, gain: Gain | None, points: Points, outputs: Matrix, towards_failure: Vector) -> Vector:
        violations = self._violations(points, outputs, gain is None) + towards_failure
        if gain is None:
            return -violations
        return np.where(violations > 0, _INFEASIBLE * (1 + violations), gain(self._objectives(outputs)))

    def _objectives(self, outputs: Matrix) -> Matrix:
        return outputs[:, : len(self._thresholds)]

    def _aim(self, successes: Indices) -> tuple[int, Gain | None]:
        """The result to step from, and the measure of gain; none while nothing is feasible."""
        results, rng, front = self._results, self._rng, self._results.front
        if not front.size:
            order = results.violations(results.outputs[successes]).argsort(kind="stable")
            return int(successes[order[min(rng.geometric(0.7), len(order)) - 1]]), None
        values, scales = self._objectives(results.outputs), results.scales[: len(self._thresholds)]
        widening = scales if rng.random() < _WIDE_SHARE else spread(values[successes], scales)
        gain = Gain(values[front], widening, self._thresholds, rng)
        if expected := [outputs for _, outputs in self._open.values() if outputs.size]:
            outputs = np.array(expected)
            gain.expect(self._objectives(outputs[results.violations(outputs) == 0]))
        if rng.random() < _EXTREME_SHARE:
            return int(front[values[front, rng.integers(values.shape[1])].argmin()]), gain
        odds = (gain.shares + 0.1) * np.sqrt(results.radii[front])
        return int(rng.choice(front, p=odds / odds.sum())), gain

    def _violations(self, points: Points, outputs: Matrix, is_seeking: bool) -> Vector:
        """Of the limits as predicted, with their margins, and of the rules."""
        excess, count = self._results.excess(outputs), len(self._thresholds)
        if self._margins.size:
            excess[:, count:] += self._margins
        violations: Vector = np.maximum(excess + (_INFEASIBLE_MARGIN if is_seeking else 0), 0).sum(axis=1)
        if (inequalities := ~self._cube.equalities).any():
            broken = np.nan_to_num(self._cube.excess(points)[:, inequalities], nan=1.0)
            violations += np.clip(broken, 0, 1e9).sum(axis=1)
        return violations

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        results = self._results
        serial, *step = proposal.note
        _, expected = self._open.pop(int(serial), (None, np.empty(0)))
        radius = step[2] if step else _FIRST_RADIUS
        row = results.add(self._cube.snap(proposal.point), score, radius) if fresh else None
        if row is not None and expected.size and not score.failed:
            self._learn_margins(results.outputs[row], expected, radius)
        if not step:
            return
        parent, age = int(step[0]), int(step[1])
        if row is not None and self._has_gained(row, parent):
            radius = min(radius * _GROWTH, _MAX_RADIUS)
        else:
            radius = radius * _SHRINKAGE if radius > _MIN_RADIUS else _FIRST_RADIUS
        if row is not None:
            results.radii[row] = radius
        if results.ages[parent] == age:
            results.radii[parent] = radius

    def _has_gained(self, row: int, parent: int) -> bool:
        results = self._results
        if results.on_front.any():
            return bool(results.on_front[row])
        now, before = results.violations(results.outputs[[row, parent]])
        return bool(now < before)

    def _learn_margins(self, outputs: Vector, expected: Vector, radius: float) -> None:
        found, hoped = self._results.excess(np.array([outputs, expected]))[:, len(self._thresholds) :]
        surprise = np.clip(found - np.maximum(hoped, 0), 0, _MAX_MARGIN * radius)
        earlier = self._margins if self._margins.size else np.zeros_like(surprise)
        self._margins = _MARGIN_MEMORY * earlier + (1 - _MARGIN_MEMORY) * surprise

    def drop(self, proposal: Proposal) -> None:
        self._open.pop(int(proposal.note[0]), None)

    def adopt(self, point: Vector, score: Score) -> None:
        self._results.add(self._cube.snap(point), score, _FIRST_RADIUS)

    def state(self) -> State:
        return {
            "rng": save_rng(self._rng),
            "results": self._results.state(),
            "design": self._design,
            "proposed": self._proposed,
            "margins": self._margins,
            "open": [[serial, len(expected)] for serial, (_, expected) in self._open.items()],
            "open_numbers": np.concatenate(
                [np.empty(0), *(part for pair in self._open.values() for part in pair)]
            ),
        }

    def restore(self, state: State) -> None:
        self._rng = load_rng(state["rng"])
        self._results.restore(state["results"])
        self._design, self._proposed, self._margins = state["design"], state["proposed"], state["margins"]
        self._open, rest, dimension = {}, state["open_numbers"], self._cube.dimension
        for serial, width in state["open"]:
            point, expected, rest = np.split(rest, [dimension, dimension + width])
            self._open[serial] = point, expected


def _design(count: int, dimension: int, rng: np.random.Generator) -> Points:
    """The centre, and then a Latin hypercube."""
    strata = rng.permuted(np.tile(np.arange(count - 1), (dimension, 1)), axis=1).T
    return np.vstack([np.zeros(dimension), 2 * (strata + rng.random(strata.shape)) / (count - 1) - 1])
