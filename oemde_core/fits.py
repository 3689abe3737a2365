"""How well the data determine a fit's parameters: the plain values that users get back."""

import math
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np

from oemde_core.arrays import Matrix

PROVISIONAL = "the search has not reached the minimum, so the values and errors are provisional"


class Determination(StrEnum):
    """What can be said of one parameter's error."""

    DETERMINED = "determined"  # it has a standard error
    UNDETERMINED = "undetermined"  # the data fit as well with quite other values
    ON_BOUND = "on_bound"  # held by its bound, a limit or a rule, and not by the data
    FIXED = "fixed"  # pinned, idle, a choice, or on a grid coarser than its error
    UNMEASURED = "unmeasured"  # the evaluations around the best point do not show its effect well enough


@dataclass(frozen=True)
class FittedParameter:
    """One parameter of a fit. `low` and `high` are the ends of its 95% interval.

    Those and `standard_error` are None unless it is determined.
    """

    name: str  # "x0", "x1" and so on, if the parameters have no names
    value: float  # as in `x`
    determination: Determination  # whether it has a standard error, or why not
    standard_error: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The quality of a least-squares fit, from a linear model of the residuals at the best point.

    It takes the residuals to be independent and of one size, which it estimates as `residual_deviation`.
    `correlations` is in the order of `x`, and NaN for a parameter that is not determined.
    `warnings` say in words why an error is missing or in doubt.
    """

    parameters: list[FittedParameter]  # in the order of `x`
    correlations: Matrix
    residual_count: int  # the number of residuals in a result
    degrees_of_freedom: int  # that number, less the number of parameters that were fitted
    residual_deviation: float | None  # None with no degrees of freedom
    warnings: list[str]

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name. Infinite for a parameter that is undetermined, and NaN for any other that has none."""
        missing = {Determination.UNDETERMINED: math.inf}
        return {
            each.name: missing.get(each.determination, math.nan)
            if each.standard_error is None
            else each.standard_error
            for each in self.parameters
        }

    def to_plain(self) -> dict[str, Any]:
        """As data that JSON can hold."""
        rows = np.round(self.correlations, 6).tolist()
        return asdict(self) | {"correlations": [[None if c != c else c for c in row] for row in rows]}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """The inverse of `to_plain`."""
        parameters = [
            FittedParameter(**each | {"determination": Determination(each["determination"])})
            for each in plain["parameters"]
        ]
        correlations = np.array(plain["correlations"], np.float64)
        return replace(cls(**plain), parameters=parameters, correlations=correlations)
