"""A search space: its parameters, and its points as users give and get them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oemde_core import checks
from oemde_core.arrays import Mask, Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.conditions import Conditions
from oemde_core.cube import Cube as Cube
from oemde_core.grids import Steps
from oemde_core.parameters import Choice, Parameter, SpaceLike, Value, as_parameter

MAX_DIMENSION = 10_000


class Space:
    """Ordered parameters, with names or without."""

    def __init__(self, given: SpaceLike) -> None:
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise InvalidInputError(
                f"parameters must be a list of bounds or a dict by name, got {checks.shown(given)}"
            )
        self.names: tuple[str, ...] = ()
        if isinstance(given, Mapping):
            self.names = tuple(checks.label("a parameter's name", name) for name in given)
        ranges = list(given.values() if isinstance(given, Mapping) else given)
        if not 1 <= len(ranges) <= MAX_DIMENSION:
            raise InvalidInputError(f"parameters: there must be 1 to {MAX_DIMENSION:,}, got {len(ranges):,}")
        self.parameters = tuple(self._parameter(index, item) for index, item in enumerate(ranges))
        self.conditions: Conditions | None = None
        if any(parameter.when is not None for parameter in self.parameters):
            self.conditions = Conditions(self.names, self.parameters, [*map(self.place, range(len(self)))])
        self.cube = Cube(self.parameters, self.conditions)

    def __len__(self) -> int:
        return len(self.parameters)

    def _parameter(self, index: int, given: object) -> Parameter:
        with checks.within(self.place(index)):
            return as_parameter(given)

    def place(self, index: int) -> str:
        """How a message refers to a parameter."""
        return f"parameters.{self.names[index]}" if self.names else f"parameters[{index}]"

    def applies(self, x: Points) -> Mask:
        """For each coordinate of one point or of many, whether its parameter applies there."""
        return self.conditions.applies(x) if self.conditions else np.ones(x.shape, dtype=bool)

    def values(self, x: Vector) -> list[Value]:
        """A point as floats, ints and the choices themselves, those that do not apply included."""
        values: list[Any] = x.tolist()
        for index in self.cube.discrete_indices:
            parameter, whole = self.parameters[index], int(values[index])
            values[index] = parameter.values[whole] if isinstance(parameter, Choice) else whole
        return values

    def params(self, x: Vector) -> dict[str, Value]:
        """A point by name, without the parameters that do not apply. Empty if they have no names."""
        return self.named(x, self.names) if self.names else {}

    def named(self, x: Vector, names: Sequence[str]) -> dict[str, Value]:
        """The values of the parameters that apply, under these names."""
        pairs = zip(names, self.values(x), strict=True)
        return dict(compress(pairs, self.conditions.applies(x)) if self.conditions else pairs)

    def point(self, given: Mapping[str, Any] | ArrayLike) -> Vector:
        """The `x` of a user's point, by name or in order, checked to lie in the space.

        A value with more decimals or digits than its parameter has is kept as it is. One that does not
        apply may be missing, None or NaN, and is not looked at.
        """
        listed = self._ordered(given) if isinstance(given, Mapping) else given
        try:
            x = np.array(listed, dtype=np.float64)
        except (TypeError, ValueError):
            raise InvalidInputError(f"x must be a list of numbers, got {checks.shown(given)}") from None
        if x.shape != (len(self),):
            raise InvalidInputError(f"x must have {len(self)} numbers, got {x.size}")
        cube = self.cube
        if self.conditions:
            applies = self.applies(self._within_bounds(x))
            x = np.where(applies, x, cube.lowest)
            for index in np.flatnonzero(np.isnan(x)).tolist():
                if when := self.parameters[index].when:
                    raise InvalidInputError(f"{self.place(index)} needs a value, since {when}")
        for index, grid in cube.grids.items():
            if isinstance(grid, Steps) and np.isfinite(x[index]):
                with checks.within(self.place(index)):
                    x[index] = grid.exactly(x[index].item())
        for index in np.flatnonzero(~((x >= cube.lower) & (x <= cube.upper))).tolist():
            bounds = f"{cube.lower[index].item()!r} to {cube.upper[index].item()!r}"
            raise InvalidInputError(f"{self.place(index)}: {x[index].item()!r} is outside {bounds}")
        for index in cube.discrete_indices:
            if not x[index].is_integer():
                raise InvalidInputError(f"{self.place(index)}: {x[index].item()!r} is not a whole number")
        return x + 0.0

    def rounded(self, x: Vector) -> Vector:
        """The nearest point with no more decimals and digits than its parameters have."""
        x = x.copy()
        for index, grid in self.cube.grids.items():
            x[index] = grid.nearest(x[index])
        return self.cube.without_idle(x) + 0.0

    def _within_bounds(self, x: Vector) -> Vector:
        """As near to a point that is not checked yet as conditions need it to be."""
        x = np.clip(np.nan_to_num(x), self.cube.lower, self.cube.upper)
        for index, grid in self.cube.grids.items():
            if isinstance(grid, Steps):
                x[index] = grid.nearest(x[index])
        return x

    @property
    def has_start(self) -> bool:
        return any(parameter.start is not None for parameter in self.parameters)

    def start(self, rounded: bool = True) -> Vector:
        """The `x` that the parameters' starts make. A missing one is the centre of its range."""
        # With no conditions, since the starts decide which parameters apply.
        x = Cube(self.parameters, sort_choices=True).decode(np.zeros(self.cube.dimension))
        for index, parameter in enumerate(self.parameters):
            if parameter.start is not None:
                x[index] = (
                    parameter.index(parameter.start) if isinstance(parameter, Choice) else parameter.start
                )
        return self.cube.planned(x) if rounded else x

    def _ordered(self, params: Mapping[str, Any]) -> list[float]:
        if not self.names:
            raise InvalidInputError("params: the parameters have no names, so give x")
        for name in params.keys() - set(self.names):
            hint = checks.suggestion(str(name), self.names)
            raise InvalidInputError(f"params: there is no parameter {checks.shown(name)}{hint}")
        x: list[float] = []
        for name, parameter in zip(self.names, self.parameters, strict=True):
            if parameter.when is not None and _is_absent(params.get(name)):
                x.append(np.nan)
                continue
            if name not in params:
                raise InvalidInputError(f"params: {name!r} is missing")
            with checks.within(f"parameters.{name}"):
                value = params[name]
                x.append(
                    parameter.index(value) if isinstance(parameter, Choice) else checks.number("it", value)
                )
        return x


def _is_absent(value: object) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))
