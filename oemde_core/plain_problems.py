"""A problem as it is stored: data that JSON can hold. Every release reads what an earlier one wrote."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from oemde_core.checks import InvalidInputError
from oemde_core.constraints import Constraint
from oemde_core.objectives import Objective
from oemde_core.parameters import Choice, Integer, Real
from oemde_core.space import Space

if TYPE_CHECKING:
    from oemde_core.problem import Problem

_PARAMETER_TYPES = {"real": Real, "integer": Integer, "choice": Choice}


def written(problem: "Problem") -> dict[str, Any]:
    """The fields that are not plain data as they are."""
    several = [{"name": name, **asdict(objective)} for name, objective in problem.objectives.items()]
    return {
        "names": list(problem.space.names),
        "parameters": [{"type": type(p).__name__.lower(), **p.fields()} for p in problem.space.parameters],
        "constraints": [{"metric": metric, **_stored(c)} for metric, c in problem.constraints.items()],
        "settings": dict(problem.settings),
        **({"objectives": several} if several else {}),
        **({"definitions": dict(problem.definitions)} if problem.definitions else {}),
    }


def read(kind: "type[Problem]", plain: Mapping[str, Any]) -> Any:
    rest = dict(plain)
    names = rest.pop("names")
    parameters = [_built(_PARAMETER_TYPES[p.pop("type")], p) for p in map(dict, rest.pop("parameters"))]
    rest["constraints"] = {c.pop("metric"): _restored(c) for c in map(dict, rest["constraints"])}
    rest["objectives"] = {o.pop("name"): _built(Objective, o) for o in map(dict, rest.get("objectives", ()))}
    rest["space"] = Space(dict(zip(names, parameters, strict=True)) if names else parameters)
    return _built(kind, rest)


def _stored(constraint: Constraint) -> dict[str, Any]:
    stored = asdict(constraint)
    if constraint.tolerance is None and constraint.min != constraint.max:
        del stored["tolerance"]
    return stored


def _restored(stored: dict[str, Any]) -> Constraint:
    if stored["min"] == stored["max"]:
        stored.setdefault("tolerance", 0.0)  # the first release had none, and its results keep their ranks
    constraint: Constraint = _built(Constraint, stored)
    return constraint


def _built(kind: Any, stored: dict[str, Any]) -> Any:
    """A dataclass from its stored fields. One that this release does not know cannot be ignored."""
    if unknown := sorted(stored.keys() - {f.name for f in fields(kind)}):
        raise InvalidInputError(
            f"this problem was saved by a newer release of oemde, with {', '.join(unknown)}; "
            "upgrade to open it"
        )
    return kind(**stored)
