"""A job evaluates one candidate, here or in an executor."""

import logging
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeAlias, TypeVar

from oemde_core import Candidate, InvalidInputError, OemdeError, checks, outcomes
from oemde_core.outcomes import Outcome, Returned
from oemde_core.problem import Problem

_T = TypeVar("_T")
_log = logging.getLogger("oemde.client")

#: The event is set when the result is no longer wanted. With None for a result, the candidate is
#: given back. So it is after an exception, which means that no evaluation can work, and ends the run.
Job: TypeAlias = Callable[[Candidate, threading.Event], Outcome | None]


class BrokenExecutorError(OemdeError):
    """The executor can run nothing more, as after the death of a process of a `ProcessPoolExecutor`."""


class SuspectError(BrokenExecutorError):
    """It broke while it had this candidate, which may or may not be the cause."""


def for_function(
    function: Callable[[Any], Returned], executor: futures.Executor | None, problem: Problem
) -> Job:
    if not callable(function):
        raise InvalidInputError(f"the objective must be a function, got {checks.shown(function)}")
    warned = threading.Event()
    shape = problem.is_fit, list(problem.objectives)

    def job(candidate: Candidate, unwanted: threading.Event) -> Outcome | None:
        if executor is None:
            outcome: Outcome | None = outcomes.call(function, candidate.argument, *shape)
        else:
            task = submit(executor, outcomes.call, function, candidate.argument, *shape)
            outcome = result_of(task, unwanted)
        if outcome and outcome.failure and not warned.is_set():
            warned.set()
            _log.warning("an evaluation failed, and the search goes on: %s", outcome.failure)
        return outcome

    return job


def submit(executor: futures.Executor, function: Callable[..., _T], *arguments: object) -> futures.Future[_T]:
    try:
        return executor.submit(function, *arguments)
    except futures.BrokenExecutor as error:
        raise BrokenExecutorError(f"the executor is broken; run again with a new one ({error})") from error


def result_of(future: futures.Future[_T], unwanted: threading.Event) -> _T | Outcome | None:
    """Wait for an executor's task. None if it is no longer wanted."""
    while not futures.wait([future], timeout=0.2).done:
        if unwanted.is_set():
            future.cancel()
            return None
    try:
        return future.result()
    except futures.BrokenExecutor as error:
        raise SuspectError(outcomes.describe(error)) from error
    except futures.CancelledError as error:
        raise BrokenExecutorError("the executor cancelled an evaluation; is its cluster still up?") from error
    except Exception as error:
        # Dask moves a task on when its worker dies, and gives up when it has killed several.
        if type(error).__name__ == "KilledWorker":
            return outcomes.failure(f"it killed each worker that ran it: {error}")
        raise
