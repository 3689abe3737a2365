"""The numbered suite, and the checked, callable problem that users hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from oemde_core.bbob import _multimodal, _random, _separable, _valleys
from oemde_core.bbob._random import Array
from oemde_core.bbob._transforms import BOX, Instance, Landscape

_SUITE: dict[int, tuple[str, Callable[[Instance], Landscape]]] = {
    1: ("Sphere", _separable.sphere),
    2: ("Separable ellipsoid", _separable.ellipsoid),
    3: ("Separable Rastrigin", _separable.rastrigin),
    4: ("Bueche-Rastrigin", _separable.bueche_rastrigin),
    5: ("Linear slope", _separable.linear_slope),
    6: ("Attractive sector", _valleys.attractive_sector),
    7: ("Step ellipsoid", _valleys.step_ellipsoid),
    8: ("Rosenbrock", _valleys.rosenbrock),
    9: ("Rotated Rosenbrock", _valleys.rotated_rosenbrock),
    10: ("Rotated ellipsoid", _valleys.rotated_ellipsoid),
    11: ("Discus", _valleys.discus),
    12: ("Bent cigar", _valleys.bent_cigar),
    13: ("Sharp ridge", _valleys.sharp_ridge),
    14: ("Different powers", _valleys.different_powers),
    15: ("Rotated Rastrigin", _multimodal.rotated_rastrigin),
    16: ("Weierstrass", _multimodal.weierstrass),
    17: ("Schaffers F7", partial(_multimodal.schaffers, condition=10)),
    18: ("Ill-conditioned Schaffers F7", partial(_multimodal.schaffers, condition=1000)),
    19: ("Griewank-Rosenbrock", _multimodal.griewank_rosenbrock),
    20: ("Schwefel", _multimodal.schwefel),
    21: (
        "Gallagher 101 peaks",
        partial(_multimodal.gallagher, peaks=101, top_condition=1000**0.5, spread=10),
    ),
    22: ("Gallagher 21 peaks", partial(_multimodal.gallagher, peaks=21, top_condition=1000, spread=9.8)),
    23: ("Katsuura", _multimodal.katsuura),
    24: ("Lunacek bi-Rastrigin", _multimodal.lunacek),
}

FUNCTIONS: tuple[int, ...] = tuple(_SUITE)
"""The function numbers, 1 to 24."""

_SEEDED_AS = {4: 3, 18: 17}  # a variant shares the draws of the function that it varies
_MAX_DIMENSION = 1000
_MAX_INSTANCE = 200_000  # keeps every seed within the generator's 31 bits
_BLOCK = 2**15  # coordinates evaluated at a time; f23 needs 32 numbers of scratch space for each


@dataclass(frozen=True)
class Problem:
    """One BBOB function to minimise, as `problem` makes it. Immutable, and safe to share between threads."""

    function: int  # its number, from 1 to 24
    dimension: int  # the number of variables
    instance: int  # which shift and rotation of the function it is
    name: str = field(compare=False)  # the function's name in words
    optimum_value: float = field(compare=False, repr=False)  # the least value that it takes
    _landscape: Landscape = field(compare=False, repr=False)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The standard search box. Points outside it can be evaluated too."""
        return [(-BOX, BOX)] * self.dimension

    @property
    def optimum(self) -> Array:
        """A point at which the function takes `optimum_value`."""
        return self._landscape.optimum.copy()

    @overload
    def __call__(self, x: Sequence[float]) -> float: ...
    @overload
    def __call__(self, x: Sequence[Sequence[float] | NDArray[Any]]) -> Array: ...
    @overload
    def __call__(self, x: NDArray[Any]) -> Any: ...  # an array's type does not give its number of axes
    def __call__(self, x: Sequence[Any] | NDArray[Any]) -> float | Array:
        """A float for an `x` of shape (D,), or an array of n values for a batch of shape (n, D).

        Raises `ValueError` for another shape.
        """
        points = np.asarray(x, dtype=np.float64)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            raise ValueError(
                f"x must be a point of shape ({self.dimension},) or a batch of shape (n, {self.dimension}), "
                f"got shape {points.shape}"
            )
        height = self._landscape.height
        if points.ndim == 1:
            return float(height(points)) + self.optimum_value
        if points.size <= _BLOCK:
            return height(points) + self.optimum_value
        blocks = np.array_split(points, math.ceil(points.size / _BLOCK))
        return np.concatenate([height(block) for block in blocks]) + self.optimum_value

    def __reduce__(self) -> tuple[Callable[[int, int, int], "Problem"], tuple[int, int, int]]:
        """Travel to another process as three numbers, not as megabytes of matrices."""
        return problem, (self.function, self.dimension, self.instance)


def problem(function: int, dimension: int, instance: int = 1) -> Problem:
    """The BBOB `function` (1 to 24) in `dimension` variables (2 to 1000).

    The `instance` (0 to 200,000) fixes the optimum, its value and the rotations, as it does in COCO.
    Raises `ValueError` for a number outside its range.
    """
    return _build(
        _checked("function", function, FUNCTIONS[0], FUNCTIONS[-1]),
        _checked("dimension", dimension, 2, _MAX_DIMENSION),
        _checked("instance", instance, 0, _MAX_INSTANCE),
    )


def _checked(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}, got {value!r}")
    return int(value)


@lru_cache(maxsize=4)  # a worker that is sent the same problem with each task builds it once
def _build(function: int, dimension: int, instance: int) -> Problem:
    name, landscape = _SUITE[function]
    seed = _SEEDED_AS.get(function, function) + 10_000 * instance
    return Problem(
        function, dimension, instance, name, _random.offset(seed), landscape(Instance(dimension, seed))
    )
