"""Runs an evaluation's commands in order, and judges whether they worked."""

import math
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from oemde_client.runner import logs, process
from oemde_client.runner.interruption import Watch
from oemde_client.runner.templates import Values

ID, SLOT = "OEMDE_ID", "OEMDE_SLOT"  # each is a placeholder and an environment variable


@dataclass(frozen=True)
class Steps:
    commands: tuple[tuple[str, ...], ...]
    environment: Mapping[str, str]
    stdin: str | None
    timeout_seconds: float | None  # for all the commands together
    exit_codes: tuple[int, ...]
    fail_if: tuple[str, ...]
    require: tuple[str, ...]

    def run(self, folder: Path, values: Values, stop: Callable[[], bool] | None) -> str | None:
        """Returns what went wrong, if anything did. With no `stop`, the result is only to be shown."""
        given = {ID: "{{" + ID + "}}", SLOT: "{{" + SLOT + "}}", **self.environment}
        environment = {name: values.fill(text) for name, text in given.items()}
        commands = [[values.fill(argument) for argument in command] for command in self.commands]
        watch = Watch(folder.parent, stop) if stop else None
        stopped = watch.stopped if watch else lambda: False
        deadline = time.monotonic() + (self.timeout_seconds or math.inf)
        for number, command in enumerate(commands, 1):
            status = process.run(command, folder, environment, self.stdin, deadline, stopped)
            if trouble := self._bad_exit(status) or self._bad_line(folder):
                if len(commands) > 1:
                    trouble = f"command {number} ({Path(command[0]).name}) {trouble}"
                break
        if watch:
            watch.settle(status)
        return trouble or self._missing_line(folder)

    def _bad_exit(self, status: int | None) -> str | None:
        if status is None:
            return f"timed out after {self.timeout_seconds:g} s"
        if status < 0:
            return f"killed by signal {-status} ({signal.strsignal(-status)})"
        return None if status in self.exit_codes else f"exited with status {status}"

    def _bad_line(self, folder: Path) -> str | None:
        for wanted, line in logs.find(folder, self.fail_if):
            return f"printed {wanted!r}, which is in fail_if: {line}"
        return None

    def _missing_line(self, folder: Path) -> str | None:
        found = dict(logs.find(folder, self.require))
        missing = [wanted for wanted in self.require if wanted not in found]
        return f"never printed {missing[0]!r}, which is in require" if missing else None
