"""Figures from records, as Markdown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median

from benchmarks.efficiency.cells import CELLS, MAX_MEGABYTES, MIN_BUSY, Bar, Cell
from benchmarks.efficiency.plan import Records
from benchmarks.efficiency.runs import Record
from benchmarks.efficiency.solvers import OURS, SOLVERS, version

Results = Mapping[str, Records]  # one cell's, by solver

LEGEND = (
    "A score is the share of targets reached. A real simulator's row gives the median evaluations to meet "
    "its goal, and a time is processor time per evaluation. In brackets: the number of instances. "
    "A ratio is taken on the instances that both ran, and a ratio of times within one command."
)


def flat(records: Records, instances: Iterable[int] | None = None) -> list[Record]:
    return [record for instance in instances or records for record in records[instance].values()]


def figure(cell: Cell, records: Sequence[Record]) -> float:
    if cell.measure == "time":
        return 1e6 * sum(r.seconds for r in records) / sum(r.evaluations for r in records)
    if cell.measure == "evaluations":
        return median(r.hits[-1] if len(r.hits) == len(cell.targets) else math.inf for r in records)
    return fmean(len(r.hits) for r in records) / len(cell.targets)


def _shown(cell: Cell, records: Sequence[Record]) -> str:
    value = figure(cell, records)
    if cell.measure == "time":
        return f"{value:,.0f} µs, {max(r.megabytes for r in records):.0f} MB"
    if cell.measure == "evaluations":
        return f"{value:g}" if value <= cell.budget else f"over {cell.budget}"
    return f"{value:.3f}" + (f", {fmean(r.busy for r in records):.1%} busy" if cell.workers > 1 else "")


def _against(cell: Cell, bar: Bar, own: Records, peer: Records) -> tuple[str, str, bool | None]:
    sign = "<" if cell.measure != "score" else ">" if bar.strict else "≥"
    label = f"{sign} {bar.ratio:g} × {bar.peer}"
    shared = own.keys() & peer.keys()
    if not shared:
        return label, "-", None
    mine, theirs = flat(own, shared), flat(peer, shared)
    if cell.measure == "time" and len({r.batch for r in mine + theirs}) > 1:
        return label, "not timed together", None
    a, b = figure(cell, mine), figure(cell, theirs)
    bound = ""
    if math.isinf(b):  # all that is known of the peer is that it needs more than the budget
        b, bound = cell.budget, "under "
    met = {"<": a < bar.ratio * b, ">": a > bar.ratio * b, "≥": a >= bar.ratio * b}[sign]
    ratio = f"{bound}{a / b:.2f} ×" if b and math.isfinite(a) else _shown(cell, mine)
    return label, f"{ratio} ({len(shared)})", met


def verdicts(cell: Cell, results: Results, name: str = OURS) -> list[tuple[str, str, bool | None]]:
    """Each bar, what was measured, and whether it is met: None while runs are missing."""
    own = results.get(name, {})
    rows = [_against(cell, bar, own, results.get(bar.peer, {})) for bar in cell.bars]
    if own and cell.goal is not None:
        measured = figure(cell, flat(own))
        sign, met = ("≥", measured >= cell.goal) if cell.measure == "score" else ("≤", measured <= cell.goal)
        rows.append((f"{sign} {cell.goal:g}", _shown(cell, flat(own)), met))
    if own and cell.workers > 1:
        busy = fmean(r.busy for r in flat(own))
        rows.append((f"≥ {MIN_BUSY:.0%} busy", f"{busy:.1%}", busy >= MIN_BUSY))
    if own and cell.measure == "time" and cell.dimension >= 1000:
        peak = max(r.megabytes for r in flat(own))
        rows.append((f"< {MAX_MEGABYTES} MB", f"{peak:.0f} MB", peak < MAX_MEGABYTES))
    return rows


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def summary(cells: Mapping[str, Results]) -> str:
    present = dict.fromkeys(name for results in cells.values() for name in results)
    variants = [name for name in present if name not in SOLVERS]
    names = [name for name in (*variants, *SOLVERS) if name in present]
    figures, bars = [], []
    for key, results in cells.items():
        cell = CELLS[key]
        shown = {name: f"{_shown(cell, flat(own))} ({len(own)})" for name, own in results.items()}
        figures.append([cell.title, *(shown.get(name, "-") for name in names)])
        for name in (OURS, *variants):
            for bar, measured, met in verdicts(cell, results, name):
                bars.append([cell.title, name, bar, measured, {True: "yes", False: "**no**", None: "-"}[met]])
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    tables = _table(["Cell", *names], figures), _table(["Cell", "Solver", "Bar", "Measured", "Met"], bars)
    return "\n\n".join([*tables, LEGEND, f"Versions: {versions or 'no runs yet'}."])


def by_function(cell: Cell, results: Results) -> str:
    """Each function's figure, on the instances that all of the solvers ran."""
    shared = sorted(set.intersection(*map(set, results.values()))) if results else []
    if not shared:
        return f"{cell.title}: no instance was run by all of the solvers."
    rows = [
        [f"f{function}", *(_shown(cell, [own[i][function] for i in shared]) for own in results.values())]
        for function in next(iter(results.values()))[shared[0]]
    ]
    rows.append(["All", *(_shown(cell, flat(own, shared)) for own in results.values())])
    return f"{cell.title}, instances {', '.join(map(str, shared))}:\n\n{_table(['Function', *results], rows)}"
