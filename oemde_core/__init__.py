"""Search spaces, algorithms and the ask/tell optimizer, in NumPy alone."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from oemde_core.checks import InvalidInputError, OemdeError
from oemde_core.constraints import Constraint
from oemde_core.fits import Determination, Fit, FittedParameter
from oemde_core.objectives import Objective
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Choice, Integer, Real
from oemde_core.problem import Problem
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

# A worker needs none of these, so each is imported at its first use.
_LATER = {"bbob": "bbob", "Optimizer": "optimizer", "Result": "loop", "minimize": "loop"}

if TYPE_CHECKING:
    from oemde_core import bbob
    from oemde_core.loop import Result, minimize
    from oemde_core.optimizer import Optimizer
else:

    def __getattr__(name):
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _import_module(f"{__name__}.{_LATER[name]}")
        return module if name == _LATER[name] else getattr(module, name)

    def __dir__():
        return sorted({*globals(), *_LATER})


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
    "Objective",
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
