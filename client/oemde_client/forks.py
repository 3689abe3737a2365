"""What a forked process may do with gRPC.

gRPC's threads serve the whole process, and a fork leaves them behind. If the parent had a connection open,
every call of the child would wait for ever, whatever its deadline, and so might closing the connection.
"""

import ctypes
import math
import os
import time
import weakref

from oemde_core import OemdeError

ADVICE = (
    'Start processes with multiprocessing.get_context("spawn"), and make a Client in each; '
    "or fork before the first call to a server"
)
_WINDING_DOWN_SECONDS = 0.5  # gRPC's threads end a moment after its last channel has gone

#: Whatever holds an open channel in this process.
connected: weakref.WeakSet[object] = weakref.WeakSet()
_forked_while_connected = False
_last_closed = -math.inf


def check() -> None:
    """Raise if gRPC is known not to work in this process."""
    if _forked_while_connected:
        raise OemdeError(
            f"this process was forked while a Client was connected, and gRPC does not survive that. {ADVICE}"
        )


def note_closed(holder: object) -> None:
    global _last_closed
    connected.discard(holder)
    _last_closed = time.monotonic()


def abandon(holder: object) -> None:
    """Never close these channels, not even at exit, when their finalizers would wait for gRPC's threads."""
    connected.discard(holder)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(holder))


def _before_fork() -> None:
    if not connected:
        time.sleep(max(_last_closed + _WINDING_DOWN_SECONDS - time.monotonic(), 0))


def _after_fork() -> None:
    global _forked_while_connected
    # With this variable, gRPC starts its threads again in the child.
    restarted = os.environ.get("GRPC_ENABLE_FORK_SUPPORT", "").lower() in ("1", "true")
    for holder in list(connected):
        abandon(holder)
        _forked_while_connected = not restarted


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
