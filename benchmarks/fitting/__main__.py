"""Prints the figures of docs/calibration.md. The peers' runs are kept in `--cache`, and not repeated."""

import argparse
import json
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from benchmarks.fitting import coverage, diode, runs
from benchmarks.fitting.problems import HELD_OUT, LARGE, TUNING
from benchmarks.fitting.runs import Task, task_of

_SETS = {"tuning": TUNING, "held out": HELD_OUT}


def geometric_mean(values: ArrayLike) -> float:
    return float(np.exp(np.log(values).mean()))


class Benchmark:
    def __init__(self, seeds: Iterable[int], cache: Path | None) -> None:
        self._seeds, self._cache = list(seeds), cache
        self._kept: dict[str, int] = json.loads(cache.read_text()) if cache and cache.exists() else {}

    def _evaluations(self, solver: str, name: str, output: str, seed: int) -> int:
        if solver == "oemde":
            return runs.evaluations(solver, task_of(name, output, seed))
        if (key := f"{solver}|{name}|{output}|{seed}") not in self._kept:
            self._kept[key] = runs.evaluations(solver, task_of(name, output, seed))
            if self._cache:
                self._cache.write_text(json.dumps(self._kept))
        return self._kept[key]

    def _median(self, solver: str, name: str, output: str) -> float:
        return float(np.median([self._evaluations(solver, name, output, seed) for seed in self._seeds]))

    def compare(self, output: str) -> None:
        for title, names in _SETS.items():
            print(f"\n{output}, {title}: {', '.join(names)}")
            medians = {s: np.array([self._median(s, name, output) for name in names]) for s in runs.SOLVERS}
            for solver, row in medians.items():
                ratios = row / medians["DFO-LS"]
                against = f"{geometric_mean(ratios):.2f} x DFO-LS, at most {ratios.max():.2f}"
                print(f"{solver:8}{row.astype(int).tolist()}, mean {geometric_mean(row):.1f}: {against}")

    def large(self) -> None:
        for name in LARGE:
            tasks = [task_of(name, "exact", seed) for seed in self._seeds]
            ours = np.median([runs.evaluations("oemde", task) for task in tasks])
            print(f"\n{name}: oemde {ours:g}, DFO-LS {self._median('DFO-LS', name, 'exact'):g}")
        optimizer, simulate = tasks[0].optimizer(), LARGE[name].simulate
        optimizer.max_evaluations, began = 300, time.process_time()
        while batch := optimizer.ask():
            optimizer.tell(batch[0].id, simulate(2 * batch[0].x) - LARGE[name].data)
            assert optimizer.fit  # a server works the errors out after each result
        print(f"{(time.process_time() - began) / 300:.3f} s an evaluation, over 300")

    def workers(self) -> None:
        for title, names in _SETS.items():
            lone, eight = (
                [
                    np.median([runs.wall_time(task_of(name, "exact", s), count) for s in self._seeds])
                    for name in names
                ]
                for count in (1, 8)
            )
            print(f"\n{title}: 8 workers take {geometric_mean(np.divide(eight, lone)):.2f} of one's time")


def on_ngspice() -> None:
    """SciPy takes the differences that suit printed outputs. No solver's start depends on the seed."""
    problem = diode.problem()
    centre = np.add(problem.lower, problem.upper) / 2
    bounds = problem.lower, problem.upper
    least = 2 * least_squares(problem.simulate, centre, bounds=bounds, diff_step=1e-4).cost
    counts = {s: runs.evaluations(s, Task(problem, "printed", 1, 1.01 * least)) for s in runs.SOLVERS}
    print(f"\nThe diode, to within 1% of {least:.7f}: {counts}")


def intervals() -> None:
    given, covers = coverage.shares(range(200), 50)
    print(f"\nOf 200 fits, these have an interval: {given}; and one that holds the truth: {covers}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = [*runs.GOALS, "large", "workers", "intervals", "diode"]
    parser.add_argument("--parts", nargs="+", choices=every, default=every)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    benchmark = Benchmark(range(1, arguments.seeds + 1), arguments.cache)
    others: dict[str, Callable[[], None]] = {
        "large": benchmark.large,
        "workers": benchmark.workers,
        "intervals": intervals,
        "diode": on_ngspice,
    }
    for part in arguments.parts:
        if part in others:
            others[part]()
        else:
            benchmark.compare(part)


if __name__ == "__main__":
    main()
