"""`oemde front`: the trade-off that a session with several objectives has found."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from oemde.documents import result_document
from oemde_cli import answer, options, report, transfer
from oemde_cli.connect import Target, with_options
from oemde_client import Status
from oemde_client.tables import columns
from oemde_core import Evaluation, InvalidInputError, objectives


@with_options
def front(
    target: Target,
    name: options.Name,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Save it; - is standard output.")
    ] = None,
    form: Annotated[
        transfer.Format | None, typer.Option("--format", help="By default, by the file's ending; else CSV.")
    ] = None,
    folder: options.Folder = Path("oemde-runs"),
    as_json: options.Json = False,
) -> None:
    """List the results that no other beats in every objective, with the extremes and a balanced choice."""
    if as_json and (output or form):
        raise InvalidInputError("--json prints the front; to save it as JSON lines, use --output FILE.jsonl")
    saved_as = transfer.checked_format(output or "-", form) if output or form else None
    with target.connect(read_only=True) as client:
        status, members = client.session(name)._calls.front()
    several = status.problem.objectives
    if not several:
        raise InvalidInputError(f"{name} has one objective, and so no front; `oemde status` shows its best")
    notable = objectives.notable(several, objectives.values_of(several, members))
    marks = {members[row].id: words for row, words in notable.items()}
    if saved_as:
        transfer.write(transfer.WRITERS[saved_as](members, status.problem, marks), output or "-")
    elif as_json:
        folders = {key: answer.folder_of(key, status, folder) for key in marks}
        documents = [
            result_document(each) | {"marks": marks.get(each.id, []), "folder": folders.get(each.id)}
            for each in members
        ]
        print(json.dumps({"name": name, "objectives": list(several), "front": documents}))
    elif members:
        _print(status, members, marks)
        for key, words in marks.items():
            if found := answer.folder_of(key, status, folder):
                print(_printable(f"{', '.join(words)}: {found}"))
    if not members:
        report.note(f"the front is empty: {objectives.why_no_front(status.best)}")


def _print(status: Status, members: Sequence[Evaluation], marks: Mapping[str, list[str]]) -> None:
    space, several = status.problem.space, list(status.problem.objectives)
    points = [(member, columns.named_values(member, space)) for member in members]
    # An objective may be a parameter itself, or only have its name.
    names = [
        name
        for name in columns.parameter_names(space)
        if name not in several or any(params.get(name) != each.metrics[name] for each, params in points)
    ]
    rows = [["ID", *several, *(columns.PARAMETER + name if name in several else name for name in names), ""]]
    for member, params in points:
        values = [*(member.metrics[name] for name in several), *(params.get(name, "-") for name in names)]
        texts = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values]
        rows.append([member.id, *texts, ", ".join(marks.get(member.id, ()))])
    report.print_table([[_printable(cell) for cell in row] for row in rows])


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
