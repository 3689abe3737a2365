"""Runs one program, so that nothing of it outlives its evaluation or this process."""

import errno
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from oemde import live_databases
from oemde_client.runner import tree
from oemde_client.runner.folders import STDERR, STDOUT
from oemde_core import OemdeError

_POLL_SECONDS = 0.1


class StoppedError(Exception):
    """The result was no longer wanted, or the job was told to stop."""


class _Watchdog:
    """One small process, begun at first use, that ends the simulators if this process is killed.

    Nobody signals it by name, so a stop signal that it gets was sent to the whole job, simulators included.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._signals = 0

    def signals(self) -> int:
        """How many stop signals it has had so far."""
        with self._lock, suppress(BlockingIOError):
            if self._process and self._process.stdout:
                self._signals += len(os.read(self._process.stdout.fileno(), 4096))
        return self._signals

    def start(self) -> None:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", tree.__file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
                assert self._process.stdout is not None
                os.set_blocking(self._process.stdout.fileno(), False)

    def send(self, pid: int) -> None:
        with self._lock, suppress(BrokenPipeError):
            assert self._process is not None
            assert self._process.stdin is not None
            self._process.stdin.write(b"%+d\n" % pid)


watchdog = _Watchdog()


def run(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    stdin: str | None,
    deadline: float,
    stop: Callable[[], bool],
) -> int | None:
    """Returns the exit status, or None at the deadline. The output is added to the folder's files."""
    watchdog.start()  # first, or the program would be unwatched for as long as that takes
    process = _start(command, folder, environment, stdin)
    try:
        watchdog.send(process.pid)
        while not _has_ended(process):
            if stop():
                raise StoppedError
            if time.monotonic() > deadline:
                return None
    finally:
        tree.end([process.pid])
        process.wait()
        watchdog.send(-process.pid)
    return process.returncode


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_POLL_SECONDS)
    return process.returncode is not None


def _start(
    command: Sequence[str], folder: Path, environment: Mapping[str, str], stdin: str | None
) -> subprocess.Popen[bytes]:
    if stdin and live_databases.includes(folder / stdin):
        raise OemdeError(f"simulation.stdin: {stdin} is a file of the database that this run is using")
    # Files, not pipes: output of any length costs no memory, and a straggler cannot hold them open.
    with (
        open(folder / stdin if stdin else os.devnull, "rb") as source,
        open(folder / STDOUT, "ab") as output,
        open(folder / STDERR, "ab") as errors,
    ):
        tries = 0
        while True:
            try:
                return subprocess.Popen(
                    command,
                    cwd=folder,
                    env={**os.environ, "PWD": str(folder), **environment},
                    stdin=source,
                    stdout=output,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                # A program just copied is busy while another thread's child, not yet started, holds it open.
                if error.errno != errno.ETXTBSY or (tries := tries + 1) > 50:
                    script = error.errno in (errno.ENOEXEC, errno.ENOENT) and (folder / command[0]).exists()
                    hint = ". A script needs a first line such as #!/bin/sh, and Unix line ends" * script
                    raise OemdeError(f"cannot start {command[0]}: {error.strerror}{hint}") from None
                time.sleep(_POLL_SECONDS)
