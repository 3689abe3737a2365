"""`minimize`: the whole loop in one call."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from oemde_core import outcomes
from oemde_core.arrays import Matrix, Vector
from oemde_core.fits import Fit
from oemde_core.optimizer import Optimizer
from oemde_core.outcomes import Returned
from oemde_core.parameters import SpaceLike
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.records import Candidate, Evaluation, StopReason
from oemde_core.search import DEFAULT_FAILURE_LIMIT


@dataclass(frozen=True, eq=False)
class Result:
    """If every evaluation failed, `best` and `x` are None, and `fun` is NaN.

    With `noisy`, `x`, `params` and `fun` are the recommended point and its estimate, which has a
    `standard_error`. `best` stays the best single result.

    With `objectives`, the answer is `front`, as in `Optimizer`. `best`, `x` and `fun` go by the first alone.
    """

    x: Vector | None
    fun: float
    params: dict[str, Any]
    nfev: int  # the budget spent, failures included
    success: bool  # there is a feasible best, and the search was not cut short by failures or an interruption
    message: str  # why the search ended, in words
    stop_reason: StopReason | None  # None if the run was interrupted
    failed: int  # how many evaluations gave no value
    seed: int | None  # the one in use, drawn if none was given
    best: Evaluation | None
    standard_error: float | None = None
    fit: Fit | None = None  # with the goal "least_squares": intervals, and why an error is missing
    front: list[Evaluation] = field(default_factory=list)

    @property
    def standard_errors(self) -> dict[str, float] | Vector | None:
        """Of a fit's parameters: by name if they have names, else in an array. See `Fit.standard_errors`."""
        if self.fit is None:
            return None
        errors = self.fit.standard_errors
        return errors if self.params else np.array(list(errors.values()))

    @property
    def correlations(self) -> Matrix | None:
        """Of a fit's parameters, in the order of `x`. NaN for one that has no standard error."""
        return self.fit.correlations if self.fit else None


def minimize(
    function: Callable[[Any], Returned],
    space: SpaceLike | Problem,
    max_evaluations: int,
    *,
    max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
    start: Iterable[Mapping[str, Any] | ArrayLike] = (),
    **options: Unpack[ProblemOptions],
) -> Result:
    """Run an `Optimizer` to its end, trying the points in `start` first.

    `function` gets the parameters by name if they have names, else an array. It returns a value,
    or a value and a dict of metrics; with the goal "least_squares", residuals stand in place of the value.
    With `objectives`, it returns a dict of them and of any metrics, or their values in order.
    An exception is a failed evaluation, and so is another number of residuals; the first one warns.

    Whatever ends the run early, such as Ctrl-C, is raised again with the `Result` so far as its `result`.
    `space`, `max_evaluations`, `max_consecutive_failures` and the `options` are those of `Optimizer`.
    """
    optimizer = Optimizer(
        space, max_evaluations, max_consecutive_failures=max_consecutive_failures, **options
    )
    problem = Problem.of(space, options)
    for point in start:
        optimizer.add(point)
    last_error = ""
    try:
        while not optimizer.done:
            for candidate in optimizer.ask(optimizer.batch_size):
                if error := _evaluate(optimizer, function, candidate, problem.takes_many):
                    first, last_error = not last_error, outcomes.describe(error)
                    optimizer.fail(candidate.id, last_error)
                    if first:
                        warnings.warn(
                            f"an evaluation failed, and the search goes on: {error!r}", stacklevel=2
                        )
                if optimizer.done:
                    break
    except BaseException as interruption:
        result = _result(optimizer, problem, None, last_error)
        vars(interruption)["result"] = result
        if result.best:
            interruption.add_note(
                f"The best of {result.nfev} evaluations was {result.fun!r}, at {result.params or result.x}. "
                "This exception's `result` holds it."
            )
        raise
    return _result(optimizer, problem, optimizer.stop_reason, last_error)


def _evaluate(
    optimizer: Optimizer, function: Callable[[Any], Returned], candidate: Candidate, takes_many: bool
) -> Exception | None:
    """Tell the function's result, or return the error that makes it a failure."""
    try:
        returned = function(candidate.argument)
    except Exception as error:
        return error
    try:
        optimizer.tell(candidate.id, *outcomes.split(returned, takes_many))
    except outcomes.ResidualCountError as error:
        return error
    return None


def _result(optimizer: Optimizer, problem: Problem, reason: StopReason | None, last_error: str) -> Result:
    best, message = optimizer.best, reason.message if reason else "the run was interrupted"
    front = optimizer.front
    has_answer = bool(front) if problem.objectives else best is not None and best.feasible
    if best is None:
        message += "; no evaluation gave a value"
    elif not best.feasible:
        message += "; no point met the constraints"
    elif not has_answer:
        message += "; no feasible point is within the objectives' thresholds"
    if last_error and (best is None or reason is StopReason.FAILURES):
        message += f"; the last error was {last_error}"
    recommended = optimizer.recommended
    answer = recommended or best
    return Result(
        x=answer.x if answer else None,
        fun=answer.value if answer and answer.value is not None else math.nan,
        params=answer.params if answer else {},
        standard_error=recommended.standard_error if recommended else None,
        nfev=optimizer.evaluated,
        success=has_answer and reason not in (None, StopReason.FAILURES),
        message=message,
        stop_reason=reason,
        failed=optimizer.failed,
        seed=optimizer.seed,
        best=best,
        fit=optimizer.fit,
        front=front,
    )
