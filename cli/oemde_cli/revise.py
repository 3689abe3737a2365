"""`oemde retry`, `discard` and `revisions`."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

import typer

from oemde_cli import options, report
from oemde_cli.connect import Target, with_options
from oemde_client import Session
from oemde_core import Revision, StopReason

_IDS = typer.Argument(metavar="ID...", help="Evaluations, as `status` and `export` name them, or by number.")


@with_options
def retry(
    target: Target,
    name: options.Name,
    ids: Annotated[list[str] | None, _IDS] = None,
    failed: Annotated[
        bool, typer.Option("--failed", help="Every failed one; the default with no ID.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Queue points to be simulated again, by the next run or by the workers."""
    with target.connect() as client:
        session = client.session(name)
        revision = session.retry(_whole_ids(session, ids or []), failed=failed or not ids)
        status = session.status()
    _print(revision, as_json, "there is nothing to retry")
    if revision.changes and status.stop_reason is StopReason.TARGET:
        report.note("the target is reached, so they wait until it is revised")
    elif revision.changes:
        report.note("run the study again, or its workers, to simulate them")


@with_options
def discard(
    target: Target,
    name: options.Name,
    ids: Annotated[list[str], _IDS],
    undo: Annotated[
        bool, typer.Option("--undo", help="Let discarded or retried results count again.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Take results out of the best and the search. They stay in the history."""
    with target.connect() as client:
        session = client.session(name)
        revision = session.discard(_whole_ids(session, ids), undo=undo)
        _print(revision, as_json, "none was discarded or retried" if undo else "they are discarded already")
        if not as_json:
            report.print_status(session.status(), as_json=False)


@with_options
def revisions(target: Target, name: options.Name, as_json: options.Json = False) -> None:
    """List what was revised, retried and discarded, oldest first."""
    with target.connect(read_only=True) as client:
        listed = client.session(name).revisions()
    if as_json:
        print(json.dumps({"revisions": [asdict(revision) for revision in listed]}))
        return
    print("\n".join(map(described, listed)) or "there is no revision")


def described(revision: Revision) -> str:
    time = datetime.fromtimestamp(revision.time or 0).astimezone().isoformat(" ", "seconds")
    lines = [f"revision {revision.number}, {time}", *revision.changes]
    if revision.ids:
        lines.append(", ".join(revision.ids[:8]) + (", ..." if revision.ids[8:] else ""))
    lines.append(f"{revision.counted} of {revision.results} results still count")
    return "\n  ".join(lines)


def _print(revision: Revision, as_json: bool, nothing: str) -> None:
    print(json.dumps(asdict(revision)) if as_json else described(revision) if revision.changes else nothing)


def _whole_ids(session: Session, ids: list[str]) -> list[str]:
    tag = session.status().tag.partition(".")[0]
    return [f"{each}-{tag}" if each.isdecimal() else each for each in ids]
