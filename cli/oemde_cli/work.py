"""`oemde ask` and `oemde tell`, which make a worker of a shell script."""

import json
import math
import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from oemde.documents import candidate_document
from oemde_cli import options, report
from oemde_cli.connect import Target, with_options
from oemde_client import Session, SessionState, SessionStateError, Status
from oemde_client.tables import columns
from oemde_core import Candidate, Choice, InvalidInputError, checks
from oemde_core.space import Space

FINISHED, NOTHING_YET = 3, 4  # exit codes; 1 is an error, and 2 a mistake in the usage
_ONE_OUTCOME = "give one of VALUE, --failed REASON and --give-back, or a fit's --residuals"

# `read` drops an empty field, and control characters end one, or reach a terminal.
_NO_FIELD = re.compile(r"\A\Z|[\x00-\x1f\x7f-\x9f]")

Patience = Annotated[
    float,
    typer.Option(
        "--connect-seconds",
        envvar="OEMDE_CONNECT_SECONDS",
        metavar="SECONDS",
        help="How long to try a server that does not answer.",
    ),
]


@with_options
def ask(
    target: Target,
    name: options.Name,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="The most candidates to lease.")] = 1,
    wait: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long to wait for work; inf is until the session finishes."),
    ] = 0,
    lease: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="After this, another worker may get it. By default, the session's."
        ),
    ] = None,
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Print only these parameters, in this order.")
    ] = None,
    worker: Annotated[str, typer.Option(envvar="OEMDE_WORKER", help="A name for the history.")] = "",
    tag: Annotated[
        str, typer.Option(envvar="OEMDE_TAG", help="After a revision, the tag of the problem that you know.")
    ] = "",
    connect_seconds: Patience = 1,
    as_json: options.Json = False,
) -> None:
    """Lease a candidate, and print its id and its parameters with tabs between.

    Exits with 3 if the session has finished, and with 4 if there is nothing yet.
    """
    if not wait >= 0:
        raise InvalidInputError(f"--wait takes 0 or more seconds, or inf; got {wait:g}")
    if lease is not None and not 0 < lease < math.inf:
        raise InvalidInputError(f"--lease takes seconds above 0, got {lease:g}")
    if param and as_json:
        raise InvalidInputError("--json prints every parameter; leave out --param")
    with target.connect(connect_seconds=connect_seconds) as client:
        session = client.session(name)
        status = session.status()
        _check_known(status, tag)
        space = status.problem.space
        printed = [] if as_json else _printable(space, param)
        candidates, idle = _wait_for_work(session, count, wait, lease, worker)
    state, stop_reason = (idle.state, idle.stop_reason) if idle else (SessionState.RUNNING, None)
    if as_json:
        documents = [candidate_document(candidate) for candidate in candidates]
        print(json.dumps({"state": state, "stop_reason": stop_reason, "candidates": documents}))
    else:
        for candidate in candidates:
            # Those that do not apply too, since a shell's `read` would skip an empty field.
            values = dict(zip(columns.parameter_names(space), space.values(candidate.x), strict=True))
            fields = [candidate.id, *(_field(values[key]) for key in printed)]
            typer.echo("\t".join(fields).encode())  # as bytes, so that no locale alters a choice
    if candidates:
        return
    if stop_reason:
        report.note(f"{name} has finished: {stop_reason.message}")
        raise typer.Exit(FINISHED)
    why = "is paused" if state is SessionState.PAUSED else "waits on results"
    report.note(f"nothing yet: {name} {why}; ask again, or use --wait")
    raise typer.Exit(NOTHING_YET)


def _check_known(status: Status, tag: str) -> None:
    """Each `ask` reads the problem anew, but the script round it may still be written for an earlier one."""
    first = status.tag.partition(".")[0]
    if tag and tag.partition(".")[0] != first:
        raise InvalidInputError(f"--tag {tag} is of another session; that of {status.name} is {status.tag}")
    if (tag or first) != status.tag:
        names = checks.shown(list(columns.parameter_names(status.problem.space)))
        raise SessionStateError(
            f"the session {status.name!r} was revised, and has other parameters or outputs than before. No "
            f"result is lost. Its parameters are {names}. Once the script knows the new problem, "
            f"add --tag {status.tag}"
        )


def _printable(space: Space, chosen: Sequence[str] | None) -> Sequence[str]:
    """Checked before the ask, so that a refusal holds no lease."""
    parameters = dict(zip(columns.parameter_names(space), space.parameters, strict=True))
    for name in chosen or parameters:
        if name not in parameters:
            raise InvalidInputError(
                f"--param: there is no parameter {name!r}{checks.suggestion(name, parameters)}"
            )
        parameter = parameters[name]
        for value in parameter.values if isinstance(parameter, Choice) else ():
            if _NO_FIELD.search(str(value)):
                raise InvalidInputError(
                    f"{name} has the choice {checks.shown(value)}, which fits no line; use --json"
                )
    return chosen or list(parameters)


def _field(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _wait_for_work(
    session: Session, count: int, wait: float, lease: float | None, worker: str
) -> tuple[list[Candidate], Status | None]:
    """The candidates; or none, and the status that says why."""
    end = time.monotonic() + wait
    while True:
        seconds = min(max(end - time.monotonic(), 0), 60)
        if candidates := session.ask(count, wait_seconds=seconds, lease_seconds=lease, worker=worker):
            return candidates, None
        status = session.status()
        if status.stop_reason or time.monotonic() >= end:
            return [], status


@with_options
def tell(
    target: Target,
    name: options.Name,
    candidate_id: Annotated[str, typer.Argument(metavar="ID", help="As `ask` printed it.")],
    value: Annotated[
        str | None, typer.Argument(metavar="[VALUE]", help="Such as -3.5 or 1.2D-03. NaN is a failure.")
    ] = None,
    residuals: Annotated[
        str | None,
        typer.Option(
            metavar="LIST|FILE", help="A fit's residuals, as 0.1,-2,3 or in a file; - is standard input."
        ),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A metric; one for each constraint and objective."),
    ] = None,
    failed: Annotated[
        str | None, typer.Option(metavar="REASON", help="There is no value. It costs budget.")
    ] = None,
    give_back: Annotated[
        bool, typer.Option("--give-back", help="It was not evaluated; the next ask gets it.")
    ] = False,
    connect_seconds: Patience = 1,
    as_json: options.Json = False,
) -> None:
    """Report a candidate's result, and print the receipt. It is safe to repeat."""
    outcomes = 4 - [value, residuals, failed, give_back or None].count(None)
    if outcomes > 1 or not (outcomes or metric):
        raise InvalidInputError(_ONE_OUTCOME)
    if give_back and metric:
        raise InvalidInputError("--give-back takes no --metric")
    told: float | list[float] | None = None if value is None else _number("VALUE", value)
    if residuals is not None:
        told = _residuals(residuals)
    named = options.pairs("--metric", metric, "NAME=VALUE", last=True)
    metrics = {key: _number(f"--metric {key!r}", text) for key, text in named.items()}
    with target.connect(connect_seconds=connect_seconds) as client:
        session = client.session(name)
        if told is not None:
            receipt = session.tell(candidate_id, told, metrics)
        elif failed is not None:
            receipt = session.fail(candidate_id, failed, metrics)
        elif give_back:
            receipt = session.give_back(candidate_id)
        elif session.status().problem.objectives:
            receipt = session.tell(candidate_id, metrics)
        else:
            raise InvalidInputError(_ONE_OUTCOME)
    print(json.dumps({"receipt": receipt}) if as_json else receipt)


def _residuals(given: str) -> list[float]:
    """Numbers between commas, semicolons or white space, which may stand in brackets as in JSON."""
    from oemde_client.runner import text  # slow to import

    if given == "-" or os.path.exists(given):
        try:
            data = sys.stdin.buffer.read() if given == "-" else text.read_bytes(Path(given))
        except OSError as error:
            raise InvalidInputError(f"cannot read {given}: {error.strerror}") from None
        given = data.decode(text.encoding_of(data), "replace").lstrip("\ufeff")
    elif re.fullmatch(r"[^,;\s]*(/|\.[A-Za-z]{3})[^,;\s]*", given):
        raise InvalidInputError(f"--residuals: there is no file {given}")
    content = re.sub(r"#.*", "", given).strip().removeprefix("[").removesuffix("]").strip()
    if re.search(r"\d,\d", content) and re.search(r"[\s;]", content) and "." not in content:
        raise InvalidInputError("--residuals: a comma here may be a decimal mark; write decimal points")
    items = re.split(r"\s*[,;]\s*|\s+", content.rstrip(",;"))
    return [_number(f"item {n} of --residuals", item) for n, item in enumerate(items, 1)]


def _number(place: str, text: str) -> float:
    with suppress(ValueError):
        return float(text.replace("_", "?"))  # Python alone takes 1_0 for 10
    from oemde_client.runner import numbers  # slow to import

    try:
        return numbers.only(text)
    except numbers.UnreadableError:
        form = "one number, such as -1.5e3"
        raise InvalidInputError(
            f"{place} must be {form}, but got {checks.shown(text)}; with no value, use --failed REASON"
        ) from None
