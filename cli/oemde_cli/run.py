"""`oemde run` and `oemde create`: sessions from a study file."""

import json
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oemde.documents import status_document
from oemde_cli.answer import summarised
from oemde_cli.check import assignments, print_trial
from oemde_cli.connect import Target, with_options
from oemde_cli.executors import dask_cluster, signals_as_ctrl_c
from oemde_cli.options import Folder, Json, seconds
from oemde_cli.report import note, print_status
from oemde_cli.revise import described
from oemde_client import Client
from oemde_core import OemdeError, StopReason

if TYPE_CHECKING:
    from oemde_client.runner import Study

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Revise = Annotated[bool, typer.Option("--revise", help="Take the file's changes into its session.")]


@with_options
def create(target: Target, path: StudyArgument, revise: Revise = False, as_json: Json = False) -> None:
    """Create a study's session, and run nothing."""
    from oemde_client.runner import Study  # slow to import

    study = Study(path)
    with target.connect(create=True) as client:
        if revise:
            _revise(study, client)
        print_status(study.create(client).status(), as_json)


def _revise(study: "Study", client: Client) -> None:
    if revision := study.revise(client):
        print(described(revision) if revision.changes else "there is nothing to revise", file=sys.stderr)


@with_options
def run(
    target: Target,
    path: StudyArgument,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Simulations at a time: 1, or with --dask the cluster's threads."),
    ] = None,
    max_time: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Begin no simulation after this long, such as 45m or 7:30:00."),
    ] = None,
    revise: Revise = False,
    check: Annotated[bool, typer.Option("--check", help="Try the start, and show what was read.")] = False,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE ...", help="With --check: values in place of the start's."),
    ] = None,
    more_at: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME=VALUE")] = None,
    folder: Folder = Path("oemde-runs"),
    dask: Annotated[
        str | None, typer.Option(metavar="SCHEDULER_ADDRESS", help="Simulate on this Dask cluster.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve the dashboard while it runs.")
    ] = False,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="--dashboard, at this address or loopback port.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Optimise a program as a study file describes. Run it again to resume."""
    from oemde_client.runner import Study  # slow to import

    if more_at and not at:
        raise typer.BadParameter(f"unexpected extra argument {more_at[0]!r}")
    if at and not check:
        raise typer.BadParameter(
            "--at goes with --check; to begin a run at a point, give the parameters a start"
        )
    values = assignments([*(at or []), *(more_at or [])])
    max_seconds = None if max_time is None else seconds("--max-time", max_time)
    study = Study(path, folder)
    study.validate()
    with signals_as_ctrl_c(), dask_cluster(dask) as (executor, threads):
        if check:
            print_trial(study.check(executor, at=values), as_json)
            return
        with target.connect(create=True) as client, ExitStack() as stack:
            if revise:
                _revise(study, client)
            if dashboard or http:
                from oemde_cli.dashboard import listener  # slow to import

                url = stack.enter_context(listener.beside_run(client, study.name, http or "0"))
                print(f"dashboard at {url}", file=sys.stderr)
            try:
                status = study.run(
                    client, workers or threads, executor=executor, progress=True, max_seconds=max_seconds
                )
            except (OemdeError, KeyboardInterrupt) as error:
                if as_json and hasattr(error, "status"):  # the run had begun
                    document = status_document(error.status) if error.status else {"name": study.name}
                    print(json.dumps(document | {"error": str(error) or "interrupted"}))
                if isinstance(error, OemdeError):
                    raise
                print("oemde: interrupted; the same command resumes", file=sys.stderr)
                raise typer.Exit(130) from None
            summary = None
            with suppress(OemdeError):  # a server that has just gone must not cost the user the result
                status, summary = summarised(client, study.name, folder)
    print_status(status, as_json, summary)
    if max_time and not status.stop_reason:
        note(f"stopped after --max-time {max_time}; the same command resumes")
    if status.stop_reason is StopReason.STALLED:
        note("to try as many evaluations again, run `oemde resume` first, or raise patience with --revise")
    if status.best is None and status.excluded:
        raise OemdeError(f"no result that counts has a value, and {status.excluded} are excluded")
    if status.stop_reason is StopReason.FAILURES or status.best is None:
        cause = StopReason.FAILURES.message if status.best else "no evaluation gave a value"
        raise OemdeError(f"{cause}; their output is in {study.folder}")
    if status.front_size:
        which = "The files that were kept" if status.revision else "The files"
        print(f"{which} of the front's evaluations are in {study.folder}", file=sys.stderr)
    elif summary and summary["folder"]:
        print(f"The best evaluation's files are in {summary['folder']}", file=sys.stderr)
