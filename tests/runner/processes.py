"""Runs as processes, and simulators that leave a trail of process ids."""

import signal
import subprocess
from contextlib import contextmanager

import psutil

from tests.support import OEMDE

#: Starts two processes that ignore SIGTERM, one of them in a process group of its own, and waits.
STUBBORN = """
sh -c 'trap "" TERM; echo $$ >> "$0/pids"; exec sleep 200' "$HERE" &
bash -mc '(trap "" TERM; echo $BASHPID >> "$0/pids"; exec sleep 200) &' "$HERE"
sleep 200
"""


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def alive(folder):
    def runs(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in map(int, lines(folder / "pids")) if runs(pid)]


@contextmanager
def running(path, *arguments, program=OEMDE):
    command = [*program, "run", path, *arguments]
    # A test run in the background inherits an ignored SIGINT. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, cwd=path.parent, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, before)
        try:
            yield process
        finally:
            process.kill()
