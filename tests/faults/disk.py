"""A folder for a database, whose writes the kernel can be made to refuse."""

import errno
import os
import resource
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path


class Tmpfs:
    """A small file system that really fills."""

    name = "tmpfs"

    def __init__(self, folder):
        self.folder, self._ballast = folder, folder / "ballast"

    def fill(self, servers):
        """Call it again to take what the database has freed since."""
        with self._ballast.open("ab") as file:
            while free := shutil.disk_usage(self.folder).free:
                try:
                    os.posix_fallocate(file.fileno(), self._ballast.stat().st_size, free)
                except OSError as error:  # the database took some first
                    if error.errno != errno.ENOSPC:
                        raise

    def free(self, servers):
        self._ballast.unlink()


class SizeLimit:
    """For users who may not mount: no server can write past a file's first page. Only SQLite feels it."""

    name = "RLIMIT_FSIZE"

    def __init__(self, folder):
        self.folder = folder

    def fill(self, servers):
        self._limit(servers, 4096)

    def free(self, servers):
        self._limit(servers, resource.getrlimit(resource.RLIMIT_FSIZE)[0])

    def _limit(self, servers, size):
        for server in servers:
            hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
            resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, hard))


@contextmanager
def small_disk(megabytes):
    # Not under pytest's folder, which PostgreSQL's user cannot enter.
    with tempfile.TemporaryDirectory(prefix="oemde-disk-") as folder:
        os.chmod(folder, 0o711)
        command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "oemde-faults", folder]
        if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
            yield SizeLimit(Path(folder))
            return
        try:
            yield Tmpfs(Path(folder))
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)
