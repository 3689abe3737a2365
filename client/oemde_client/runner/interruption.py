"""Tells a simulation that finished from one that a scheduler cut short.

At a time limit a scheduler signals every process of the job, in no fixed order. Many simulators then write
what they have and exit with 0, perhaps before the run has had its own signal. Nothing in that exit shows the
cause, so a result counts only if no signal arrives for a moment after it.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path

from oemde_client.runner import tree
from oemde_client.runner.process import StoppedError, watchdog

_SHARE = 0.05  # of a simulation's own duration, so that waiting never slows a study by much
_LONGEST_SECONDS = 2.0
_UNUSUAL_SECONDS = 0.5  # at least, after a duration that is unlike any before it
_INSTANT_SECONDS = 0.03  # durations below this are all alike
_POLL_SECONDS = 0.05
_SIGNALLED_CODES = {code for number in tree.STOP_SIGNALS for code in (-number, 128 + number)}

_usual: set[tuple[Path, int]] = set()  # a study's folder, and a duration as a power of two


class Watch:
    """Begun just before a simulation, which runs in a folder below `root`."""

    def __init__(self, root: Path, unwanted: Callable[[], bool]) -> None:
        self._root = root
        self._unwanted = unwanted
        self._signals = watchdog.signals()
        self._began = time.monotonic()

    def stopped(self) -> bool:
        return self._unwanted() or watchdog.signals() > self._signals

    def settle(self, exit_status: int | None) -> None:
        """Wait a moment after the simulation's end. Raises `StoppedError` if the job is being stopped."""
        duration = time.monotonic() - self._began
        kind = self._root, round(math.log2(max(duration, _INSTANT_SECONDS)))
        seconds = min(_SHARE * duration, _LONGEST_SECONDS)
        if exit_status in _SIGNALLED_CODES:
            seconds = _LONGEST_SECONDS
        elif kind not in _usual:
            seconds = max(seconds, _UNUSUAL_SECONDS)
        end = time.monotonic() + seconds
        while not self.stopped():
            if (left := end - time.monotonic()) <= 0:
                _usual.add(kind)
                return
            time.sleep(min(left, _POLL_SECONDS))
        raise StoppedError
