"""Five textbook designs with constraints. Each gives its cost, and ratios that must not exceed 1.

The spring is from Arora's Introduction to Optimum Design, the welded beam from Ragsdell and Phillips (1976),
the pressure vessel from Sandgren (1990) with continuous sheets, the speed reducer from Golinski (1970), and
the ten-bar truss from Schmit and Farshi (1974). Units are the sources' own.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.efficiency.problem import Problem, Result
from benchmarks.efficiency.realistic import five_digits
from oemde_core import Constraint, Real
from oemde_core.arrays import Vector

EVALUATIONS_PER_PARAMETER = 30

Outputs = tuple[float, list[float]]


def _at_least_one(ratio: float) -> float:
    return 2 - ratio


def _spring(x: Vector) -> Outputs:
    wire, coil, turns = x
    deflection = coil**3 * turns / (71785 * wire**4)
    shear = coil * (4 * coil - wire) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    surge = 140.45 * wire / (coil**2 * turns)
    ratios = [_at_least_one(deflection), shear, _at_least_one(surge), (wire + coil) / 1.5]
    return (turns + 2) * coil * wire**2, ratios


def _welded_beam(x: Vector) -> Outputs:
    weld, seam, height, width = x
    load, length, young, shear_modulus = 6000, 14, 30e6, 12e6
    throat_area = math.sqrt(2) * weld * seam
    radius = math.hypot(seam, weld + height) / 2
    polar_moment = 2 * throat_area * (seam**2 / 12 + (weld + height) ** 2 / 4)
    primary = load / throat_area
    secondary = load * (length + seam / 2) * radius / polar_moment
    shear = math.sqrt(primary**2 + primary * secondary * seam / radius + secondary**2)
    bending = 6 * load * length / (width * height**2)
    deflection = 4 * load * length**3 / (young * height**3 * width)
    buckling_load = 4.013 * young * height * width**3 / (6 * length**2)
    buckling_load *= 1 - height / (2 * length) * math.sqrt(young / (4 * shear_modulus))
    bar_cost = 0.04811 * height * width * (length + seam)
    ratios = [
        shear / 13600,
        bending / 30000,
        weld / width,
        deflection / 0.25,
        _at_least_one(buckling_load / load),
        (0.10471 * weld**2 + bar_cost) / 5,
        0.125 / weld,
    ]
    return 1.10471 * weld**2 * seam + bar_cost, ratios


def _pressure_vessel(x: Vector) -> Outputs:
    shell, head, radius, length = x
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    ratios = [0.0193 * radius / shell, 0.00954 * radius / head, _at_least_one(volume / 1_296_000)]
    return material + welding, ratios


def _speed_reducer(x: Vector) -> Outputs:
    face, module, teeth = x[:3]
    spans, shafts, pitch = x[3:5], x[5:], module * teeth
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += (shafts**2 * (7.4777 * shafts + 0.7854 * spans - 1.508 * face)).sum()
    gears = [27 / (face * module * pitch), 397.5 / (face * pitch**2), pitch / 40]
    proportions = [5 * module / face, face / (12 * module)]
    deflections = 1.93 * spans**3 / (pitch * shafts**4)
    stresses = np.sqrt((745 * spans / pitch) ** 2 + [16.9e6, 157.5e6]) / (shafts**3 * [110, 85])
    clearances = (shafts * [1.5, 1.1] + 1.9) / spans
    return weight, [*gears, *proportions, *deflections, *stresses, *clearances]


_NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # the last two are fixed
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]


def _ten_bar_truss(areas: Vector) -> Outputs:
    young, density, free = 1e4, 0.1, 8
    lengths = np.array([math.dist(_NODES[a], _NODES[b]) for a, b in _BARS])
    elongation = np.zeros((len(_BARS), *_NODES.shape))  # of each bar, per displacement of each node
    for bar, (a, b) in enumerate(_BARS):
        direction = (_NODES[b] - _NODES[a]) / lengths[bar]
        elongation[bar, a], elongation[bar, b] = -direction, direction
    compatibility = elongation.reshape(len(_BARS), -1)[:, :free]
    stiffness = compatibility.T @ np.diag(young * areas / lengths) @ compatibility
    loads = np.zeros(free)
    loads[[3, 7]] = -100
    displacements = np.linalg.solve(stiffness, loads)
    stresses = young * (compatibility @ displacements) / lengths
    return density * float(areas @ lengths), [*np.abs(stresses) / 25, *np.abs(displacements) / 2]


class Design(NamedTuple):
    outputs: Callable[[Vector], Outputs]
    bounds: Sequence[tuple[float, float]]
    optimum: float


DESIGNS = [
    Design(_spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.0126652328),
    Design(_welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.72485231),
    Design(_pressure_vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 5885.33277),
    Design(
        _speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.47107,
    ),
    Design(_ten_bar_truss, [(0.1, 35)] * 10, 5060.85366),
]


def printed(function: int, dimension: int, instance: int) -> Problem:
    """A design whose outputs are printed to five digits. Its error is relative, and an instance is a seed."""
    design = DESIGNS[function - 1]

    def evaluate(x: Vector) -> Result:
        cost, ratios = design.outputs(x)
        return five_digits(cost), {f"g{index}": five_digits(ratio) for index, ratio in enumerate(ratios)}

    problem = Problem(
        evaluate,
        [Real(*pair) for pair in design.bounds],
        1,
        dict.fromkeys(evaluate(np.mean(design.bounds, axis=1))[1], Constraint(max=1)),
        truth=lambda x: design.outputs(x)[0] / design.optimum,
        difference_step=3e-3,
    )
    problem.budget = EVALUATIONS_PER_PARAMETER * len(design.bounds)
    return problem
