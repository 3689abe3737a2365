"""Which processes can rely on each other's file locks."""

import hashlib
import os
import socket
from pathlib import Path


def view(folder: Path) -> str:
    """The same for processes that share locks and memory on the folder's files: one kernel, one mount.

    The host's name would not do. Containers on one machine differ in it, and machines may share it.
    """
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        kernel = socket.gethostname()
    return hashlib.sha256(os.fsencode(f"{kernel} {folder.stat().st_dev}")).hexdigest()[:16]
