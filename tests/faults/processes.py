"""Processes forked from one that has done the imports, which are nearly all that a start costs."""

import multiprocessing
import os
import signal
import threading
from pathlib import Path

import pytest

from tests.support import until

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.faults.run", "oemde_cli.app", "sqlalchemy.dialects.postgresql"])


class Process:
    """Runs `function(pipe, *arguments)` on a host, with its errors in `log`. `self.pipe` is the other end.

    `bug` is one of `bugs.py`, to plant in the process first.
    """

    def __init__(self, host, log, bug, function, *arguments):
        self.host = host
        self.pipe, far_end = _CONTEXT.Pipe()
        self._process = _CONTEXT.Process(target=_main, args=[host, log, bug, function, far_end, *arguments])
        self._process.start()
        self.pid = self._process.pid
        far_end.close()

    @property
    def running(self):
        return self._process.is_alive()

    def wait(self, seconds):
        """Returns the exit status, or None if it still runs."""
        self._process.join(seconds)
        return self._process.exitcode

    def kill(self):
        self._process.kill()
        self._process.join()
        self.pipe.close()

    def freeze(self):
        """Returns once every thread has stopped."""
        os.kill(self.pid, signal.SIGSTOP)
        until(lambda: all(map(_has_stopped, Path(f"/proc/{self.pid}/task").iterdir())))

    def thaw(self):
        os.kill(self.pid, signal.SIGCONT)


def _has_stopped(thread):
    try:
        return (thread / "stat").read_text().rpartition(") ")[2].startswith("T")
    except OSError:  # it has ended
        return True


def _main(host, log, bug, function, *arguments):
    with log.open("ab") as file:
        os.dup2(file.fileno(), 2)
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    with host.entered(), pytest.MonkeyPatch.context() as patch:
        if bug:
            bug(patch)
        function(*arguments)


def _end_with_the_run():
    multiprocessing.parent_process().join()
    os._exit(1)
