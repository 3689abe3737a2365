"""What the page and the figure show, as data that JSON can hold. Every list has a limit."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

import numpy as np

from oemde_cli.analysis.digest import Digest, Worker
from oemde_cli.analysis.influence import MAX_FITTED, Shares
from oemde_cli.analysis.limits import finite
from oemde_cli.analysis.summary import summary
from oemde_cli.analysis.topics import Document
from oemde_client import Status
from oemde_client.tables import columns
from oemde_core import Choice, Evaluation, EvaluationState
from oemde_core.space import Space

MAX_ROWS = 40
_MAX_SESSIONS = 500
_MAX_UNFINISHED = 2000
_MAX_OUTPUTS = 8


def overview(statuses: Iterable[Status]) -> Document:
    rows = [_outline(status) for status in statuses]
    latest = heapq.nlargest(_MAX_SESSIONS, rows, key=lambda row: row["create_time"])
    return {"sessions": latest, "count": len(rows)}


def session(digest: Digest, *, whole: bool = False) -> Document:
    """With `whole`, every parameter and metric is listed."""
    status, limit = digest.status, None if whole else MAX_ROWS
    curve = digest.curve.picture(digest.read, digest.seconds, status.problem.goal == "maximize")
    parameters = _parameters(digest, limit)
    is_read = digest.read == digest.total  # a part of the history would mislead
    panels = {topic.name: topic.panel(status) for topic in digest.topics}
    return {
        **_outline(status),
        "summary": _bounded(summary(digest), limit) if is_read else None,
        "slopes": _slopes(digest, parameters["rows"], whole) if is_read else None,
        "panels": {name: panel for name, panel in panels.items() if panel},
        "read": digest.read,
        "total": digest.total,
        "curve": curve,
        "noisy": status.problem.noisy,
        "trend": _trend(digest),
        "parameters": parameters,
        "metrics": _metrics(digest, limit),
        "moves": _moves(digest),
        "failures": _failures(digest),
    }


def _bounded(facts: Document, limit: int | None) -> Document:
    """The page has the bounds and the failures in lists of their own."""
    limits = sorted(facts["limits"], key=lambda row: (row["met"], not row["active"]))
    return {**facts, "limits": limits[:limit], "bounds": [], "failures": []}


def _slopes(digest: Digest, parameters: list[Document], whole: bool) -> Document | None:
    """Each output against each of these parameters. `weight` compares a slope with the output's others."""
    if not (surroundings := digest.surroundings()):
        return None
    model, names = surroundings.sensitivity, columns.parameter_names(digest.status.problem.space)
    shown = np.arange(model.per_unit.shape[1])[: None if whole else _MAX_OUTPUTS]
    if not np.isfinite(model.per_unit[:, shown]).any():
        return None
    sizes = np.nan_to_num(np.abs(model.per_range), posinf=0)
    weights = (sizes / np.maximum(sizes.max(axis=0), np.finfo(float).tiny)).round(2)
    row_of = {names[index]: row for row, index in enumerate(model.indices)}
    rows = [
        {
            "name": name,
            "slopes": [finite(slope) for slope in model.per_unit[row_of[name], shown]],
            "weights": weights[row_of[name], shown].tolist(),
        }
        for name in (parameter["name"] for parameter in parameters)
        if name in row_of
    ]
    is_cut = len(shown) < model.per_unit.shape[1]
    return {"metrics": digest.nearby.metrics[: len(shown) - 1], "rows": rows, "is_cut": is_cut}


def _outline(status: Status) -> Document:
    own = ("name", "state", "evaluations", "max_evaluations", "failed", "running", "added", "excluded")
    best = status.best
    return {
        **{name: getattr(status, name) for name in (*own, "create_time", "update_time")},
        **{name: getattr(status.problem, name) for name in ("goal", "target", "algorithm", "seed")},
        "objectives": list(status.problem.objectives),
        "front_size": status.front_size,
        "stop_reason": status.stop_reason and status.stop_reason.message,
        "best": best and {"id": best.id, "value": best.value, "feasible": best.feasible},
        "recommended": status.recommended and status.recommended.brief(),
    }


def _trend(digest: Digest) -> Document | None:
    """The latest new best, and the best before the last fifth of the evaluations."""
    if not (steps := digest.curve.steps):
        return None
    span = math.ceil(digest.read / 5)
    before = next((step for step in reversed(steps) if step.position <= digest.read - span), None)
    return {"last": steps[-1]._asdict(), "span": span, "before": before and before._asdict()}


def _parameters(digest: Digest, limit: int | None) -> Document:
    space, best = digest.status.problem.space, digest.status.recommended or digest.status.best
    cube, names = space.cube, columns.parameter_names(space)
    # A fit to a part of the history would only hold up the reading of the rest.
    shares = digest.influence.shares() if digest.read == digest.total else None
    axes = {index: axis for axis, index in enumerate(np.flatnonzero(cube.lower < cube.upper).tolist())}
    places = (cube.encode(best.x) / 2 + 0.5).tolist() if best else []
    values = columns.named_values(best, space) if best else {}
    sides = surroundings.sides if (surroundings := digest.surroundings()) else {}
    rows: list[Document] = []
    for index, (name, parameter) in enumerate(zip(names, space.parameters, strict=True)):
        value = values.get(name)
        row: Document = {
            "name": name,
            "value": value,
            "pinned": index not in axes,
            "place": None,
            "bound": sides.get(index),
            "when": parameter.when,
        }
        row["share"] = shares.by_axis.get(axes.get(index, -1), 0) if shares else 0
        if isinstance(parameter, Choice):
            row["choices"] = len(parameter.values)
        else:
            row |= {"min": parameter.min, "max": parameter.max, "log": parameter.log, "step": parameter.step}
            if value is not None and index in axes:
                row["place"] = {"min": 0, "max": 1}.get(row["bound"], round(places[axes[index]], 4))
        rows.append(row)
    if len(rows) > MAX_ROWS:
        rows.sort(key=lambda row: (-row["share"], not row["bound"]))
    return {
        "rows": rows[:limit],
        "count": len(rows),
        "rules": list(digest.status.problem.parameter_constraints[:MAX_ROWS]),
        "on_bound": sum(bool(row["bound"]) for row in rows),
        "note": _explanation(shares, cube.dimension) if shares and shares.points else "",
    }


def _explanation(shares: Shares, dimension: int) -> str:
    if not shares.by_axis:
        return f"Influence is not shown: the {shares.points:,} well-spread results do not determine it."
    return (
        "Influence: this parameter's share of the value's variation over the whole ranges, in a model of "
        f"{shares.points} well-spread results that explains {shares.explained:.0%} of those kept from it."
        + (f" It has only the {MAX_FITTED} likeliest parameters." if dimension > MAX_FITTED else "")
    )


def _metrics(digest: Digest, limit: int | None) -> Document:
    constraints, metrics = (
        digest.status.problem.constraints,
        answer.metrics if (answer := digest.answer()) else {},
    )
    rows = []
    for name, value in metrics.items():
        row: Document = {"name": name, "value": value if math.isfinite(value) else repr(value), "met": None}
        if constraint := constraints.get(name):
            row |= {"min": constraint.min, "max": constraint.max, "met": max(constraint.excess(value)) <= 0}
            row |= {"tolerance": constraint.slack} if constraint.slack else {}
        rows.append(row)
    rows.sort(key=lambda row: [False, True, None].index(row["met"]))
    return {"rows": rows[:limit], "count": len(rows)}


def _moves(digest: Digest) -> list[Document]:
    gain = sum(move.gain for move in digest.moves.values()) or 1
    rows = [{"name": name, **vars(move), "gain": move.gain / gain} for name, move in digest.moves.items()]
    return sorted(rows, key=lambda row: (-row["gain"], -row["evaluations"]))


def _failures(digest: Digest) -> Document:
    space = digest.status.problem.space
    rows = [
        {"count": cause.count, "reason": cause.latest.failure, **_brief(cause.latest, space)}
        for cause in sorted(digest.causes.values(), key=lambda cause: -cause.count)
    ]
    return {"rows": rows, "count": digest.failed - digest.failed_excluded}


def workers(digest: Digest, unfinished: Iterable[Evaluation]) -> Document:
    """Those with a lease first, then those whose lease ended with no result, then the idle."""
    held: dict[str, list[Evaluation]] = defaultdict(list)
    lost: dict[str, Evaluation] = {}
    for evaluation in islice(unfinished, _MAX_UNFINISHED):
        if not digest.status.owns(evaluation.id):
            break
        if evaluation.state is EvaluationState.RUNNING:
            held[evaluation.worker].append(evaluation)
        else:
            lost[evaluation.worker] = evaluation
    idle = list(reversed(digest.workers))
    names = list(dict.fromkeys([*held, *lost, *idle]))
    rows = []
    for name in names[:MAX_ROWS]:
        latest = held[name][0] if name in held else lost.get(name)
        rows.append(
            {
                "name": name,
                "state": "working" if name in held else "lost" if latest else "idle",
                "leases": len(held.get(name, ())),
                "candidate": latest and _brief(latest, digest.status.problem.space),
                **vars(digest.workers.get(name, Worker())),
            }
        )
    rows.sort(key=lambda row: (["working", "lost", "idle"].index(row["state"]), row["name"]))
    return {"rows": rows, "count": len(names), "working": len(held)}


def value_text(value: object) -> str:
    """A parameter's value in brief. Booleans are spelt as in a study file."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _brief(evaluation: Evaluation, space: Space) -> Document:
    values = columns.named_values(evaluation, space)
    shown = [f"{name} = {value_text(value)}"[:250] for name, value in islice(values.items(), 12)]
    return {
        **{name: getattr(evaluation, name) for name in ("id", "move", "worker", "start_time", "finish_time")},
        "point": ", ".join(shown) + (", …" if len(values) > len(shown) else ""),
    }
