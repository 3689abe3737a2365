"""The settings that are measured, who runs in each, and the bar that ours must clear."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

from benchmarks.efficiency import designs, realistic, suites
from benchmarks.efficiency.problem import TARGETS, targets_down_to
from benchmarks.efficiency.solvers import OURS, SOLVERS

FIRST_INSTANCE = 11  # 1 to 5 are for tuning
MIN_BUSY = 0.95
MAX_MEGABYTES = 200


class Bar(NamedTuple):
    """Ours ÷ the peer: at least `ratio` for a score, below it for a cost."""

    peer: str
    ratio: float = 1
    strict: bool = False  # an equal score does not do


class Cell(NamedTuple):
    title: str
    suite: suites.Suite
    dimension: int
    budget: int
    bars: Sequence[Bar]
    instances: int  # how many ours and the peers of the bars run
    others: Mapping[str, int]  # the same for each other solver
    functions: Sequence[int] = range(1, 25)
    measure: Literal["score", "evaluations", "time"] = "score"
    workers: int = 1
    targets: Sequence[float] = TARGETS
    goal: float | None = None  # a bar on the figure itself

    @property
    def solvers(self) -> list[str]:
        return [OURS, *(bar.peer for bar in self.bars), *self.others]

    def count(self, solver: str) -> int:
        """A variant runs wherever ours does."""
        named = solver in self.solvers or solver not in SOLVERS
        return self.others.get(solver, self.instances if named else 0)


def _bbob(dimension: int, per_axis: int, bars: list[Bar], instances: int, others: dict[str, int]) -> Cell:
    suite = suites.BBOB if dimension <= 40 else suites.own_bbob
    return Cell(
        f"D = {dimension}, {per_axis}·D", suite, dimension, per_axis * dimension, bars, instances, others
    )


def _time(dimension: int, budget: int, peer: str, functions: list[int]) -> Cell:
    title = f"Own time, D = {dimension}"
    return Cell(title, suites.own_bbob, dimension, budget, [Bar(peer)], 1, {}, functions, "time")


def _realistic(
    kind: str, dimension: int, budget: int, ratio: float, last_target: int, peers: list[str], instances: int
) -> tuple[str, Cell]:
    """The bar is `ratio` times the best of the peers, so it stands against each of them."""
    title = f"{kind.capitalize()}, D = {dimension}, {budget} evaluations"
    bars = [Bar(peer, ratio) for peer in peers]
    suite = getattr(realistic, kind)
    cell = Cell(title, suite, dimension, budget, bars, instances, {}, targets=targets_down_to(last_target))
    return f"{kind}-{dimension}x{budget}", cell


def _evolution(instances: int) -> dict[str, int]:
    return dict.fromkeys(("scipy-de", "arrde", "oemde"), instances)


_EVERY_PEER = [Bar(peer) for peer in ("lq-cma-es", "pycma", "scipy-de", "arrde", "oemde", "ngopt", "tpe")]
_ABOVE_SCIPY = [Bar("scipy-de", strict=True)]
_PEERS = ["bobyqa", "cobyla", "slsqp", "pycma", "lq-cma-es"]
_WITH_COBYQA = [*_PEERS, "cobyqa"]  # its own time allows only short runs

CELLS = {
    **dict(
        [
            _realistic("exact", 5, 50, 1.10, -8, _WITH_COBYQA, 5),
            _realistic("exact", 10, 100, 1.10, -8, _WITH_COBYQA, 5),
            _realistic("exact", 10, 300, 1.15, -8, _WITH_COBYQA, 5),
            _realistic("printed", 5, 200, 1.15, -4, _WITH_COBYQA, 5),
            _realistic("printed", 10, 1000, 1.15, -4, _PEERS, 5),
            _realistic("deck", 10, 1000, 1.15, -4, _PEERS, 5),
            _realistic("jitter", 10, 1000, 1.12, -3, _PEERS, 5),
            _realistic("noisy", 5, 500, 1.12, -2, _PEERS, 5),
        ]
    ),
    "crashing": Cell(
        "One run in ten crashes, D = 10, 333 evaluations",
        realistic.crashing,
        10,
        333,
        [Bar("without-crashes", 0.9)],
        5,
        {},
    ),
    **{
        name: Cell(
            f"{name.capitalize()} outside a small part of the box, D = 5, 100 evaluations",
            partial(realistic.needle, outside),
            5,
            100,
            [Bar("uniform")],
            5,
            {},
            range(1, 41),
            targets=[0],
        )
        for name, outside in (("flat", 1.0), ("failing", math.nan))
    },
    "designs": Cell(
        "Five constrained designs, printed, 30·D",
        designs.printed,
        10,
        300,
        [Bar("cobyla"), Bar("cobyqa"), Bar("slsqp")],
        5,
        {},
        range(1, 6),
        targets=[1e-3],
        goal=21 / 25,
    ),
    "5x100": _bbob(5, 100, [Bar("lq-cma-es")], 5, {"pycma": 5, **_evolution(5)}),
    "10x100": _bbob(10, 100, [Bar("lq-cma-es")], 5, {"pycma": 5, **_evolution(5)})._replace(goal=0.52),
    "20x100": _bbob(20, 100, [Bar("pycma", 1.6)], 5, _evolution(2)),
    "40x100": _bbob(40, 100, [Bar("pycma", 1.3)], 5, _evolution(1)),
    "100x100": _bbob(100, 100, [Bar("pycma", 1.3)], 2, {"arrde": 1}),
    "10x20": _bbob(10, 20, _EVERY_PEER, 5, {}),
    "10x1000": _bbob(10, 1000, [Bar("pycma")], 3, _evolution(1)),
    "20x1000": _bbob(20, 1000, [Bar("pycma")], 2, {"arrde": 1}),
    "640x20": Cell(
        "bbob-largescale, D = 640, 20·D", suites.LARGE_SCALE, 640, 12_800, [Bar("pycma-diagonal")], 1, {}
    ),
    "workers": Cell(
        "32 workers, D = 10, time for 300·D",
        suites.BBOB,
        10,
        3000,
        [Bar("pycma", strict=True)],
        5,
        {"oemde": 5, "oemde-steady": 5},
        workers=32,
    ),
    "mixint": Cell(
        "bbob-mixint, D = 10, 100·D", suites.MIXED_INTEGER, 10, 1000, _ABOVE_SCIPY, 5, {"oemde": 5}
    ),
    "constrained": Cell(
        "bbob-constrained, D = 10, 100·D",
        suites.CONSTRAINED,
        10,
        1000,
        _ABOVE_SCIPY,
        5,
        {"oemde": 1},
        range(1, 55),
    ),
    "ngspice": Cell(
        "The ngspice example",
        suites.filter_circuit,
        10,
        3000,
        [Bar("pycma"), Bar("pycma-lagrangian"), Bar("oemde", 0.5)],
        11,
        {},
        [1],
        "evaluations",
    ),
    # Rosenbrock's valley and rotated Rastrigin: one that a model fits, and one that it does not.
    "time10": _time(10, 1000, "lq-cma-es", [8, 15]),
    "time20": _time(20, 2000, "lq-cma-es", [8, 15]),
    "time1000": _time(1000, 5000, "pycma", [8]),
}
