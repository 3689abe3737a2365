"""Runs what its file of results lacks, and prints the table. Delete a solver's lines to measure it again."""

import argparse
import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.fronts.problems import FURTHER, PROBLEMS, STANDARD
from benchmarks.fronts.runs import Row, run
from benchmarks.fronts.solvers import SOLVERS

_LEAST_GAP = 1e-4
_GROUPS = {"standard": STANDARD.keys(), "further": FURTHER.keys()}


def _summary(rows: Sequence[Row]) -> str:
    """The mean share, and the geometric mean of the share that is missing."""
    shares = np.array([row.share for row in rows])
    return f"{shares.mean():.3f} / {np.exp(np.log(np.maximum(1 - shares, _LEAST_GAP)).mean()):.4f}"


def table(rows: Sequence[Row], problems: Sequence[str]) -> str:
    columns = sorted({(row.budget, row.solver) for row in rows})
    cells = [[row for row in rows if (row.budget, row.solver) == column] for column in columns]
    lines = [["", *(f"{solver}, {budget}·D" for budget, solver in columns)], ["---", *["--:"] * len(columns)]]
    for name in problems:
        lines.append([name, *(f"{np.mean([r.share for r in c if r.problem == name]):.3f}" for c in cells)])
    for group, names in _GROUPS.items():
        if names & set(problems):
            lines.append([group, *(_summary([r for r in cell if r.problem in names]) for cell in cells)])
    lines.append(["ms an evaluation", *(f"{np.mean([r.milliseconds for r in c]):.2f}" for c in cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["oemde-plus", "oemde", "gde3"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--budgets", nargs="+", type=int, default=[20, 100], help="evaluations per dimension")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--results", type=Path, default=Path("build/fronts.jsonl"))
    given = parser.parse_args(arguments)

    given.results.parent.mkdir(parents=True, exist_ok=True)
    with given.results.open("a+", encoding="utf-8", buffering=1) as file:
        file.seek(0)
        known = {row[:5]: row for row in (Row(*json.loads(line)) for line in file)}
        rows = []
        for seed, solver, problem in product(range(1, given.seeds + 1), given.solvers, given.problems):
            keys = {budget: (solver, problem, given.workers, budget, seed) for budget in given.budgets}
            missing = [budget for budget, key in keys.items() if key not in known]
            for row in run(solver, problem, given.workers, missing, seed) if missing else ():
                known[row[:5]] = row
                print(json.dumps(row), file=file)
            rows += [known[key] for key in keys.values()]
    print(table(rows, given.problems))


if __name__ == "__main__":
    main()
