"""A server in a process of its own, on loopback."""

import subprocess
import sys
import time
from pathlib import Path
from typing import Self

CHANNEL_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


class Process:
    """A Python module that prints "listening on ADDRESS" when it is ready."""

    def __init__(self, *arguments: str | Path) -> None:
        self._command = [sys.executable, "-m", *map(str, arguments)]

    @classmethod
    def oemde(cls, database: str | Path, *options: str) -> Self:
        return cls("oemde_cli", "serve", "--listen", "127.0.0.1:0", "--db", database, *options)

    def start(self) -> Self:
        self._process = subprocess.Popen(self._command, stdout=subprocess.PIPE, text=True)
        line = self.next_line()
        if not line.startswith("listening on "):
            self.kill()
            raise SystemExit(f"{self._command[2]} did not start")
        self.address = line.split()[-1]
        return self

    def next_line(self) -> str:
        return self._process.stdout.readline() if self._process.stdout else ""

    def processor_seconds(self) -> float:
        """Of all its threads so far. It needs Linux, whose clock for a process has this number."""
        return time.clock_gettime(~self._process.pid << 3 | 2)

    def kill(self) -> None:
        self._process.kill()
        self._process.communicate()

    def megabytes(self) -> float:
        """Resident memory."""
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(self._process.pid)])) / 1024

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.kill()
