"""A session as JSON: what `oemde status --brief --json` prints, and what the HTTP API answers."""

import math
from typing import Any

from oemde_core import Candidate, Evaluation, Recommendation
from oemde_core.status import Status


def status_document(status: Status) -> dict[str, Any]:
    counts = ("evaluations", "max_evaluations", "failed", "running", "added", "excluded", "revision")
    return {
        **{name: getattr(status, name) for name in ("name", "state", "stop_reason", *counts)},
        **{name: getattr(status.problem, name) for name in ("goal", "algorithm", "seed")},
        "best": status.best and result_document(status.best),
        "recommended": status.recommended and recommendation_document(status.recommended),
        "fit": status.fit and status.fit.to_plain(),
        "front_size": status.front_size,
    }


def candidate_document(candidate: Candidate) -> dict[str, Any]:
    return {"id": candidate.id, "params": candidate.params, "x": candidate.x.tolist()}


def recommendation_document(point: Recommendation) -> dict[str, Any]:
    standard_error = point.standard_error if math.isfinite(point.standard_error) else None
    return {
        "value": point.value,
        "standard_error": standard_error,
        "params": point.params,
        "x": point.x.tolist(),
    }


def result_document(result: Evaluation) -> dict[str, Any]:
    # JSON has no NaN and no infinities.
    metrics = {name: value if math.isfinite(value) else None for name, value in result.metrics.items()}
    return {
        "value": result.value,
        **candidate_document(result),
        "metrics": metrics,
        "feasible": result.feasible,
    }
