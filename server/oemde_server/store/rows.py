"""Between rows and the server's plain values."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oemde_core import vectors
from oemde_core.algorithms.base import Proposal
from oemde_core.arrays import Vector
from oemde_core.draws import Draw
from oemde_core.lineage import Lineage, Mark, Recorded
from oemde_core.outcomes import Outcome
from oemde_server.records import Entry, Identity

# The fields of an entry that are columns as they stand.
_PLAIN = (
    "attempt",
    "expiries",
    "deadline",
    "lease_seconds",
    "worker",
    "start_time",
    "abandoned",
    "sequence",
    "finish_time",
)
FIXED = ("number", "point_key", "alias_key", "kind", "move", "generation", "note", "x", "point")
CHANGING = (*_PLAIN, "value", "metrics", "failure", "mark", "vectors")


def identity(row: Any) -> Identity:
    lineage = _lineage(row.problem, row.earlier_problems)
    return Identity(row.id, row.name, row.tag, lineage, row.lease_seconds, row.create_time)


@lru_cache(maxsize=32)
def _lineage(problem: str, earlier_problems: str | None) -> Lineage:
    return Lineage.from_plain(json.loads(problem), json.loads(earlier_problems or "[]"))


def fixed_columns(entry: Entry) -> dict[str, Any]:
    x, key, proposal, alias = entry.draw
    return {
        "number": entry.number,
        "point_key": key,
        "alias_key": alias,
        "kind": proposal.kind,
        "move": proposal.move,
        "generation": proposal.generation,
        "note": _pack(proposal.note),
        "x": _pack(x),
        "point": _pack(proposal.point),
    }


def changing_columns(entry: Entry) -> dict[str, Any]:
    """An entry is written only while it is open or as it gets an outcome, so its vectors are at hand."""
    value, metrics, failure, *_ = told = entry.outcome or Outcome(None, {})
    columns = {name: getattr(entry, name) for name in _PLAIN}
    columns["mark"] = entry.mark and entry.mark.value
    columns["vectors"] = vectors.pack(told.vectors)
    return columns | {"value": value, "metrics": json.dumps(metrics) if metrics else None, "failure": failure}


def entry(row: Any) -> Entry:
    proposal = Proposal(
        _unpack(row.point), row.kind, row.move, row.generation, tuple(_unpack(row.note).tolist())
    )
    draw = Draw(_unpack(row.x), row.point_key, proposal, row.alias_key)
    plain = {name: getattr(row, name) for name in _PLAIN}
    plain["abandoned"] = bool(row.abandoned)  # SQLite gives 0 or 1
    return Entry(row.number, draw, outcome=outcome(row), mark=row.mark and Mark(row.mark), **plain)


def recorded(row: Any) -> Recorded:
    mark = row.mark and Mark(row.mark)
    return Recorded(row.number, _unpack(row.x), outcome(row), mark, row.point_key, row.attempt == 0)


def outcome(row: Any) -> Outcome | None:
    if row.value is None and row.failure is None:
        return None
    return Outcome(row.value, json.loads(row.metrics) if row.metrics else {}, row.failure)


def _pack(numbers: ArrayLike) -> bytes:
    return np.asarray(numbers, "<f8").tobytes()


def _unpack(data: bytes) -> Vector:
    return np.frombuffer(data, "<f8")
