"""oemde-plus: an ensemble of sub-searches around one local model. See docs/oemde-plus.md."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oemde_core.algorithms.base import Algorithm
from oemde_core.algorithms.plus.ranking import Ranking
from oemde_core.cube import Cube

__all__: list[str] = []


@dataclass(frozen=True)
class Plus:
    TUNABLE: ClassVar[tuple[str, ...]] = ()
    STATE_VERSION: ClassVar[int] = 3

    #: Whether a point gives another result each time.
    noisy: bool = False
    #: Makes the part that says which outputs are modelled, and how they rank.
    ranking: Callable[[], Ranking] = Ranking
    #: The parts to leave out, for `benchmarks/efficiency/ablation.py`.
    without: frozenset[str] = frozenset()

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        from oemde_core.algorithms.plus.ensemble import Ensemble  # slow to import, and no worker needs it

        return Ensemble(cube, rng, self.ranking(), self.noisy, self.without)
