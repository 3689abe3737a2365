"""Tells a study that can never work from one that fails in a part of its box."""

import threading
from collections.abc import Callable

from oemde_client.runner.simulation import Finished
from oemde_core import OemdeError
from oemde_core.status import Status

_MOST = 25  # benchmarks/early_stop.py measures how often these give up on a study that would have worked
_LEAST = 12


class EarlyStop:
    """Until a run's first value, its failures are withheld, so that giving up costs no budget."""

    def __init__(self, status: Status, wanted: bool, hint: str) -> None:
        self.active, self._hint, self._limit = wanted, hint, _limit(status)
        self._failures: list[Finished] = []
        self._running = 0
        self._changed = threading.Condition()

    def watch(self, evaluate: Callable[[], Finished | None], unwanted: threading.Event) -> Finished | None:
        """Evaluate, and raise if it is time to give up."""
        with self._changed:
            self._running += 1
        finished = None
        try:
            finished = evaluate()
        finally:
            with self._changed:
                self._running -= 1
                if finished and not finished.outcome.failure:
                    self.active = False
                elif finished and self.active:
                    self._failures.append(finished)
                self._changed.notify_all()
        with self._changed:
            # Crashes come back first. A slow evaluation that is still under way may yet succeed.
            while finished and self._is_hopeless() and not unwanted.is_set():
                if not self._running:
                    raise OemdeError(self._verdict())
                self._changed.wait(0.2)
        return finished

    def _is_hopeless(self) -> bool:
        return self.active and len(self._failures) >= self._limit

    def _verdict(self) -> str:
        last = self._failures[-1]
        return (
            f"stopped early, because no evaluation worked ({len(self._failures)} tried). "
            f"The last one, in {last.folder}: {last.outcome.failure}\n{self._hint}"
            "Mend the study and run it again; --check tries one point. "
            "If most points are expected to fail, set max_consecutive_failures"
        )


def _limit(status: Status) -> int:
    """How many failures show that a study cannot work."""
    if status.best:
        return _MOST
    left, settings = status.max_evaluations - status.evaluations, status.problem.settings
    enough = max(left // 2, _LEAST)
    if "population" in settings and settings.get("schedule") != "steady":
        # No second generation comes until the first one's failures are told, and then they cost budget.
        enough = max(left // 4, settings["population"])
    return int(min(_MOST, enough, left))
