"""The operators of differential evolution. Each is a pure function of its random draws."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from oemde_core.arrays import Indices, Points, Vector
from oemde_core.outcomes import Score

_TARGET, _BEST, _R1, _R2, _R3, _R4, _R5 = range(7)

#: Every scheme is a + F (b - c + d - e). One with a single difference cancels the other.
SCHEMES = {
    "rand/1": (_R1, _R2, _R3, _TARGET, _TARGET),
    "best/1": (_BEST, _R1, _R2, _TARGET, _TARGET),
    "target-to-best/1": (_TARGET, _BEST, _TARGET, _R1, _R2),
    "rand/2": (_R1, _R2, _R3, _R4, _R5),
    "best/2": (_BEST, _R1, _R2, _R3, _R4),
}
BOUND_HANDLING = ("midpoint", "clip", "reflect", "resample")


class Opposition(Enum):
    """When the members are mirrored through the centre of the box."""

    NEVER = auto()
    AT_START = auto()
    EVERY_GENERATION = auto()


def parents_needed(scheme: str) -> int:
    return max(SCHEMES[scheme]) - _BEST


def opposite(points: Points, lower: Vector | float, upper: Vector | float) -> Points:
    """Type-I opposition: mirror each point through the centre of the box."""
    return lower + upper - points


def jump(points: Points) -> Points:
    """ODE's generation jumping: the opposites within the smallest box that holds the points."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    return np.clip(opposite(points, lower, upper), lower, upper)  # against rounding


def pick_parents(targets: Indices, draws: Points) -> Indices:
    """For each target the other members in random order, from one uniform draw for each of them."""
    order = draws.argsort(axis=1)
    return order + (order >= targets[:, None])


def mutate(
    members: Points, best: int, targets: Sequence[int], schemes: Sequence[str], parents: Indices, f: Points
) -> Points:
    """One mutant for each target. Both differences of a scheme share its F, which varies by coordinate."""
    rows = []
    for target, scheme, others in zip(targets, schemes, parents[:, :5].tolist(), strict=True):
        roles = (target, best, *others)
        rows.append([roles[role] for role in SCHEMES[scheme]])
    a, b, c, d, e = members.take(np.array(rows).T, axis=0)
    mutants: Points = a + f * ((b - c) + (d - e))
    return mutants


def crossing(rate: float | Points, draws: Points, forced: Indices) -> NDArray[np.bool_]:
    """The coordinates of each trial that come from its mutant. The forced one always does."""
    taken = draws < rate
    taken[np.arange(len(taken)), forced] = True
    return taken


def crossover(
    targets: Points, mutants: Points, rate: float | Points, draws: Points, forced: Indices
) -> Points:
    """Binomial crossover."""
    return np.where(crossing(rate, draws, forced), mutants, targets)


def repair(trials: Points, targets: Points, method: str, rng: np.random.Generator) -> Points:
    """Bring the coordinates that left [-1, 1] back inside."""
    outside = np.abs(trials) > 1
    if not np.count_nonzero(outside):
        return trials
    if method == "midpoint":
        inside = (targets + np.sign(trials)) / 2
    elif method == "clip":
        inside = np.sign(trials)
    elif method == "reflect":
        inside = np.abs((trials - 1) % 4 - 2) - 1  # folds any distance back, however far
    else:
        inside = rng.uniform(-1, 1, trials.shape)
    return np.where(outside, inside, trials)


def survivors(points: Points, scores: Sequence[Score], count: int) -> list[int]:
    """The best `count` of a union, best first. A point counts once; copies only fill what is left."""
    first: dict[bytes, int] = {}
    copies = []
    for index in sorted(range(len(scores)), key=[score.key for score in scores].__getitem__):
        if first.setdefault(points[index].tobytes(), index) != index:
            copies.append(index)
        elif len(first) == count:
            break
    return [*first.values(), *copies][:count]
