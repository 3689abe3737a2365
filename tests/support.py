"""Real parts for the tests: a server process, and checks for system programs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from oemde_core.algorithms import ALGORITHMS

VARIANTS = {name: {"algorithm": name} for name in ALGORITHMS}
VARIANTS["oemde-steady"] = {"algorithm": "oemde", "schedule": "steady"}
VARIANTS["ode-steady"] = {"algorithm": "ode", "schedule": "steady"}  # the one that jumps
ROOT = Path(__file__).parent.parent
OEMDE = [sys.executable, "-m", "oemde_cli"]


def need(*programs):
    """Skip for a missing system program on a user's machine, but never in CI."""
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def oemde(*arguments, **options):
    """Run the command to its end."""
    command = [*OEMDE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def until(condition, seconds=60):
    """Wait for something that must happen. The limit only keeps a broken test from hanging."""
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)
    return result


class Server:
    """An `oemde serve` process. Started again, it has the same address."""

    def __init__(self, db, command=OEMDE, arguments=(), **options):
        self.db, self.command, self.arguments, self.options = db, command, arguments, options
        self.address = "127.0.0.1:0"
        self.process = None

    def start(self):
        command = [*self.command, "serve", "--listen", self.address, "--db", self.db, *self.arguments]
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, text=True, **self.options
        )
        line = self.process.stdout.readline()
        assert line.startswith("listening on "), f"the server did not start: {line!r}"
        self.address = line.split()[-1]
        if "--api" in self.arguments and "--http" not in self.arguments:
            self.api_address = self.process.stdout.readline().split("/")[2]
        return self

    def stop(self):
        self.process.terminate()
        return self._reap()

    def kill(self):
        self.process.kill()
        return self._reap()

    def restart(self):
        self.kill()
        self.start()

    def _reap(self):
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


def sphere(x):
    return float(((x - 1) ** 2).sum())
