"""µJADE (Brown, Jin, Leach and Hodgson 2016), reconstructed. The steps are those of docs/algorithms.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oemde_core import checks
from oemde_core.algorithms import operators
from oemde_core.algorithms.base import Algorithm
from oemde_core.algorithms.generational import Generational
from oemde_core.arrays import Points, Vector
from oemde_core.outcomes import FAILED, Score
from oemde_core.space import Cube
from oemde_core.state import State, load_sort_keys, save_sort_keys

LEADERS = 3
LEARNING_RATE = 0.1
PERTURBATION = 0.005
SPREAD = 0.1  # of CR and F about their means


@dataclass(frozen=True)
class MicroJADE:
    TUNABLE: ClassVar[tuple[str, ...]] = ("population", "bound_handling")

    population: int = 8
    bound_handling: str = "midpoint"

    def __post_init__(self) -> None:
        checks.whole("population", self.population, low=4)

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        return MicroJADESearch(self, cube, rng)


class MicroJADESearch(Generational):
    def __init__(self, settings: MicroJADE, cube: Cube, rng: np.random.Generator) -> None:
        super().__init__(cube, rng, settings.population)
        self.settings = settings
        self._archive: Points = self.members.points
        self._mean_f = self._mean_cr = 0.5
        self._controls: Points = np.empty((2, 0))  # F and CR of each trial under way
        self._sums: Vector = np.zeros(4)  # over the winners since the means last moved: 1, CR, F, F²
        self._rounds = 0  # batches of trials
        self._milestone = FAILED  # the best at the last check for a restart

    def advance(self, kind: str, batch: Points, scores: Sequence[Score]) -> None:
        if kind != "trial":
            self.members.renew(batch, scores)
            self.admit_guests()
            self._milestone = self.members.scores[self.members.best]
        else:
            self._select(batch, scores)
            self._rounds += 1
            self._adapt()
            if self._stalled():
                self.begin("initial", self.cube.sample(self.rng, len(batch) - 1))
                return
        if self.next_generation():
            self.begin("trial", self._trials(), ["current-by-rand-to-pbest/1"] * len(self.members))

    def _trials(self) -> Points:
        rng, x = self.rng, self.members.points
        size, dimension = x.shape

        # 1
        cr = rng.normal(self._mean_cr, SPREAD, (size, 1))  # outside [0, 1] it acts as the bound does
        f = np.zeros(size)
        while count := np.count_nonzero(redrawn := f <= 0):
            f[redrawn] = np.minimum(self._mean_f + SPREAD * rng.standard_cauchy(count), 1)

        # 2
        a, b = operators.pick_parents(np.arange(size), rng.random((size, size - 1)))[:, :2].T
        leaders = sorted(range(size), key=lambda index: self.members.scores[index].key)[:LEADERS]
        order = np.take(leaders, rng.random((size, LEADERS)).argsort(axis=1))
        p = np.where(order[:, 0] == a, order[:, 1], order[:, 0])
        pool = np.concatenate([x, self._archive])
        c, forced = (rng.random((2, size)) * [[len(pool)], [dimension]]).astype(np.intp)
        mutants = x + f[:, None] * (x[p] - x[a] + x[b] - pool[c])
        mutants = operators.repair(mutants, x, self.settings.bound_handling, rng)
        taken = operators.crossing(cr, rng.random(x.shape), forced)
        trials = np.where(taken, mutants, x)

        # 3
        perturbed = rng.random(x.shape) < PERTURBATION
        trials[perturbed] = rng.uniform(-1, 1, np.count_nonzero(perturbed))
        self._controls = np.array([f, (taken & ~perturbed).sum(axis=1) / dimension])
        return trials

    def _select(self, trials: Points, scores: Sequence[Score]) -> None:
        """Step 4."""
        parents = self.members.points.copy()
        for index, (f, cr) in enumerate(self._controls.T.tolist()):
            if self.members.challenge(index, trials[index], scores[index]):
                self._sums += (1, cr, f, f * f)
                if len(self._archive) < len(parents):
                    self._archive = np.vstack([self._archive, parents[index]])
                elif (evicted := int(self.rng.random() * (len(parents) + 1))) < len(parents):
                    self._archive[evicted] = parents[index]  # else the newcomer is the one evicted

    def _adapt(self) -> None:
        """Step 5."""
        if self._rounds % max(100, 10 * self.cube.dimension) == 0 and self._sums[0]:
            winners, cr, f, f_squared = self._sums.tolist()
            self._mean_cr += LEARNING_RATE * (cr / winners - self._mean_cr)
            self._mean_f += LEARNING_RATE * (f_squared / f - self._mean_f)
            self._sums = np.zeros(4)

    def _stalled(self) -> bool:
        """Step 6."""
        if self._rounds % max(1000, 100 * self.cube.dimension):
            return False
        before, self._milestone = self._milestone, self.members.scores[self.members.best]
        return self._milestone.key >= before.key

    def state(self) -> State:
        return {
            **super().state(),
            "archive": self._archive,
            "means": [self._mean_f, self._mean_cr],
            "controls": self._controls,
            "sums": self._sums,
            "rounds": self._rounds,
            "milestone": save_sort_keys([self._milestone]),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._archive, self._controls, self._sums = state["archive"], state["controls"], state["sums"]
        self._mean_f, self._mean_cr = state["means"]
        self._rounds, (self._milestone,) = state["rounds"], load_sort_keys(state["milestone"])
