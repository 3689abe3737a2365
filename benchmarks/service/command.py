"""Processor time of one `oemde ask`, which a worker in a shell pays for each call."""

import os
import resource
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.service.process import Process
from benchmarks.service.rates import ratio
from oemde_client import Client

IMPORTS = "import grpc, numpy, typer"


def _seconds(command: list[str]) -> float:
    # An installed package has its bytecode, which a checkout gets at the first run.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report(folder: Path, rounds: int) -> None:
    with Process.oemde(folder / "command.db") as server, Client(server.address) as client:
        client.create_session("s", {f"x{index}": (-5, 5) for index in range(10)}, 1000, seed=1)
        commands = {
            f'`python -c "{IMPORTS}"`': ["-c", IMPORTS],
            "`oemde ask --server`": ["-m", "oemde_cli", "ask", "s", "--server", server.address],
        }
        turns = [[_seconds(command) for command in commands.values()] for _ in range(rounds + 1)]
    columns = [list(column) for column in zip(*turns[1:], strict=True)]  # the first round warms up
    print("| Command | Processor time, s | × the imports |")
    print("|---|--:|--:|")
    for name, seconds in zip(commands, columns, strict=True):
        print(f"| {name} | {statistics.median(seconds):.3f} | {ratio(seconds, columns[0]):.2f} |")
