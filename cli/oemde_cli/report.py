"""A session's status, for people and for programs."""

import json
import sys
from collections.abc import Mapping, Sequence

from oemde.documents import status_document
from oemde_cli import summary_text
from oemde_cli.analysis.topics import Document, topics_of
from oemde_client.tables.columns import named_values
from oemde_core.status import Status


def print_status(status: Status, as_json: bool, summary: Document | None = None) -> None:
    if as_json:
        print(json.dumps(status_document(status) | ({"summary": summary} if summary else {})))
    else:
        print(described(status, summary))


def described(status: Status, summary: Document | None) -> str:
    lines = [_describe(status)]
    for topic in topics_of(status.problem):
        lines += topic.lines(status)
    if status.recommended and summary and summary["limits"]:
        lines.append("At the recommended point, by the means of its results:")
    return "\n".join(lines + (summary_text.lines(summary) if summary else []))


def print_statuses(statuses: Sequence[Status], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"sessions": [status_document(status) for status in statuses]}))
        return
    rows = [("NAME", "STATE", "EVALUATIONS", "FAILED", "RUNNING", "BEST")]
    for s in statuses:
        best = s.headline() or "-"
        rows.append(
            (s.name, s.state, f"{s.evaluations}/{s.max_evaluations}", str(s.failed), str(s.running), best)
        )
    print_table(rows)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def note(text: str) -> None:
    """What is no result goes to standard error."""
    print(f"oemde: {text}", file=sys.stderr)


def _describe(status: Status) -> str:
    reason = f" ({status.stop_reason.message})" if status.stop_reason else ""
    counts = f"{status.evaluations} of {status.max_evaluations}, {status.failed} failed"
    counts += f", {status.running} running" if status.running else ""
    counts += f", and {status.added} added at no cost" if status.added else ""
    counts += f"; {status.excluded} excluded" if status.excluded else ""
    lines = [f"{status.name}: {status.state}{reason}", f"evaluations: {counts}"]
    if not (best := status.best):
        return "\n".join([*lines, "best: none yet"])
    if status.front_size:  # the best goes by one objective alone
        return "\n".join(lines)
    if point := status.recommended:
        lines.append(f"recommended: {point.brief()} (the estimated mean, and its standard error)")
        lines += _listed(named_values(point, status.problem.space))
    if status.problem.noisy:
        lines.append("The best single result is partly luck:")
    which = "".join(f" {name}" for name in list(status.problem.objectives)[:1])
    lines.append(
        f"best{which}: {best.value!r} (evaluation {best.id}{'' if best.feasible else ', infeasible'})"
    )
    lines += _listed(named_values(best, status.problem.space))
    if best.metrics:
        lines += ["metrics:", *_listed(best.metrics)]
    return "\n".join(lines)


def _listed(values: Mapping[str, object]) -> list[str]:
    # repr, so that a choice cannot send control characters to the terminal.
    return [f"  {name} = {value!r}" for name, value in values.items()]
