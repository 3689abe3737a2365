"""`oemde export` and `oemde import`."""

import json
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from oemde import live_databases
from oemde_cli import options, report
from oemde_cli.connect import Target, with_options
from oemde_client import tables
from oemde_client.tables import reading
from oemde_core import InvalidInputError, OemdeError, checks


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


_SUFFIXES = {"": Format.CSV, ".csv": Format.CSV, ".jsonl": Format.JSONL, ".ndjson": Format.JSONL}
WRITERS = {Format.CSV: tables.csv_lines, Format.JSONL: tables.json_lines}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")


@with_options
def export(
    target: Target,
    name: options.Name,
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="FILE", help="By default, standard output.", show_default=False
        ),
    ] = "-",
    form: Annotated[
        Format | None, typer.Option("--format", help="By default, by the file's ending; else CSV.")
    ] = None,
) -> None:
    """Write a session's finished evaluations as CSV or JSON lines."""
    form = checked_format(output, form)
    with target.connect(read_only=True) as client:
        session = client.session(name)
        problem = session.status().problem
        evaluations = session.iter_evaluations(vectors=True) if problem.is_fit else session.iter_evaluations()
        write(WRITERS[form](evaluations, problem), output)


def checked_format(output: str, form: Format | None) -> Format:
    """Call it before any work. An `output` of - is standard output."""
    path = Path(output).expanduser()
    if not (form := form or _SUFFIXES.get(path.suffix.lower())):
        raise InvalidInputError(f"{output}: end the name with .csv or .jsonl, or give --format")
    if output != "-":
        check_output(path)
    return form


def write(lines: Iterable[str], output: str) -> None:
    try:
        if output == "-":
            _print(lines)
        else:
            save((line.encode() for line in lines), Path(output).expanduser())
    except BrokenPipeError:
        raise  # as after `| head`; Typer ends quietly
    except OSError as error:
        where = "standard output" if output == "-" else output
        raise OemdeError(f"cannot write {where}: {error.strerror or error}") from None


def _print(lines: Iterable[str]) -> None:
    if sys.stdout.isatty():
        lines = (_CONTROL.sub("\ufffd", line) for line in lines)
    sys.stdout.buffer.writelines(line.encode() for line in lines)
    sys.stdout.buffer.flush()


def check_output(path: Path) -> None:
    """Call it before any work. A slip of the hand must not replace a database with a table or a picture."""
    if live_databases.is_part_of_database(path):
        raise InvalidInputError(f"{path} is a database, or a part of one; write to another file")


def save(data: Iterable[bytes], path: Path) -> None:
    """A file is replaced only by a whole one."""
    check_output(path)
    if path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd"))):
        with path.open("ab") as stream:  # a pipe or a device
            stream.writelines(data)
        return
    path = path.resolve()  # a link stays a link
    draft = path.with_name(f".oemde-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                path.open("ab").close()  # renaming would pass over a write protection
                shutil.copymode(path, draft)
            file.writelines(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@with_options
def import_file(
    target: Target,
    name: options.Name,
    file: Annotated[str, typer.Argument(metavar="FILE", help="CSV or JSON lines; - is standard input.")],
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="Where a parameter, value, failure or metrics.NAME is."),
    ] = None,
    missing: Annotated[
        reading.Missing | None,
        typer.Option(help="A row with no value is a failure, or a point to try first."),
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="A point or a comma.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252, if the file is not Unicode.")] = None,
    skip_bad: Annotated[bool, typer.Option("--skip-bad", help="Leave out rows that cannot be read.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the file, and add nothing.")] = False,
    as_json: options.Json = False,
) -> None:
    """Add earlier results, at no cost to the budget. Every row is checked before any is added."""
    renamed = options.pairs("--column", column, "NAME=HEADING")
    how = reading.Options(
        columns=renamed, decimal=decimal, encoding=encoding, missing=missing, skip_bad=skip_bad
    )
    if file != "-" and live_databases.is_part_of_database(Path(file).expanduser()):
        raise InvalidInputError(f"{file} is a database, or a part of one; `oemde export` makes a table of it")
    try:
        data = sys.stdin.buffer.read() if file == "-" else Path(file).expanduser().read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read {file}: {error.strerror}") from None
    with target.connect(read_only=dry_run) as client:
        session = client.session(name)
        problem = session.status().problem
        with checks.within("standard input" if file == "-" else file):
            points, skipped, ignored = reading.read(data, problem, how)
        for fault in skipped:
            report.note(f"skipped {fault}")
        if ignored:
            listed = ", ".join(map(checks.shown, ignored))
            report.note(f"columns not used: {listed}; to keep one, give --column metrics.NAME=HEADING")
        counts = session.add_many(points) if points and not dry_run else None
    failed = sum(outcome is not None and outcome.value is None for _, outcome in points)
    added, queued, duplicates = counts or (0, 0, 0)
    if as_json:
        read = {"rows": len(points), "failed": failed, "skipped": len(skipped)}
        print(json.dumps({**read, "added": added, "queued": queued, "duplicates": duplicates}))
    else:
        done = f"{added} added, {queued} queued, {duplicates} there already"
        print(f"read {len(points)} rows, {failed} of them failures: {'a dry run' if dry_run else done}")
