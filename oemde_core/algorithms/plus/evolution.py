"""The sub-search that is always ready: CMA-ES, whose offspring a local model screens.

As in lq-CMA-ES (Hansen 2019), only the best-looking offspring are evaluated, and the model ranks the rest.
Departures: their number follows the model's error, not a rank correlation; and a generation closes on
whichever results arrive, so that nothing waits for a slow worker.
"""

import math

import numpy as np

from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.cma import Distribution
from oemde_core.algorithms.plus.limits import DENSE_LIMIT, MAX_MODEL_POINTS, quadratic_terms
from oemde_core.algorithms.plus.local_model import LocalModel, Modeller
from oemde_core.algorithms.plus.ranking import Ranking, best_first
from oemde_core.algorithms.plus.sub_search import Move, Note, SubSearch
from oemde_core.arrays import Mask, Matrix, Points, Vector
from oemde_core.cube import Cube

# Tuned.
INITIAL_SIGMA = 0.4  # a fifth of the box, for a run that knows nothing
_MAX_DEVIATION = 0.7
_WIDEN = 1.4  # when most of a generation rank the same
_VISIBLE = 30  # times the noise: results that differ by less than this rank the same
_POINTS_PER_TERM = 2
_SCREENED = 2.5  # times the usual number of offspring, where the model can be a full quadratic
_TRUSTED_ERROR = 0.4  # at this error or less, one of the offspring is evaluated
_ERROR_RATE = 0.2
_MAX_ERROR = 2.0
_LAG_RATE = 0.1
_DISTINCT = 0.5  # deviations: a result from elsewhere that is nearer to a known one is of no use
_RECENT = 10  # generations
_GRACE = 20  # results for each dimension, before a run that follows a valley may be hopeless
_CLOSING_IN = 0.1  # the largest deviation of a run that may be hopeless
_HOPELESS_GAP = 10  # times the range of the recent generations' best
_NEARLY_CONVERGED = 1e-3
_OFFSPRING_PER_LAG = 1.5
_LAG_PER_EVALUATED = 8
# Tuned: the largest deviation of the real axes, in a space that also has a grid.
_CONVERGED_BESIDE_GRID = 1e-3
_DONE_BEFORE_BESIDE_GRID = 1e-2
# Numerical guards.
_MAX_ELONGATION = 1e7
_MIN_DEVIATION = 1e-12


class Evolution(SubSearch):
    def __init__(self, cube: Cube, ranking: Ranking, with_model: bool) -> None:
        n = cube.dimension
        self._cube = cube
        self._ranking = ranking
        # An integer's deviation stays large enough to reach the next value now and then.
        cell = 2 / np.maximum(cube.levels, 1)
        self._floor = np.where(cube.levels > 0, cell * min(0.3, 0.15 + 2 / n), 1e-16)
        size = min(int(_POINTS_PER_TERM * quadratic_terms(n)) + 10, MAX_MODEL_POINTS)
        self._fits_a_quadratic = size >= quadratic_terms(n)
        self.archive = Archive(n, 2 * size if with_model and n <= DENSE_LIMIT else 0)
        self.modeller = Modeller(self.archive, ranking, size)
        self.distribution = Distribution(n)
        self.run = 0
        self.generation = 0
        self.results = 0
        self.noise = 0.0  # of the objective, where that has been measured
        self.lag = 0.0  # how many other results arrive while one is out
        self.begin(np.zeros(n), INITIAL_SIGMA)

    def begin(self, mean: Vector, sigma: float, growth: int = 1) -> None:
        """Start a run, with `growth` times the usual number of offspring."""
        n = len(mean)
        self.run += 1
        self.population_size = growth * (4 + int(3 * math.log(n)))
        self.distribution.reset(mean, sigma)
        self.model_error = 1.0  # lately, in units of the spread that it predicted
        self.offspring = np.empty((0, n))  # the best-looking first
        self.predictions = np.empty((0, 0))  # the responses of each, and then the spread of those
        self.issued = 0
        self.to_evaluate = 0
        self.evaluated = np.empty((0, n))
        self.evaluated_keys = np.empty((0, 2))
        self.failures_in_a_row = 0
        self.history = np.empty((0, 2))  # the best key of each recent generation
        self.judged_after = 0  # results
        self.finished = False

    def follow_valley(self, mean: Vector, sigma: float, shape: Matrix) -> None:
        """Start a run in a valley of this shape, with time to learn where it leads."""
        self.begin(mean, sigma)
        self.distribution.take_shape(shape)
        self.judged_after = self.results + _GRACE * len(mean)

    def propose(self, rng: np.random.Generator) -> Move:
        if self.issued == len(self.offspring):
            self._breed(self._fit(), rng)
        index = self.issued
        self.issued += 1
        predicted = self.predictions[[index, -1]].ravel().tolist() if self.predictions.size else []
        name = "model" if predicted else "gaussian"
        return Move(self.offspring[index], name, (self.run, self.results, *predicted))

    def remember(self, point: Vector, outputs: Vector | None, is_own: bool) -> None:
        """Keep a result for the model. A tight cluster from another sub-search would crowd out the rest."""
        if not is_own and len(self.archive.points):
            distances = self.archive.distances(point, self.distribution.whitening())
            if len(distances) and distances[0] < _DISTINCT:
                return
        self.archive.add(point, outputs)

    def _fit(self) -> LocalModel | None:
        if len(self.archive.points) < self._cube.dimension + 3:
            return None
        return self.modeller.fit(self.distribution.mean, self.distribution.whitening())

    def _predict(self, model: LocalModel, points: Points) -> tuple[Matrix, Matrix]:
        """The responses and the sort key of each point."""
        z = model.to_frame(self._cube.snap(points))
        outputs = np.nan_to_num(model.kriging.predict(z), posinf=1e100, neginf=-1e100)
        keys = self._ranking.keys(outputs)
        keys[_expected_to_fail(model, z), 0] += 1e250
        return np.nan_to_num(self._ranking.responses(outputs)), keys

    def _breed(self, model: LocalModel | None, rng: np.random.Generator) -> None:
        n = self._cube.dimension
        size = (
            int(_SCREENED * self.population_size)
            if model and self._fits_a_quadratic
            else self.population_size
        )
        size = min(max(size, int(_OFFSPRING_PER_LAG * self.lag)), max(min(1000, 100_000 // n), 32))
        self.offspring = np.clip(self.distribution.sample(size, rng), -1, 1)
        self.predictions = np.empty((0, 0))
        self.issued = 0
        self.to_evaluate = size
        if model:
            responses, keys = self._predict(model, self.offspring)
            broken = responses[:, 1:] > 0
            decides = np.concatenate([[not broken.any(axis=1).all()], broken.any(axis=0)])
            low, high = np.sort(responses, axis=0)[[size // 6, -1 - size // 6]]
            order = best_first(keys)
            self.offspring = self.offspring[order]
            self.predictions = np.vstack([responses[order], np.where(decides, high / 2 - low / 2, 0)])
            wanted = round(self.population_size * (self.model_error - _TRUSTED_ERROR))
            self.to_evaluate = min(size, max(wanted, int(self.lag / _LAG_PER_EVALUATED), 1))

    def drop(self, point: Vector, note: Note, rng: np.random.Generator) -> None:
        """A generation does not wait for any one of its offspring."""

    def observe(self, point: Vector, note: Note, outputs: Vector | None, rng: np.random.Generator) -> None:
        run, results, *predicted = note
        self.lag += _LAG_RATE * (self.results - results - self.lag)
        self.results += 1
        if run != self.run:
            return
        self.failures_in_a_row = self.failures_in_a_row + 1 if outputs is None else 0
        if outputs is None and self.failures_in_a_row == 1 and predicted:
            return  # it may be bad luck, so the next of the offspring takes its place
        if predicted:
            error = (
                _MAX_ERROR
                if outputs is None
                else _relative_error(predicted, self._ranking.responses(outputs))
            )
            self.model_error += _ERROR_RATE / math.sqrt(self.to_evaluate) * (error - self.model_error)
        self.evaluated = np.vstack([self.evaluated, point])
        self.evaluated_keys = np.vstack([self.evaluated_keys, self._ranking.key(outputs)])
        if len(self.evaluated) >= self.to_evaluate:
            self._select(rng)

    def _select(self, rng: np.random.Generator) -> None:
        distribution, points, keys = self.distribution, self.evaluated, self.evaluated_keys
        best = keys[best_first(keys)[0]]
        rest = self.offspring[len(points) :]
        model = self._fit()
        if model and len(rest):
            points = np.vstack([points, rest])
            keys = np.vstack([keys, self._predict(model, rest)[1]])
        elif len(rest):  # the model has failed, so all offspring must be evaluated
            self.to_evaluate = len(self.offspring)
            return
        order = best_first(keys)
        first, most = keys[order[0]], keys[order[len(order) * 2 // 3]]
        # Equal violations point nowhere, and the values would only lead to an infeasible optimum.
        lost = first[0] == most[0] > 0
        if not lost:
            distribution.update(points[order])
        is_level = first[0] == most[0] and most[1] <= first[1] + _VISIBLE * self.noise
        if lost or is_level:
            distribution.sigma *= _WIDEN
        sigma = distribution.sigma
        distribution.scales = np.clip(distribution.scales, self._floor / sigma, _MAX_DEVIATION / sigma)

        self.generation += 1
        span = min(10 + math.ceil(30 * self._cube.dimension / len(points)), 500)  # as in Hansen 2016
        self.history = np.vstack([self.history[1 - 4 * span :], best])
        self.finished |= self._has_converged() or _has_stalled(self.history, span)
        self.evaluated = self.evaluated[:0]
        self.evaluated_keys = self.evaluated_keys[:0]
        self._breed(model, rng)

    def _has_converged(self) -> bool:
        distribution = self.distribution
        if distribution.deviations.max() < _MIN_DEVIATION:
            return True
        if self._deviation_beside_grid() < _CONVERGED_BESIDE_GRID:
            return True
        return distribution.elongation > _MAX_ELONGATION or not 1e-100 < distribution.sigma < 1e100

    def _deviation_beside_grid(self) -> float:
        """The largest of the real axes; infinite unless there are axes of both kinds.

        Once that is small, the run has settled on one point of the grid. Polishing finishes it for less.
        """
        real = self._cube.levels == 0
        return float(self.distribution.deviations[real].max()) if real.any() and not real.all() else math.inf

    def is_hopeless(self, record: tuple[float, float], polished: bool) -> bool:
        """Whether the run is closing in on something no better than the key `record`."""
        recent = self.history[-max(_RECENT, self._cube.dimension) :]
        if self.results < self.judged_after or len(recent) < _RECENT:
            return False
        column = 0 if recent[:, 0].min() > 0 else 1
        gap = recent[:, column].min() - record[column]
        spread = (self.distribution.deviations - self._floor).max()
        is_settled = spread < _NEARLY_CONVERGED or self._deviation_beside_grid() < _DONE_BEFORE_BESIDE_GRID
        is_done_before = gap >= 0 and polished and is_settled
        is_far_behind = spread <= _CLOSING_IN and gap > _HOPELESS_GAP * np.ptp(recent[:, column])
        return bool(is_done_before or is_far_behind)


def _expected_to_fail(model: LocalModel, z: Points) -> Mask:
    """Whether two of the three nearest results failed. One alone may have been bad luck."""
    if len(model.failures) < 2:
        return np.zeros(len(z), bool)
    known = np.vstack([model.failures, model.points])
    nearest = ((known * known).sum(axis=1) - 2 * z @ known.T).argpartition(2, axis=1)[:, :3]
    expected: Mask = (nearest < len(model.failures)).sum(axis=1) >= 2
    return expected


def _relative_error(predicted: list[float], responses: Vector) -> float:
    """The model's largest error among the responses that decided the ranking, in units of their spread."""
    expected, spread = np.reshape(predicted, (2, -1))
    if not spread.any():
        return _MAX_ERROR
    return min(float((np.abs(responses - expected)[spread > 0] / spread[spread > 0]).max()), _MAX_ERROR)


def _has_stalled(history: Matrix, span: int) -> bool:
    """The best of each generation has been the same for half a span, or no better for four."""
    if len(history) >= span // 2 and (history[-(span // 2) :] == history[-1]).all():
        return True
    if len(history) < 4 * span:
        return False
    old, new = (np.sort(keys, axis=0)[span // 2].tolist() for keys in (history[:span], history[-span:]))
    return bool(new >= old)
