"""Reads what release 0.1.0 saved of an `Optimizer`: its `state()`, and its pickle.

Neither has the points of the history, only their keys. A pickle also names that release's inner classes.
"""

import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from oemde_core.arrays import Points
from oemde_core.draws import point_key
from oemde_core.history import History, Record
from oemde_core.lineage import Lineage
from oemde_core.problem import Problem
from oemde_core.state import State, save_sort_keys

_PLUS = "oemde_core.algorithms.plus"
_PICKLED_CLASSES = {
    "oemde_core.draws": ["Drawer"],
    "oemde_core.optimizer": ["_Ledger"],
    f"{_PLUS}.axis": ["AxisSearch"],
    f"{_PLUS}.curvature": ["DenseCurvature", "LimitedCurvature"],
    f"{_PLUS}.ensemble": ["Ensemble"],
    f"{_PLUS}.evolution": ["Evolution"],
    f"{_PLUS}.gaussian": ["Gaussian"],
    f"{_PLUS}.newton": ["Newton"],
    f"{_PLUS}.stencil": ["Stencil"],
    f"{_PLUS}.surrogate": ["Surrogate"],
}


class _Attributes:
    """Stands in for a class that is gone, and holds what its object held."""

    def __new__(cls, *fields: object) -> "_Attributes":
        return super().__new__(cls)


def provide_pickled_classes() -> None:
    for module_name, names in _PICKLED_CLASSES.items():
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:
            module = sys.modules[module_name] = ModuleType(module_name)
        for name in names:
            vars(module).setdefault(name, _Attributes)


def state_from_pickle(attributes: dict[str, Any]) -> State:
    """What `state()` returned, given the attributes of the optimizer. Arrays stay arrays."""
    problem, search, ledger, best = (
        attributes[f"_{name}"] for name in ("problem", "search", "ledger", "best")
    )
    drawer, algorithm = search._drawer, search._algorithm
    history = History(Lineage([problem]))
    history.records = {number: Record(outcome) for number, outcome in ledger.outcomes.items()}
    return {
        "problem": _plain(problem),
        "search": {
            "version": 1,
            "tally": vars(search.tally),
            "best": save_sort_keys([search._best]),
            "planned": search._planned,
            "next_planned": search._next_planned,
            "drawer": {
                "aliased": drawer.aliased,
                "dry": drawer._dry,
                "counts": [drawer._distinct, drawer._repeats, drawer._rescues, drawer._grid],
                "followers": [[key.hex(), *proposal[1:]] for key, proposal in drawer._followers],
                "follower_points": np.array([proposal.point for _, proposal in drawer._followers]),
            },
            "algorithm": _public(algorithm) if problem.algorithm == "oemde-plus" else algorithm.state(),
            "algorithm_version": 0 if problem.algorithm == "oemde-plus" else 1,  # 0: always rebuilt
        },
        "outcomes": history.state()["outcomes"],
        "keys": [[[k.hex(), n] for k, n in keys.items()] for keys in (ledger.numbers, ledger.aliases)],
        "open": [[number, _draw(draw)] for number, draw in attributes["_open"].items()],
        "returned": attributes["_returned"],
        "best": best and [best[0], _draw(best[1]), best[2]],
    }


def _plain(problem: Any) -> State:
    fields = dict(vars(problem))
    space = fields.pop("space")
    return fields | {
        "names": space.names,
        "parameters": [{"type": type(p).__name__.lower(), **vars(p)} for p in space.parameters],
        "constraints": [{"metric": name, **vars(limit)} for name, limit in problem.constraints.items()],
    }


def _draw(draw: Any) -> list[Any]:
    return [draw.x, draw.alias and draw.alias.hex(), *draw.proposal]


def _public(part: Any) -> Any:
    if not hasattr(part, "__dict__"):
        return part
    return {name: _public(value) for name, value in vars(part).items() if not name.startswith("_")}


def with_points(state: State, problem: Problem) -> State:
    """A state with the points that it can still tell: the best, and any that its algorithm held.

    Every array with a column for each axis is tried, and a row is a point of the history if its key is.
    """
    cube = problem.space.cube
    numbers = dict(state["keys"][0])
    found = {}
    for array in _arrays(state["search"]["algorithm"], cube.dimension):
        with np.errstate(all="ignore"):
            for x in cube.decode(array):
                found[numbers.get(point_key(x).hex())] = x, ["", "", 0, False]
    if state["best"]:
        number, (x, _, _, kind, move, generation, _), added = state["best"]
        found[number] = x, [kind, move, generation, added]
    kept = [number for number, *_ in state["outcomes"] if number in found]
    return state | {"origins": [[n, *found[n][1]] for n in kept], "points": [found[n][0] for n in kept]}


def _arrays(state: Any, columns: int) -> Iterator[Points]:
    if isinstance(state, dict):
        for value in state.values():
            yield from _arrays(value, columns)
    elif isinstance(state, np.ndarray) and state.shape[-1:] == (columns,):
        yield state.reshape(-1, columns).astype(np.float64)
