"""Ends a program and all that it started.

Run as a script, this is the watchdog. It reads lines of +PID and -PID, and ends what is still listed when
its input closes, which happens however its parent dies. It also writes a byte for each stop signal that it
gets. It imports only the standard library.
"""

import os
import signal
import sys
import time
from collections.abc import Collection
from contextlib import suppress

_GRACE_SECONDS = 1.5
#: What schedulers and terminals send to end a job, or to warn of its end. Windows has only some of them.
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
]


def end(leaders: Collection[int]) -> None:
    """SIGTERM, then SIGKILL for what is left. Each leader began a session of its own."""
    members = _members(leaders, set())
    _send(signal.SIGTERM, leaders, members)
    deadline = time.monotonic() + _GRACE_SECONDS
    while (members or sys.platform != "linux") and time.monotonic() < deadline:
        time.sleep(0.05)
        members = _members(leaders, members)
    _send(signal.SIGKILL, leaders, members)


def _send(number: int, groups: Collection[int], members: Collection[int]) -> None:
    for target in [*(-group for group in groups), *members]:
        with suppress(ProcessLookupError, PermissionError):
            os.kill(target, number)


def _members(leaders: Collection[int], known: set[int]) -> set[int]:
    """On Linux, the live processes of these sessions and their descendants: mpirun's leave the group."""
    parents, found = {}, set()
    for name in os.listdir("/proc") if sys.platform == "linux" else ():
        if name.isdigit():
            with suppress(OSError, ValueError), open(f"/proc/{name}/stat", "rb") as file:
                state, parent, _, session = file.read().rpartition(b")")[2].split()[:4]
                if state != b"Z":
                    parents[int(name)] = int(parent)
                    if int(session) in leaders or int(name) in known:
                        found.add(int(name))
    while children := {pid for pid, parent in parents.items() if parent in found} - found:
        found |= children
    return found


def _watch() -> None:
    os.set_blocking(sys.stdout.fileno(), False)
    signal.set_wakeup_fd(sys.stdout.fileno(), warn_on_full_buffer=False)
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: None)
    running: set[int] = set()
    for pid in map(int, sys.stdin):
        (running.add if pid > 0 else running.discard)(abs(pid))
    if running:
        end(running)


if __name__ == "__main__":
    _watch()
