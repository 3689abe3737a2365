"""The options, and the runs that they select."""

import re
from collections.abc import Collection, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

from oemde_cli import options
from oemde_cli.executors import dask_cluster, signals_as_ctrl_c
from oemde_cli.paper import journal
from oemde_cli.paper.protocol import ALGORITHMS, SETTINGS, Result, Rules, Run
from oemde_cli.report import note
from oemde_core import InvalidInputError, OemdeError, bbob, checks
from oemde_core.algorithms.operators import BOUND_HANDLING

_PER_SETTING = "By default, those of each setting."


def paper(
    settings: Annotated[str, typer.Option(help=f"Some of {', '.join(SETTINGS)}.")] = "standard,published",
    functions: Annotated[str, typer.Option(help="Such as 1,2,10-14.")] = "1-24",
    dimensions: Annotated[str, typer.Option(help="From 2 to 1000.")] = "30,50,100,200,500,1000",
    algorithms: Annotated[str, typer.Option(help="Some of these, or 'paper' for the first six.")] = ",".join(
        ALGORITHMS
    ),
    runs: Annotated[int, typer.Option(min=1, max=1000, help="For each function and algorithm.")] = 30,
    budgets: Annotated[
        str | None, typer.Option(help=f"Evaluations; 5000D is 5000 for each dimension. {_PER_SETTING}")
    ] = None,
    bound_handling: Annotated[
        str | None, typer.Option(help=f"Some of {', '.join(BOUND_HANDLING)}. {_PER_SETTING}")
    ] = None,
    population: Annotated[int, typer.Option(help="For all but oemde-plus.")] = 6,
    target: Annotated[float, typer.Option(help="A run stops at this error.")] = 1e-8,
    output: Annotated[Path, typer.Option(help="The folder of results.")] = Path("oemde-paper"),
    workers: Annotated[
        int | None, typer.Option(min=1, help="Runs at a time: all cores, or the cluster's threads.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="SCHEDULER_ADDRESS", help="Use this cluster.")] = None,
    estimate: Annotated[bool, typer.Option("--estimate", help="Only say how long it would take.")] = False,
    report: Annotated[bool, typer.Option("--report", help="Only report on the results so far.")] = False,
) -> None:
    """Run the experiment of the OEMDE paper. Run it again to resume.

    The report covers every result in the folder, so several narrowed commands add up to one report.
    """
    if checks.finite("--target", target) <= 0:
        raise InvalidInputError(f"--target must be above 0, got {target:g}")
    tables = [
        Rules(name, budget, target, population, handling)
        for name in _names("--settings", settings, SETTINGS)
        for budget in (SETTINGS[name].budgets if budgets is None else _budgets(budgets))
        for handling in (
            SETTINGS[name].bound_handling
            if bound_handling is None
            else _names("--bound-handling", bound_handling, BOUND_HANDLING)
        )
    ]
    names = _names("--algorithms", algorithms.replace("paper", ",".join(ALGORITHMS[:6])), ALGORITHMS)
    pairs = list(dict.fromkeys((rules.of(name), name) for rules in tables for name in names))
    for rules, name in pairs:
        with checks.within(name):
            rules.recipe(name)
    # Function by function, since a worker takes seconds to build one in 1000 dimensions.
    cells = product(
        options.numbers("--dimensions", dimensions, range(2, 1001)),
        options.numbers("--functions", functions, bbob.FUNCTIONS),
        range(1, runs + 1),
        pairs,
    )
    if not (find_spec("scipy") and find_spec("matplotlib")):
        raise OemdeError('bench paper needs two more packages: pip install "scipy>=1.13" "matplotlib>=3.8"')

    try:
        results = journal.load(output)
        if not report:
            plan = [Run(rules, d, f, name, number) for d, f, number, (rules, name) in cells]
            missing = [run for run in plan if run not in results]
            note(f"{len(plan) - len(missing)} of {len(plan)} runs are done")
            if missing:
                results |= _perform(missing, output, workers, dask, estimate)
        if not estimate:
            _report(results, output)
    except KeyboardInterrupt:
        note("interrupted; the same command resumes")
        raise typer.Exit(130) from None
    except BrokenExecutor:
        raise OemdeError("a worker died, perhaps for lack of memory; the same command resumes") from None
    except OSError as error:
        raise OemdeError(f"cannot keep results in {output}: {error}") from None


def _names(option: str, text: str, known: Collection[str]) -> list[str]:
    return [checks.one_of(f"each of {option}", part.strip(), known) for part in text.split(",")]


def _budgets(text: str) -> list[str]:
    budgets = [part.strip().upper() for part in text.split(",")]
    for budget in budgets:
        if not re.fullmatch(r"[1-9][0-9]{0,11}D?", budget):
            raise InvalidInputError(f"--budgets takes counts such as 5000 or 5000D, got {budget!r}")
    return budgets


def _perform(
    runs: Sequence[Run], output: Path, workers: int | None, dask: str | None, only_estimate: bool
) -> dict[Run, Result]:
    from oemde_cli.paper import pool  # slow to import

    results = {}
    with signals_as_ctrl_c(), dask_cluster(dask) as (cluster, threads), ExitStack() as stack:
        if not only_estimate:
            (output / "runs").mkdir(parents=True, exist_ok=True)
        workers = min(workers or (threads if cluster else pool.cores()), len(runs))
        executor = cluster or stack.enter_context(pool.processes(workers))
        cost = pool.costs(runs, executor, workers)
        seconds = sum(cost.values())
        note(
            f"the other {len(runs)} need about {pool.duration(seconds)} of processor time: "
            f"{pool.duration(seconds / workers)} with {workers} at a time"
        )
        if not only_estimate:
            for run, result in pool.with_progress(pool.finish(runs, executor, workers), cost):
                journal.append(output, run, result)
                results[run] = result
    return results


def _report(results: dict[Run, Result], output: Path) -> None:
    from oemde_cli.paper import plots, tables, text  # slow to import

    if not results:
        raise OemdeError(f"there are no results in {output}")
    found = tables.collect(results)
    page = text.report(found)
    (output / "report.md").write_text(page, encoding="utf-8")
    for table in found:
        plots.draw(table, output)
    print(page, end="")
    note(f"the report, the plots and the raw results are in {output}")
