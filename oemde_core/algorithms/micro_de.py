"""Micro-differential evolution. The OEMDE paper's Algorithm 1 and its relatives are settings of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from oemde_core.algorithms import operators
from oemde_core.algorithms.base import Algorithm
from oemde_core.algorithms.generational import Generational
from oemde_core.algorithms.operators import Opposition
from oemde_core.algorithms.population import Population
from oemde_core.algorithms.steady import SteadyDE
from oemde_core.arrays import Points
from oemde_core.checks import InvalidInputError
from oemde_core.outcomes import Score
from oemde_core.space import Cube


@dataclass(frozen=True)
class MicroDE:
    TUNABLE: ClassVar[tuple[str, ...]] = (
        "population",
        "crossover_rate",
        "f_min",
        "f_max",
        "schemes",
        "bound_handling",
        "schedule",
    )

    population: int = 6
    crossover_rate: float = 0.9
    f_min: float = 0.1
    f_max: float = 1.5
    schemes: tuple[str, ...] = tuple(operators.SCHEMES)
    bound_handling: str = "midpoint"
    schedule: str = "generational"
    opposition: Opposition = Opposition.NEVER
    jumping_rate: float = 0.0

    def __post_init__(self) -> None:
        if self.f_min > self.f_max:
            raise InvalidInputError(f"f_min ({self.f_min:g}) is above f_max ({self.f_max:g})")
        widest = max(self.schemes, key=operators.parents_needed)
        least = operators.parents_needed(widest) + 1
        if self.population < least:
            raise InvalidInputError(
                f"population must be at least {least} for the scheme {widest}, got {self.population}; "
                "raise it, or take that scheme out of schemes"
            )

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        if self.schedule == "steady":
            return SteadyDE(self, cube, rng)
        return GenerationalDE(self, cube, rng)

    def jumps(self, rng: np.random.Generator) -> bool:
        """Whether a jump follows this generation. Without jumping, no number is drawn."""
        return self.jumping_rate > 0 and rng.random() < self.jumping_rate

    def trials(
        self, members: Population, targets: Sequence[int], rng: np.random.Generator
    ) -> tuple[Points, list[str]]:
        """A trial for each target, and the scheme that made it: mutation, crossover, repair."""
        indices = np.array(targets)
        own = members.points.take(indices, axis=0)
        picks = rng.random((len(own), len(members) + 1))  # the scheme, the forced coordinate, the parents
        schemes = [self.schemes[int(pick * len(self.schemes))] for pick in picks[:, 0].tolist()]
        forced = (picks[:, 1] * own.shape[1]).astype(np.intp)
        parents = operators.pick_parents(indices, picks[:, 2:])
        f = rng.uniform(self.f_min, self.f_max, own.shape)
        mutants = operators.mutate(*members.with_best(rng), targets, schemes, parents, f)
        trials = operators.crossover(own, mutants, self.crossover_rate, rng.random(own.shape), forced)
        return operators.repair(trials, own, self.bound_handling, rng), schemes


class GenerationalDE(Generational):
    """initial -> opposite -> trial -> opposite -> trial -> ..., less the opposites that are switched off."""

    def __init__(self, settings: MicroDE, cube: Cube, rng: np.random.Generator) -> None:
        super().__init__(cube, rng, settings.population)
        self.settings = settings

    def advance(self, kind: str, batch: Points, scores: Sequence[Score]) -> None:
        members, settings = self.members, self.settings
        if kind == "trial":
            for index, score in enumerate(scores):
                members.challenge(index, batch[index], score)
        else:
            members.merge(batch, scores)
        if kind == "initial":
            self.admit_guests()

        if (kind == "initial" and settings.opposition is not Opposition.NEVER) or (
            kind == "trial" and settings.opposition is Opposition.EVERY_GENERATION
        ):
            self.begin("opposite", operators.opposite(members.points, -1.0, 1.0))
        elif kind == "trial" and settings.jumps(self.rng):
            self.begin("opposite", operators.jump(members.points), ["jump"] * len(members))
        elif self.next_generation():
            self.begin("trial", *settings.trials(members, range(len(members)), self.rng))


EMDE = MicroDE()
OIEMDE = replace(EMDE, opposition=Opposition.AT_START)
OEMDE = replace(EMDE, opposition=Opposition.EVERY_GENERATION)
MDEVM = replace(EMDE, schemes=("rand/1",))
MDE = replace(MDEVM, f_min=0.5, f_max=0.5)
ODE = replace(MDE, opposition=Opposition.AT_START, jumping_rate=0.3)
