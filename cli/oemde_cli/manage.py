"""`oemde list`, `status`, `pause`, `resume` and `delete`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from oemde_cli import answer, options, report
from oemde_cli.connect import Target, with_options
from oemde_client import SessionNotFoundError, Status
from oemde_core import InvalidInputError, StopReason


@with_options
def list_sessions(target: Target, as_json: options.Json = False) -> None:
    """List the sessions, oldest first."""
    with target.connect(read_only=True) as client:
        report.print_statuses(client.sessions(), as_json)


@with_options
def status(
    target: Target,
    name: options.Name,
    brief: Annotated[
        bool, typer.Option("--brief", help="Leave out the summary, for which the history is read.")
    ] = False,
    folder: options.Folder = Path("oemde-runs"),
    as_json: options.Json = False,
) -> None:
    """Print a session's state, counts and best, what holds the design, and what to do next."""
    with target.connect(read_only=True) as client:
        now, summary = (
            (client.session(name).status(), None) if brief else answer.summarised(client, name, folder)
        )
    report.print_status(now, as_json, summary)


@with_options
def pause(target: Target, name: options.Name, as_json: options.Json = False) -> None:
    """Hand out no more candidates. Results are still taken."""
    with target.connect() as client:
        session = client.session(name)
        session.pause()
        report.print_status(session.status(), as_json)


@with_options
def resume(
    target: Target,
    name: options.Name,
    max_evaluations: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="A new budget, in all. A larger one wakes a finished session."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Carry on after a pause, after too many failures or no gain, or with a new budget."""
    with target.connect() as client:
        session = client.session(name)
        if max_evaluations is not None:
            session.max_evaluations = max_evaluations
        session.resume()
        now = session.status()
    report.print_status(now, as_json)
    if now.stop_reason is StopReason.BUDGET:
        report.note(f"to carry on, give --max-evaluations above {now.max_evaluations}")


@with_options
def delete(
    target: Target,
    name: options.Name,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask. A script needs this.")] = False,
    missing_ok: Annotated[bool, typer.Option("--missing-ok", help="No such session is no error.")] = False,
    as_json: options.Json = False,
) -> None:
    """Remove a session and its history for good."""
    deleted = True
    with target.connect() as client:
        try:
            session = client.session(name)
            if not yes:
                _confirm(session.status())
            session.delete()
        except SessionNotFoundError:
            if not missing_ok:
                raise
            deleted = False
    text = f"deleted {name}" if deleted else f"there is no session {name}"
    print(json.dumps({"name": name, "deleted": deleted}) if as_json else text)


def _confirm(status: Status) -> None:
    what = f"{status.name!r} and its {status.evaluations + status.added} evaluations"
    # In a script the question would hang, or eat the input of a loop.
    if not (sys.stdin and sys.stdin.isatty()):
        raise InvalidInputError(f"there is no terminal to confirm in; add --yes to delete {what}")
    typer.confirm(f"Delete {what} for good?", abort=True, err=True)
