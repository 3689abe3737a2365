"""How long a revision of a long session takes, and how much memory the server needs for it.

The server is a process of its own, so its peak memory is that of the calls alone (Linux only).
The yardstick is reading the same history once, in the same run.

    python benchmarks/revising.py [RESULTS] [POSTGRESQL_URL]
"""

import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np

from oemde_client import Client, Session
from oemde_core import Constraint, Real

DIMENSION = 10
BOX = {f"p{index}": Real(-5, 5) for index in range(DIMENSION)}
BATCH = 10_000


def fill(session: Session, results: int) -> None:
    rng = np.random.default_rng(0)
    for done in range(0, results, BATCH):
        points = rng.uniform(-5, 5, (min(BATCH, results - done), DIMENSION))
        session.add_many((x, (float(x @ x), {"load": float(x[0])})) for x in points)


def steps(session: Session) -> dict[str, Callable[[], object]]:
    return {
        "read the history": lambda: sum(1 for _ in session.iter_evaluations()),
        "narrow a bound": lambda: session.revise(BOX | {"p0": Real(0, 5)}),
        "add a parameter": lambda: session.revise(BOX | {"new": Real(0, 1, start=0.5)}),
        "limit a metric": lambda: session.revise(constraints={"load": Constraint(min=1)}),
        "add a rule": lambda: session.revise(parameter_constraints=["p1 + p2 <= 1"]),
        "discard the best": lambda: session.discard([best.id for best in [session.best] if best]),
    }


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def peak_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main(results: int, database: str) -> None:
    command = [sys.executable, "-m", "oemde_cli", "serve", "--listen", "127.0.0.1:0", "--db", database]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        assert server.stdout is not None
        try:
            with Client(server.stdout.readline().split()[-1], timeout=600) as client:
                session = client.create_session(uuid.uuid4().hex, BOX, 100, seed=1)
                fill(session, results)
                print(f"{results:,} results, with a peak of {peak_megabytes(server.pid):.0f} MB so far")
                for name, step in steps(session).items():
                    start, spent = time.monotonic(), processor_seconds(server.pid)
                    step()
                    seconds, spent = time.monotonic() - start, processor_seconds(server.pid) - spent
                    peak = peak_megabytes(server.pid)
                    print(
                        f"{name:18}{seconds:6.1f} s,{spent:6.1f} s in the server, peak {peak:.0f} MB",
                        flush=True,
                    )
                session.delete()
        finally:
            server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(
            int(sys.argv[1]) if sys.argv[1:] else 100_000,
            sys.argv[2] if sys.argv[2:] else f"{folder}/oemde.db",
        )
