"""The algorithm that `Search` sees in a fit: local searches, one after another, and oemde-plus beside them.

When a search ends at the best fit so far, others start from the neighbouring values of each integer and
choice. Then probes measure the slopes that its standard errors need, and searches from distant points follow.
"""

import math
from enum import IntEnum

import numpy as np

from oemde_core.algorithms.base import Algorithm, Estimate, Proposal
from oemde_core.algorithms.least_squares import slopes
from oemde_core.algorithms.least_squares.gauss_newton import DESIGN_LENGTH, GaussNewton, Purpose
from oemde_core.algorithms.least_squares.nearby import model_size
from oemde_core.algorithms.least_squares.quality import quality
from oemde_core.algorithms.least_squares.results import Results
from oemde_core.algorithms.least_squares.rivals import Rivals
from oemde_core.algorithms.least_squares.slopes import Slopes
from oemde_core.algorithms.least_squares.starts import next_start
from oemde_core.algorithms.least_squares.step import merit
from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Vector
from oemde_core.cube import Cube
from oemde_core.fits import Fit
from oemde_core.outcomes import Score
from oemde_core.space import Space
from oemde_core.state import State, load_rng, save_rng

# Tuned.
_ENSEMBLE_SHARE = 0.15  # of the evaluations, after the first search
_ROUGH_ENSEMBLE_SHARE = 0.4  # while the search at the best fit has stalled, and has not converged
_SAME_BASIN = 0.05  # in the cube
_MOVED = 1e-3  # a best fit that has moved further is measured again
_RESUME_LENGTH = 0.02
_COARSE = 0.002  # a grid with a wider spacing has its neighbours searched
_MEASUREMENTS = 2
_MAX_NEIGHBOURS = 8  # of one choice
_REMEMBERED_ENDS = 30


class Source(IntEnum):
    """Where a point came from. The number is saved with each open candidate."""

    ENSEMBLE = 0
    LOCAL_SEARCH = 1
    MEASUREMENT = 2


class Calibration(Part, Algorithm):
    waits = False
    patience = 60

    def __init__(self, cube: Cube, rng: np.random.Generator, ensemble: Algorithm, noisy: bool) -> None:
        self._cube = cube
        self._rng = rng
        self._ensemble = ensemble
        self._noisy = noisy
        # Two caches, each beside what it was made from.
        self._measured: tuple[bytes, Slopes | None] = b"", None
        self._judged: tuple[Slopes | None, bytes, Fit | None] = None, b"", None
        n = cube.dimension
        self.results = Results(cube, max(2 * model_size(n, noisy), 6 * n, 60))
        self.search = GaussNewton(cube, self.results, noisy)
        self.rivals = Rivals(cube)
        self.run = 0  # counts the local searches
        self.restarts = 0
        self.proposed = 0
        self.awaits_start = False  # whether a user's first point is being evaluated
        self.best = np.zeros(n)  # under noise, by the model's sum of squares
        self.best_outputs = np.empty(0)
        self.best_key = np.full(2, np.inf)  # its violation and its value
        self.best_error = math.inf
        self.best_run = 0
        self.best_converged = False
        self.measurements = 0  # rounds of probes around the best
        self.probes = np.empty((0, n))
        self.open_probes = 0
        self.spare_probes = 0  # that may still replace failed ones
        self.neighbours: list[list[float]] = []  # each an axis, and the position to hold it at
        self.neighbours_run = -1  # the search whose end they surround
        self.ends = np.empty((0, n))  # of earlier searches, and their starts
        self.ensemble_credit = 0.0

    def propose(self, count: int, spent: float) -> list[Proposal]:
        issued = max(self.proposed, int(self.results.serials.max()))
        remaining = issued * (1 - spent) / spent if spent else math.inf
        with np.errstate(all="ignore"):
            return [self._next(spent, remaining - index) for index in range(count)]

    def _next(self, spent: float, remaining: float) -> Proposal:
        self.proposed += 1
        if self.proposed == 1 and len(self.best_outputs):
            self.search.begin(self.best, self.best_outputs, DESIGN_LENGTH / 2)
        self._advance(remaining)
        if len(self.probes):
            point, self.probes = self.probes[0], self.probes[1:]
            self.open_probes += 1
            return Proposal(point, "trial", "measure", self.run + 1, (Source.MEASUREMENT,))
        if self.restarts:
            self.ensemble_credit += _ENSEMBLE_SHARE if self.best_converged else _ROUGH_ENSEMBLE_SHARE
        all_failed = not len(self.best_outputs) and self.results.serials.max() >= 2
        if self.ensemble_credit >= 1 or all_failed:
            self.ensemble_credit = max(self.ensemble_credit - 1, 0.0)
            for proposal in self._ensemble.propose(1, spent):
                return proposal._replace(note=(Source.ENSEMBLE, *proposal.note))
        point, name, note = self.search.propose(self._rng)
        is_initial = not self.restarts and note == (Purpose.DESIGN,)
        kind, generation = ("initial", 0) if is_initial else ("trial", self.run + 1)
        return Proposal(point, kind, name, generation, (Source.LOCAL_SEARCH, self.run, *map(float, note)))

    def _advance(self, remaining: float) -> None:
        """Measure the best fit, or start the next search, if the time for that has come."""
        search = self.search
        if len(self.probes) or not len(self.best_outputs):
            return
        leads = self.best_run == self.run
        basin = _SAME_BASIN * search.design_length / DESIGN_LENGTH
        is_known = np.abs(search.centre - self.best).max() < basin and search.held_axis < 0
        is_beaten = not (leads or self.best_key[0]) and (is_known or search.is_hopeless(self.best_key[1]))
        is_over = search.converged or search.is_stalled or (is_beaten and self.restarts > 0)
        if is_over and leads:
            self.best_converged = search.converged
            if self.neighbours_run != self.run:
                self.neighbours, self.neighbours_run = self._neighbours(), self.run

        variance = self.best_key[1] / self.results.residual_count
        is_nearly_found = not leads or search.is_pinpointed or search.promise < variance
        is_last_chance = remaining <= 2 * self._cube.dimension + 1 and is_nearly_found
        if (is_over and not self.neighbours) or (is_last_chance and not self.measurements):
            if self.measurements < _MEASUREMENTS and not self.open_probes:
                self._measure(leads)
            if len(self.probes) or self.open_probes or self.measurements < _MEASUREMENTS:
                return
        if is_over:
            self._restart()

    def _measure(self, leads: bool) -> None:
        is_first = not self.measurements
        self.probes = slopes.probes(self._cube, self.slopes(), is_first)
        self.measurements += 1
        self.spare_probes = len(self.probes) // 2
        if is_first:
            self.results.kept[:] = False
        if is_first and leads:
            self.search.converged, self.search.stale = False, 0  # the probes may show more to gain

    def _neighbours(self) -> list[list[float]]:
        cube, best = self._cube, self.best
        coarse = (cube.levels > 1) & (cube.spacing(best) > _COARSE) & cube.applies(best[None])[0]
        neighbours = []
        for axis in np.flatnonzero(coarse).tolist():
            reach = int(cube.levels[axis]) if cube.categorical[axis] else 1
            positions = self._rng.permutation(cube.neighbours(axis, best[axis], reach))[:_MAX_NEIGHBOURS]
            neighbours += [[axis, position] for position in positions.tolist()]
        return neighbours

    def _restart(self) -> None:
        self.run += 1
        self.restarts += 1
        self.ends = np.vstack([self.ends[-_REMEMBERED_ENDS:], self.search.design_centre, self.search.centre])
        if self.neighbours:
            axis, position = self.neighbours.pop(0)
            point = self.best.copy()
            point[int(axis)] = position
            self.search.begin(self._cube.snap(point[None])[0], None, DESIGN_LENGTH / 2, int(axis))
        elif (self._noisy or not self.best_converged) and self.run >= self.best_run + 3:
            self._resume(DESIGN_LENGTH if self._noisy else _RESUME_LENGTH * 10 ** self._rng.uniform(-1, 1))
        else:
            start, scale = next_start(self._cube, self.ends, self.restarts, self._rng)
            self.search.begin(start, None, DESIGN_LENGTH * scale)

    def _resume(self, length: float) -> None:
        self.best_run = self.run
        self.search.begin(self.best, self.best_outputs, length)

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        source, *note = proposal.note
        if source == Source.ENSEMBLE:
            self._ensemble.observe(proposal._replace(note=tuple(note)), score, fresh)
        elif fresh:
            self._ensemble.adopt(proposal.point, score)
        self.open_probes -= source == Source.MEASUREMENT
        if source == Source.MEASUREMENT and score.failed:
            self._replace_probe(proposal.point)
        point = self._cube.snap(proposal.point[None])[0]
        is_own = source == Source.LOCAL_SEARCH and note[0] == self.run
        with np.errstate(all="ignore"):
            outputs = (
                self._record(point, score, source == Source.MEASUREMENT) if fresh else self._known(point)
            )
            if is_own:
                self.search.observe(point, tuple(note[1:]), outputs)
            if outputs is not None:
                self._take(point, outputs, score, is_own)

    def _replace_probe(self, failed: Vector) -> None:
        """With one further out on the other side, which is clear of a region that fails."""
        if self.spare_probes:
            self.spare_probes -= 1
            point = np.clip(self.best - 1.6 * (failed - self.best), -1, 1)
            self.probes = np.vstack([self.probes, self._cube.snap(self._cube.repair(point[None]))])

    def drop(self, proposal: Proposal) -> None:
        source, *note = proposal.note
        self.open_probes -= source == Source.MEASUREMENT
        if source == Source.ENSEMBLE:
            self._ensemble.drop(proposal._replace(note=tuple(note)))
        elif source == Source.LOCAL_SEARCH and note[0] == self.run:
            self.search.forget(proposal.point)

    def expect(self) -> None:
        self.awaits_start |= not self.proposed and not len(self.best_outputs)

    def adopt(self, point: Vector, score: Score) -> None:
        self._ensemble.adopt(point, score)
        with np.errstate(all="ignore"):
            if (outputs := self._record(point, score)) is not None:
                # Other workers have begun at the centre, but the user's guess must get its search too.
                is_start = self.awaits_start and self.proposed > 0
                if is_start:
                    self.run += 1
                    self.search.begin(point, outputs, DESIGN_LENGTH / 2)
                self._take(point, outputs, score, is_own=is_start)
        self.awaits_start = False

    def _record(self, point: Vector, score: Score, is_probe: bool = False) -> Vector | None:
        self.results.add(point, score, self.best, keep=is_probe)
        outputs = self.results.outputs_of(score)
        if outputs is not None and not (score.violation or self._noisy):
            self.rivals.add(point, score.value, self.results.residual_count)
        return outputs

    def _known(self, point: Vector) -> Vector | None:
        rows = self.results.comparable(point)
        same = rows[(self.results.points[rows] == point).all(axis=1)]
        return self.results.outputs[same[0]].copy() if same.size else None

    def _take(self, point: Vector, outputs: Vector, score: Score, is_own: bool) -> None:
        """Keep the best fit, and lead the search to it if it came from elsewhere."""
        search, key, error = self.search, score.key, math.inf
        if self._noisy and is_own and search.noise and len(search.smoothed):
            point, outputs, error = search.smoothed_at, search.smoothed, search.value_error
            width = self.results.width
            key = float(np.maximum(outputs[width + 1 :], 0).sum()), merit(outputs, width) + search.surplus
        violation, value = self.best_key.tolist()
        is_revision = math.isfinite(error) and self.best_run == self.run and key[0] <= violation
        doubt = 3 * self.best_error * math.sqrt(len(self.results.points)) if self._noisy else 0.0
        margin = doubt if math.isinf(error) and math.isfinite(doubt) else 0.0
        if key >= (violation, value - margin) and not is_revision:
            return
        distance = np.abs(point - self.best).max()
        is_news = key[0] < violation or key[1] < (1 - 1e-3) * value or distance > _SAME_BASIN
        self.best, self.best_outputs, self.best_key, self.best_error = point, outputs, np.array(key), error
        is_significant = key[0] < violation or (value - key[1]) * self.results.residual_count > key[1]
        if distance > (_MOVED if is_news and is_significant else _SAME_BASIN):
            self.measurements, self.probes = 0, self.probes[:0]
        if is_own:
            self.best_run = self.run if is_news or self.best_run == self.run else self.best_run
        elif self.best_run == self.run and np.linalg.norm(point - search.centre) < 2 * search.radius:
            search.offer(point, outputs)
        elif is_news and self.proposed:
            self.run += 1
            self._resume(min(DESIGN_LENGTH / 2, max(distance, _RESUME_LENGTH)))

    @property
    def will_estimate(self) -> bool:
        """Not once a model with results to spare has seen no noise."""
        is_early = int(self.results.serials.max()) < 2 * (self._cube.dimension + 2)
        return is_early or self.search.noise > 0

    def estimate(self) -> Estimate | None:
        if self.best_key[0] > 0:
            return None
        return Estimate(self.best, float(self.best_key[1]), self.best_error)

    def slopes(self) -> Slopes | None:
        """The linear model at the best fit. Changes nothing."""
        if not len(self.best_outputs):
            return None
        rows = slopes.rows_around(self.results, self.best, self.measurements == _MEASUREMENTS)
        if not rows.size:
            return None
        key = self.best.tobytes() + self.best_outputs.tobytes() + self.results.serials[rows].tobytes()
        if key != self._measured[0]:
            with np.errstate(all="ignore"):
                found = slopes.measure(
                    self._cube, self.results, rows, self.best, self.best_outputs, self._noisy
                )
            self._measured = key, found
        return self._measured[1]

    def fit(self, space: Space, cube: Cube) -> Fit | None:
        """Changes nothing."""
        measured, spread = self.slopes(), self.rivals.distances(self.best)
        if measured is not self._judged[0] or spread.tobytes() != self._judged[1]:
            with np.errstate(all="ignore"):
                fit = quality(space, cube, measured, spread) if measured else None
            self._judged = measured, spread.tobytes(), fit
        return self._judged[2]

    def state(self) -> State:
        return {"rng": save_rng(self._rng), "parts": super().state(), "ensemble": self._ensemble.state()}

    def restore(self, state: State) -> None:
        self._rng = load_rng(state["rng"])
        super().restore(state["parts"])
        self._ensemble.restore(state["ensemble"])
