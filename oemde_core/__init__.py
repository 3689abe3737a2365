"""Search spaces, algorithms and the ask/tell optimizer, in NumPy alone."""

from oemde_core import bbob
from oemde_core.checks import InvalidInputError, OemdeError
from oemde_core.fits import Determination, Fit, FittedParameter
from oemde_core.loop import Result, minimize
from oemde_core.optimizer import Optimizer
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Choice, Integer, Real
from oemde_core.problem import Constraint, Problem
from oemde_core.records import (
    Candidate,
    Evaluation,
    EvaluationState,
    Receipt,
    Recommendation,
    Revision,
    RevisionAction,
    StopReason,
)

__all__ = [
    "Candidate",
    "Choice",
    "Constraint",
    "Determination",
    "Evaluation",
    "EvaluationState",
    "Fit",
    "FittedParameter",
    "Integer",
    "InvalidInputError",
    "OemdeError",
    "Optimizer",
    "Outcome",
    "Problem",
    "Real",
    "Receipt",
    "Recommendation",
    "Result",
    "Revision",
    "RevisionAction",
    "StopReason",
    "bbob",
    "minimize",
]
