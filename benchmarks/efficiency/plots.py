"""COCO-style runtime distributions: the share of targets reached, against the budget spent."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks.efficiency.cells import CELLS
from benchmarks.efficiency.solvers import OURS, SOLVERS
from benchmarks.efficiency.tables import Results, flat

COLUMNS = 4


def draw(cells: Mapping[str, Results], path: Path) -> None:
    """A panel for each cell that has runs and is not timed."""
    from matplotlib.figure import Figure

    path.unlink(missing_ok=True)
    panels = [
        (CELLS[key], results) for key, results in cells.items() if results and CELLS[key].measure != "time"
    ]
    if not panels:
        return
    columns, rows = min(len(panels), COLUMNS), math.ceil(len(panels) / COLUMNS)
    figure = Figure(figsize=(3.2 * columns + 1.6, 2.5 * rows), layout="constrained")
    names = list(dict.fromkeys([*SOLVERS, *(name for _, results in panels for name in results)]))
    lines = {}
    for index, (cell, results) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, index)
        spent = np.geomspace(cell.dimension, cell.budget, 200)
        first = (
            0 if cell.measure == "score" else len(cell.targets) - 1
        )  # the specification is the last target
        for name, own in results.items():
            records = flat(own)
            hits = np.sort([hit for record in records for hit in record.hits[first:]])
            share = np.searchsorted(hits, spent, side="right") / (len(records) * (len(cell.targets) - first))
            (lines[name],) = axes.semilogx(
                spent / cell.dimension,
                share,
                color="black" if name == OURS else f"C{names.index(name) - 1}",
                linewidth=2 if name == OURS else 1.2,
                linestyle="-" if name in SOLVERS else "--",
            )
        axes.set_title(cell.title, fontsize=10)
        axes.set_xlabel("evaluations / D" if cell.workers == 1 else "wall time × workers / D")
        axes.set_ylabel("share of runs that meet it" if first else "share of targets")
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False, fontsize=9)
    figure.savefig(path, dpi=80)
