"""What oemde-plus does when the goal is least squares. See docs/calibration.md."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oemde_core.algorithms.base import Algorithm
from oemde_core.algorithms.least_squares.calibration import Calibration
from oemde_core.algorithms.plus import Plus
from oemde_core.arrays import Matrix, Vector
from oemde_core.cube import Cube
from oemde_core.fits import Fit
from oemde_core.space import Space

__all__: list[str] = []

#: With more free parameters, oemde-plus sees only the sum of squares.
MAX_DIMENSION = 200
_OWN_STATE_VERSION = 1


@dataclass(frozen=True)
class LeastSquares:
    TUNABLE: ClassVar[tuple[str, ...]] = ()
    STATE_VERSION: ClassVar[int] = Plus.STATE_VERSION + _OWN_STATE_VERSION  # it holds a state of Plus

    plus: Plus

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm:
        if cube.dimension > MAX_DIMENSION:
            return self.plus.start(cube, rng)
        return Calibration(cube, rng, self.plus.start(cube, rng.spawn(1)[0]), self.plus.noisy)


def derivatives_of(algorithm: Algorithm, cube: Cube, count: int) -> tuple[Matrix, Vector]:
    """The Jacobian (count, D) and the gradient of the sum of squares (D,), for parameters on no log scale."""
    jacobian, gradient = np.full((count, len(cube.lower)), np.nan), np.full(len(cube.lower), np.nan)
    slopes = algorithm.slopes() if isinstance(algorithm, Calibration) else None
    if slopes and slopes.jacobian is not None and slopes.jacobian.shape[1] == count:
        indices, widths = cube.free_indices[slopes.axes], cube.half_widths[slopes.axes]
        jacobian[:, indices], gradient[indices] = slopes.jacobian.T / widths, slopes.gradient / widths
    return jacobian, gradient


def fit_of(algorithm: Algorithm, space: Space, cube: Cube) -> Fit | None:
    """None unless it is this algorithm, and has a result."""
    return algorithm.fit(space, cube) if isinstance(algorithm, Calibration) else None
