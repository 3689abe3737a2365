"""Which points of a search are the same trial, where a trial asks for only some of the parameters."""

from collections.abc import Mapping
from typing import Generic, TypeVar

_Result = TypeVar("_Result")


class Branches(Generic[_Result]):
    """Results by the parameters that their trials asked for.

    What a trial asks for next follows from the values that it got. So a point that agrees with a finished
    trial on all of that trial's parameters would repeat it, whatever the point's other values are.
    """

    def __init__(self) -> None:
        self._results: dict[tuple[str, ...], dict[tuple[float, ...], _Result]] = {}

    @property
    def are_several(self) -> bool:
        return len(self._results) > 1

    def add(self, point: Mapping[str, float], result: _Result) -> None:
        names = tuple(sorted(point))
        if self._branch(point) not in (None, names):
            self._results.clear()  # it went on where an earlier trial ended, so the objective has changed
        self._results.setdefault(names, {})[_values(point, names)] = result

    def find(self, point: Mapping[str, float]) -> _Result | None:
        """The result of the trial that this point would repeat."""
        names = self._branch(point)
        return None if names is None else self._results[names][_values(point, names)]

    def _branch(self, point: Mapping[str, float]) -> tuple[str, ...] | None:
        for names, results in self._results.items():
            if point.keys() >= set(names) and _values(point, names) in results:
                return names
        return None


def _values(point: Mapping[str, float], names: tuple[str, ...]) -> tuple[float, ...]:
    return tuple(point[name] for name in names)
