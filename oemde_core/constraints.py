"""A limit on a metric."""

from collections.abc import Iterator
from dataclasses import dataclass

from oemde_core import checks
from oemde_core.checks import InvalidInputError

_EQUALITY_TOLERANCE = 1e-4  # as in the CEC 2006 benchmark of constrained problems


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """Bounds, both included, on a metric that every value must come with. Give `min`, `max` or both.

    A metric may lie beyond them by `tolerance`. That is 0 unless the bounds are equal, when it is a
    ten-thousandth of their value, or 0.0001 if that is 0.
    """

    min: float | None = None
    max: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.min is None and self.max is None:
            raise InvalidInputError("a constraint needs min, max or both")
        for side in ("min", "max"):
            if getattr(self, side) is not None:
                object.__setattr__(self, side, checks.finite(side, getattr(self, side)))
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InvalidInputError(f"min ({self.min!r}) is above max ({self.max!r})")
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checks.finite("tolerance", self.tolerance))
            if self.tolerance < 0:
                raise InvalidInputError(f"tolerance must not be negative, got {self.tolerance!r}")

    @property
    def slack(self) -> float:
        """The tolerance in force."""
        if self.tolerance is not None:
            return self.tolerance
        return _EQUALITY_TOLERANCE * abs(self.min or 1.0) if self.min == self.max else 0.0

    def excess(self, value: float) -> Iterator[float]:
        """How far a value lies beyond each bound and its tolerance; negative inside."""
        if self.min is not None:
            yield self.min - value - self.slack
        if self.max is not None:
            yield value - self.max - self.slack
