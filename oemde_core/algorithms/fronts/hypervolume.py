"""oemde-plus for several objectives: trust-region steps from the front, for the most hypervolume.

Each step picks a member of the front, models every output around it, and proposes the point of its region
whose prediction adds most. MORBO (Daulton and others 2022) has the same outline, with a few regions and
Gaussian processes. Here every result has a radius of its own, and a model costs a millisecond.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oemde_core.algorithms.base import Algorithm, Proposal
from oemde_core.algorithms.fronts.dominance import ParetoDE
from oemde_core.algorithms.fronts.gain import Gain
from oemde_core.algorithms.fronts.radial import RadialModel, squared_distances
from oemde_core.algorithms.fronts.region import CANDIDATES, Region, features
from oemde_core.algorithms.fronts.results import Results, spread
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
_LEAP_CLOSENESS = 0.1
_BLIND_SHARE = 0.02  # of the steps: they use no model
_PROBE_SHARE = 0.1  # of the steps, over the root of the front's size
_PROBE_FLOOR = 0.01  # of the mean variance
_EXTREME_SHARE = 0.2  # of the steps: they start from the best member in one objective
_WIDE_SHARE = 0.25  # of the steps: their scale is widened by that of the whole cube
_LEAST_GAP = 0.02  # between a new point and a known one, in radii
_DENSE_GAP = 0.1  # or, if that is less, in distances from the parent to its second neighbour
_LEAST_LEAP = 0.2
_MODEL_SIZE = (6, 20, 100)  # results per dimension, more, and at most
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
        centre, radius = results.points[parent], float(results.radii[parent])
        front = results.front
        distances = ((features(self._cube, results.points) - features(self._cube, centre[None])) ** 2).sum(
            axis=1
        )
        per_dimension, more, most = _MODEL_SIZE
        near = successes[distances[successes].argsort()][: min(per_dimension * len(centre) + more, most)]
        mates = results.points[front if len(front) > 3 else near[: 2 * len(centre) + 2]]

        luck = rng.random()
        if len(front) and rng.random() < _PROBE_SHARE / len(front) ** 0.5:
            return self._issue(
                self._probe(centre, results.points[near[: 2 * len(centre) + 4]]), "trial", "probe"
            )
        if luck < _BLIND_SHARE:
            return self._issue(self._blind(centre, mates), "trial", "mutation")
        leaps = luck > 1 - _LEAP_SHARE
        widths = np.full(len(centre), radius * _LEAP_CLOSENESS if leaps else radius)
        if leaps:
            widths[rng.integers(len(centre), size=2)] = 2
        region = Region(self._cube, centre, widths)
        towards = mates[rng.integers(len(mates), size=CANDIDATES)] - centre
        starts = region.uniform(rng) if leaps else centre + rng.uniform(0.1, 1, (CANDIDATES, 1)) * towards
        try:
            model = RadialModel(
                features(self._cube, results.points[near]), results.outputs[near], 2 * len(centre) + 4
            )
        except np.linalg.LinAlgError:
            return self._issue(self._blind(centre, mates), "trial", "mutation")

        failures = np.flatnonzero(np.isnan(results.outputs[:, 0]) & (distances <= 4 * distances[near[-1]]))
        known = features(
            self._cube, np.vstack([results.points[near], results.points[failures], self._open_points()])
        )
        least_gap = _LEAST_LEAP if leaps else min(_LEAST_GAP * radius, _DENSE_GAP * distances[near[2]] ** 0.5)

        def merit(points: Points) -> Vector:
            seen = features(self._cube, points)
            outputs, gaps = model.predict(seen), squared_distances(seen, known)
            violations = self._violations(points, outputs, gain is None)
            if failures.size:  # a point that is nearer to a failure than to any result would fail too
                lead = gaps[:, : len(near)].min(axis=1) - gaps[:, len(near) :][:, : failures.size].min(axis=1)
                violations += np.maximum(lead, 0)
            merits = -violations
            if gain:
                merits = np.where(
                    violations > 0, _INFEASIBLE * (1 + violations), gain(self._objectives(outputs))
                )
            return np.where((gaps.min(axis=1) < least_gap**2) | np.isnan(merits), -np.inf, merits)

        point = region.best(merit, starts, rng)
        if point is None:
            return self._issue(self._blind(centre, mates), "trial", "mutation")
        expected = model.predict(features(self._cube, point[None]))[0]
        if leaps:
            return self._issue(point, "trial", "leap", (), expected)
        return self._issue(point, "trial", "model", (parent, int(results.ages[parent]), radius), expected)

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

    def _probe(self, centre: Vector, neighbours: Points) -> Vector:
        """A long step along an axis that the neighbours hardly vary. No model sees a trade-off there."""
        variances = ((neighbours - centre) ** 2).mean(axis=0)
        odds = 1 / (variances + _PROBE_FLOOR * variances.mean() + 1e-300)
        point, axis = centre.copy(), self._rng.choice(len(centre), p=odds / odds.sum())
        values = self._rng.uniform(-1, 1, 2)
        point[axis] = values[np.abs(values - centre[axis]).argmax()]
        return point

    def _blind(self, centre: Vector, mates: Points) -> Vector:
        """One coordinate anywhere, and perhaps the others along a difference of two members."""
        rng = self._rng
        plus, minus = mates[rng.integers(len(mates), size=2)]
        point = centre + (rng.uniform(0.1, 1) * (plus - minus) if rng.random() < 0.5 else 0)
        point[rng.integers(len(point))] = rng.uniform(-1, 1)
        return np.clip(point, -1, 1)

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
