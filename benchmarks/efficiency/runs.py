"""Do runs, and keep a record of each. As a program, it does the runs listed on its standard input."""

import contextlib
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.efficiency.cells import CELLS
from benchmarks.efficiency.problem import Clock, Finished
from benchmarks.efficiency.solvers import solver

ROOT = Path(__file__).parents[2]


class Record(NamedTuple):
    hits: list[int]  # the budget spent at each target that was reached, easiest first
    evaluations: int
    seconds: float  # the solver's own processor time
    busy: float
    megabytes: float  # the process's peak; it is this run's only in a timed cell
    batch: str  # the same for runs of one command


class Run(NamedTuple):
    folder: str
    cell: str
    solver: str
    version: str
    function: int
    instance: int

    @property
    def path(self) -> Path:
        solver = f"{self.solver.replace(':', '.')}-{self.version}"
        return Path(self.folder, "runs", self.cell, solver, f"f{self.function}-i{self.instance}.json")

    def load(self) -> Record | None:
        return Record(**json.loads(self.path.read_text())) if self.path.exists() else None


def _solve(run: Run, budget: int, batch: str) -> Record:
    cell, seed = CELLS[run.cell], 1000 * run.instance + run.function
    problem = cell.suite(run.function, cell.dimension, run.instance)
    problem.budget = budget = int(min(problem.budget, budget))  # a problem may have a smaller one of its own
    problem.targets = cell.targets
    problem.clock = Clock(cell.workers, budget, seed) if cell.workers > 1 else None
    start = time.process_time()
    with contextlib.suppress(Finished):
        solver(run.solver).solve(problem, budget, seed)
    seconds = time.process_time() - start - problem.seconds
    problem.conclude()
    busy = problem.clock.busy_share if problem.clock else 1
    return Record(problem.hits, problem.evaluations, seconds, busy, _peak_megabytes(), batch)


def _peak_megabytes() -> float:
    with contextlib.suppress(OSError, IndexError):  # on Linux, getrusage counts the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def _do(runs: Sequence[Run], batch: str) -> None:
    for run in runs:
        cell = CELLS[run.cell]
        if cell.measure == "time":
            _solve(run, 30, batch)  # so that imports are not timed
        record = _solve(run, cell.budget, batch)
        run.path.parent.mkdir(parents=True, exist_ok=True)
        draft = run.path.with_suffix(f".{os.getpid()}")  # an interruption leaves no half record
        draft.write_text(json.dumps(record._asdict()))
        draft.replace(run.path)


def perform(runs: Sequence[Run], batch: str) -> None:
    """Runs of one solver in one cell: here, or in a new process if they are timed or need other packages."""
    python = [sys.executable]
    if requirements := solver(runs[0].solver).environment:
        uv = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
        if uv is None:
            raise RuntimeError("its own environment needs uv: pip install uv")
        python = [uv, "run", "--quiet", "--no-project", "--isolated", f"--python={sys.executable}"]
        python += [*(f"--with={requirement}" for requirement in requirements), "python"]
    elif CELLS[runs[0].cell].measure != "time":
        _do(runs, batch)
        return
    command = [*python, "-m", __name__, batch]
    done = subprocess.run(command, input=json.dumps(runs), cwd=ROOT, text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}")


if __name__ == "__main__":
    _do([Run(*fields) for fields in json.load(sys.stdin)], sys.argv[1])
