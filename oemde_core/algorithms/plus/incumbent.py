"""The best result so far, and where results come from."""

from enum import IntEnum

import numpy as np

from oemde_core.algorithms.plus.part import Part


class Source(IntEnum):
    """Who proposed a point. The number is saved with each open candidate."""

    GIVEN = 0  # the user, or nobody: the centre of the box
    EVOLUTION = 1
    TRUST_REGION = 2
    QUASI_NEWTON = 3
    COORDINATE_SEARCH = 4
    GLOBAL_SEARCH = 5
    SPACE_FILLING = 6
    RESAMPLING = 7
    NOISE_PROBE = 8
    ROUNDING_PROBE = 9


class Incumbent(Part):
    def __init__(self, dimension: int) -> None:
        self.point = np.zeros(dimension)
        self.outputs = np.empty(0)  # none until a result succeeds
        self.source = int(Source.GIVEN)
        self.is_polished = False

    @property
    def exists(self) -> bool:
        return len(self.outputs) > 0
