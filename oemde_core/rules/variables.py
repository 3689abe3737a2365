"""The parameters that rules speak of, as numbers that a repair can move."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from oemde_core.arrays import Mask, Points
from oemde_core.grids import Grid, Listed, Rounded, Steps
from oemde_core.parameters import Choice, Integer, Parameter
from oemde_core.space import Space

_DIGITS = 12  # that a continuous variable keeps, below the first digit of its range


class Variables:
    """`values` has a column for each. A choice of numbers is its number there, and any other its index."""

    def __init__(self, space: Space, names: Sequence[str], indices: Iterable[int]) -> None:
        self._space = space
        #: Where each variable is in `x`.
        self.indices = list(indices)
        self.columns = {names[index]: column for column, index in enumerate(self.indices)}
        parameters = [space.parameters[index] for index in self.indices]
        self.low, self.high = space.cube.lower[self.indices], space.cube.upper[self.indices]
        self.log = np.array([not isinstance(p, Choice) and p.log for p in parameters])
        self.grids = {column: grid for column, p in enumerate(parameters) if (grid := _grid(p))}
        for column, grid in self.grids.items():
            self.low[column], self.high[column] = grid.first, grid.last
        choices = {column: p for column, p in enumerate(parameters) if isinstance(p, Choice)}
        self._numbers = {c: np.array(p.values, np.float64) for c, p in choices.items() if c in self.grids}
        self._labels = {c: np.array(p.values, object) for c, p in choices.items() if c not in self.grids}
        #: Those whose values have an order.
        self.ordered = np.array([column not in self._labels for column in range(len(self))])
        self.continuous = self.ordered & (self.low < self.high)
        self.continuous[list(self.grids)] = False
        self.rounded = [column for column, grid in self.grids.items() if isinstance(grid, Rounded)]
        self.radius = self.high / 2 - self.low / 2

    def __len__(self) -> int:
        return len(self.indices)

    def read(self, xs: Points) -> tuple[Points, Mask]:
        """The values at these points, and which of them do not apply."""
        values = xs[..., self.indices]
        for column, numbers in self._numbers.items():
            values[..., column] = numbers[values[..., column].astype(np.intp)]
        return values, ~self._space.applies(xs)[..., self.indices]

    def write(self, values: Points, xs: Points) -> Points:
        """These points, with values that are on their grids."""
        xs = xs.copy()
        xs[..., self.indices] = values
        for column, numbers in self._numbers.items():
            xs[..., self.indices[column]] = (values[..., column, None] == numbers).argmax(axis=-1)
        return self._space.cube.without_idle(xs + 0.0)

    def inputs(self, names: Iterable[str], values: Points) -> dict[str, Any]:
        """For a formula. NaN stays NaN."""
        inputs = {}
        for name in names:
            column = values[:, self.columns[name]]
            if (labels := self._labels.get(self.columns[name])) is not None:
                column = np.where(np.isnan(column), np.nan, labels[np.nan_to_num(column).astype(np.intp)])
            inputs[name] = column
        return inputs

    def scales(self, values: Points) -> Points:
        """How much each value changes for a unit step in the cube."""
        if not self.log.any():
            return self.radius + np.zeros_like(values)
        decades = np.log(self.high) / 2 - np.log(self.low) / 2
        return np.where(self.log, np.maximum(values, self.low) * decades, self.radius)

    def resolution(self, values: Points) -> Points:
        """The last digit that each continuous value keeps; 0 for the others."""
        return np.where(self.continuous, 10.0 ** self._places(values), 0.0)

    def settled(self, values: Points) -> Points:
        """On the grids, and without the last digits, so that two ways to one corner give the same point."""
        values = np.clip(values, self.low, self.high)
        places = self._places(values)
        factor = 10.0 ** np.abs(places)
        short = np.where(places < 0, np.rint(values * factor) / factor, np.rint(values / factor) * factor)
        short = np.where(values - self.low < 10.0**places / 2, self.low, short)
        short = np.where(self.high - values < 10.0**places / 2, self.high, short)
        values = np.where(self.continuous, short, values)
        for column, grid in self.grids.items():
            values[..., column] = grid.nearest(values[..., column])
        return values

    def _places(self, values: Points) -> Points:
        far_from_zero = np.maximum(np.abs(self.low), np.abs(self.high)) / 100  # a double has no more digits
        size = np.where(self.log, values, np.maximum(self.radius * 2, far_from_zero))
        places: Points = np.clip(np.floor(np.log10(np.maximum(size, 1e-290))), -290, 300) - _DIGITS
        return places


def _grid(parameter: Parameter) -> Grid | None:
    if isinstance(parameter, Choice):
        is_flag = all(isinstance(value, bool) for value in parameter.values)
        return Listed(parameter.values) if parameter.is_numeric or is_flag else None
    if isinstance(parameter, Integer):
        return Steps(parameter.min, parameter.max, parameter.step or 1)
    return parameter.grid()
