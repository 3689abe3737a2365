"""The three kinds of parameter."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from oemde_core import checks
from oemde_core.checks import InvalidInputError
from oemde_core.grids import Grid, Rounded, Steps

Value: TypeAlias = float | int | str | bool

MAX_INTEGER = 10**15  # far enough below 2**53 that a double holds the half steps between integers
_MAX_WIDTH_PER_START = 1e8  # beyond, the search loses digits of a start that is off the centre
MAX_PRECISION = 400  # decimals or digits; more than any double has


class _Described:
    def fields(self) -> dict[str, Any]:
        """The arguments that make this parameter again, without those that are not set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.fields().items())
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Real(_Described):
    """A number from `min` to `max`, both included. Equal bounds pin it.

    With `log`, the search is even in the logarithm. With `step`, the values are min, min + step and
    so on. With `decimals` or significant `digits`, they are those that print exactly with so many.
    The parameters' `start` values make the first point. A parameter with a condition on the others in
    `when` is absent from `params` unless that is met.
    """

    min: float
    max: float
    log: bool = False
    _: KW_ONLY
    step: float | None = None
    start: float | None = None
    when: str | None = None
    decimals: int | None = None
    digits: int | None = None

    def __post_init__(self) -> None:
        _set_range(self, checks.finite("min", self.min), checks.finite("max", self.max))
        for name, fewest in (("decimals", 0), ("digits", 1)):
            if getattr(self, name) is not None:
                _set(self, name, checks.whole(name, getattr(self, name), fewest, MAX_PRECISION))
        if self.step is not None:
            _set_step(self, checks.finite("step", self.step))
        grid = self.grid()
        if isinstance(grid, Steps) and (rounded := self._rounded()):
            # If the two values at each end print exactly, so do all between them.
            for index in sorted({0, 1, grid.size - 2, grid.size - 1} - {-1, grid.size}):
                value = grid.value(index)
                if rounded.nearest(np.array(value)) != value:
                    raise InvalidInputError(f"the step's value {value!r} cannot be written with {rounded}")
        if self.start is not None:
            _set(self, "start", _checked_start(self, checks.finite("start", self.start)))
            warn_if_too_wide([self], [self.start])

    @property
    def is_rounded(self) -> bool:
        return self.decimals is not None or self.digits is not None

    def grid(self) -> Grid | None:
        """The values that it takes, unless it takes every one."""
        return self._rounded() if self.step is None else Steps(self.min, self.max, self.step)

    def _rounded(self) -> Rounded | None:
        return Rounded(self.min, self.max, self.decimals, self.digits) if self.is_rounded else None


@dataclass(frozen=True, repr=False)
class Integer(_Described):
    """A whole number from `min` to `max`, both included. Equal bounds pin it.

    `log`, `step`, `start` and `when` are as for `Real`.
    """

    min: int
    max: int
    log: bool = False
    _: KW_ONLY
    step: int | None = None
    start: int | None = None
    when: str | None = None

    def __post_init__(self) -> None:
        low = checks.whole("min", self.min, -MAX_INTEGER, MAX_INTEGER)
        _set_range(self, low, checks.whole("max", self.max, -MAX_INTEGER, MAX_INTEGER))
        if self.step is not None:
            step = checks.whole("step", self.step, low=1)
            _set(self, "step", None)  # a step of 1 is no step
            if step > 1:
                _set_step(self, step)
        if self.start is not None:
            start = checks.whole("start", self.start, -MAX_INTEGER, MAX_INTEGER)
            _set(self, "start", int(_checked_start(self, start)))

    def grid(self) -> Grid | None:
        """The values that it takes, unless it takes every whole one."""
        return None if self.step is None else Steps(self.min, self.max, self.step)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Choice(_Described):
    """One of `values`, which are texts, numbers or booleans. In `x` it is the index of the value.

    `start` and `when` are as for `Real`.
    """

    values: tuple[Value, ...]
    start: Value | None = None
    when: str | None = None

    def __init__(
        self, values: Iterable[Value], *, start: Value | None = None, when: str | None = None
    ) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise InvalidInputError(f"choices must be a list of values, got {checks.shown(values)}")
        listed = tuple(_choice_value(value) for value in values)
        if not listed:
            raise InvalidInputError("choices must have at least one value")
        seen = set()
        for identity in _identities(listed):
            if identity in seen:
                raise InvalidInputError(f"choices has {checks.shown(identity[0])} twice")
            seen.add(identity)
        _set(self, "values", listed)
        _set_when(self, when)
        with checks.within("start"):
            _set(self, "start", None if start is None else listed[self.index(start)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.values)

    def _identity(self) -> object:
        return _identities(self.values), self.start, isinstance(self.start, bool), self.when

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, str | bool) for value in self.values)

    def index(self, value: object) -> int:
        try:
            return _identities(self.values).index(_identities([_choice_value(value)])[0])
        except ValueError:
            known = checks.shown(list(self.values))
            raise InvalidInputError(f"{checks.shown(value)} is not among the choices {known}") from None


Parameter: TypeAlias = Real | Integer | Choice
Range: TypeAlias = Parameter | Sequence[float]
SpaceLike: TypeAlias = Mapping[str, Range] | Iterable[Range]


def as_parameter(given: object) -> Parameter:
    """A parameter as it is, or a (min, max) pair as a Real."""
    if isinstance(given, Real | Integer | Choice):
        return given
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        return Real(given[0], given[1])
    raise InvalidInputError(f"expected (min, max), Real, Integer or Choice, got {checks.shown(given)}")


def completed(params: Mapping[str, Value], parameters: Mapping[str, Parameter]) -> dict[str, Value]:
    """With those that do not apply too, as they are in `x`: at their lowest value, or their first choice."""
    return {name: params[name] if name in params else _lowest(p) for name, p in parameters.items()}


def _lowest(parameter: Parameter) -> Value:
    if isinstance(parameter, Choice):
        return parameter.values[0]
    grid = parameter.grid() if isinstance(parameter, Real) else None
    return grid.first if grid else parameter.min


def _set_range(parameter: Real | Integer, low: float, high: float) -> None:
    log = checks.flag("log", parameter.log)
    if low > high:
        raise InvalidInputError(f"min ({low!r}) is above max ({high!r})")
    if log and low <= 0:
        raise InvalidInputError(f"log = true needs min above 0, got {low:g}")
    for field, value in (("min", low), ("max", high), ("log", log)):
        _set(parameter, field, value)
    _set_when(parameter, parameter.when)


def _set_when(parameter: Parameter, when: object) -> None:
    if when is not None and not isinstance(when, str):
        raise InvalidInputError(f"when must be text, such as \"fin == 'plate'\"; got {checks.shown(when)}")
    _set(parameter, "when", when)


def _set_step(parameter: Real | Integer, step: float) -> None:
    low, high = parameter.min, parameter.max
    if step <= 0:
        raise InvalidInputError(f"step must be above 0, got {step!r}")
    if isinstance(parameter, Real) and step < 1e-14 * max(abs(low), abs(high)):
        raise InvalidInputError(f"step ({step!r}) is too fine for a double to hold; leave it out")
    if low < high and Steps(low, high, step).size == 1:
        raise InvalidInputError(f"step ({step!r}) is larger than the range from {low!r} to {high!r}")
    _set(parameter, "step", step)


def _checked_start(parameter: Real | Integer, start: float) -> float:
    with checks.within("start"):
        if not parameter.min <= start <= parameter.max:
            raise InvalidInputError(f"{start!r} is outside {parameter.min!r} to {parameter.max!r}")
        grid = parameter.grid()
        return grid.exactly(start) if isinstance(grid, Steps) else start


def _set(parameter: Parameter, field: str, value: object) -> None:
    object.__setattr__(parameter, field, value)


def _choice_value(value: object) -> Value:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        if "\0" in value or value.encode(errors="replace").decode() != value:
            raise InvalidInputError(f"a choice must be valid text with no NUL, got {checks.shown(value)}")
        return str(value)
    if isinstance(value, int):
        return checks.whole("a choice", value, -checks.MAX_EXACT_INTEGER)
    if isinstance(value, float):
        return checks.finite("a choice", value)
    raise InvalidInputError(f"a choice must be text, a number or a boolean, got {checks.shown(value)}")


def _identities(values: Iterable[Value]) -> list[tuple[Value, bool]]:
    """Python holds True equal to 1; as choices they differ. 1 and 1.0 do not."""
    return [(value, isinstance(value, bool)) for value in values]


def warn_if_too_wide(parameters: Sequence[Parameter], start: Sequence[float | None]) -> None:
    """Bounds such as ±1e20 often stand for none. The search takes its scale and its resolution from them."""
    for parameter, value in zip(parameters, start, strict=True):
        if not isinstance(parameter, Real) or parameter.log or value is None:
            continue
        if parameter.max / 2 - parameter.min / 2 > _MAX_WIDTH_PER_START * max(abs(value), 1):
            warnings.warn(
                f"the range {parameter.min:g} to {parameter.max:g} is too wide for the start {value:g}, so "
                "the search may make no progress; give bounds of the size that the parameter can take",
                stacklevel=4,
            )
            return
