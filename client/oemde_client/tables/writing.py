"""Evaluations as CSV and as JSON lines, in memory that does not grow with the history."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from tempfile import SpooledTemporaryFile

from oemde_client.tables import cells, columns
from oemde_core import Evaluation
from oemde_core.problem import Problem

_SPOOL_BYTES = 2**22

Marks = Mapping[str, Sequence[str]] | None


def csv_lines(evaluations: Iterable[Evaluation], problem: Problem, marks: Marks = None) -> Iterator[str]:
    """CSV for `evaluations` of the session's `problem`: the header, then records with their line ends.

    `marks` has words for some of them by id, which go in a column of their own.
    """
    metrics = {columns.METRIC + name for name in (*problem.objectives, *problem.constraints)}
    names = columns.parameter_names(problem.space)
    parameters = dict.fromkeys(columns.parameter_column(name, problem.is_fit) for name in names)
    last = [columns.RESIDUALS] if problem.is_fit else []
    trailing = dict.fromkeys(columns.TRAILING)
    # The last evaluation may bring a new metric, so the rows wait until the header is known.
    with SpooledTemporaryFile(_SPOOL_BYTES, "w+", encoding="ascii") as spool:
        for row in columns.rows(evaluations, problem):
            metrics.update(column for column in row if column.startswith(columns.METRIC))
            if columns.EXCLUDED in row:  # it may have run with a parameter that is removed
                trailing[columns.EXCLUDED] = None
                parameters |= {c: None for c in row if c not in columns.OWN and c not in {*metrics, *last}}
            row["worker"], row["move"] = row["worker"] or None, row["move"] or None
            row[columns.MARKED] = ", ".join((marks or {}).get(row["id"], ())) or None
            texts = {column: cells.written(value) for column, value in row.items()}
            # An id, such as 12-phcs, is no formula, number or date, and people join on it.
            spool.write(json.dumps({**texts, "id": row["id"]}) + "\n")
        marked = [] if marks is None else [columns.MARKED]
        header = [*columns.LEADING, *parameters, *sorted(metrics), *marked, *trailing, *last]
        yield _record(map(cells.written, header))
        spool.seek(0)
        for row in map(json.loads, spool):
            yield _record(row.get(column, "") for column in header)


def _record(fields: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(fields)
    return line.getvalue()


def json_lines(evaluations: Iterable[Evaluation], problem: Problem, marks: Marks = None) -> Iterator[str]:
    """A line of JSON for each of the `evaluations`. `problem` and `marks` are as for `csv_lines`.

    JSON has no NaN or infinity, so such a metric is text.
    """
    for evaluation in evaluations:
        own = columns.own_fields(evaluation)
        document = {
            **{name: own.pop(name) for name in columns.LEADING},
            "params": columns.named_values(evaluation, problem.space),
            "metrics": {name: v if math.isfinite(v) else repr(v) for name, v in evaluation.metrics.items()},
            **({} if marks is None else {columns.MARKED: marks.get(evaluation.id, [])}),
            **own,
        }
        yield json.dumps(document, default=cells.written) + "\n"
