"""What an algorithm must do. Counting, the best so far and reuse are done for it, by `Search`."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from oemde_core.arrays import Vector
from oemde_core.outcomes import Score
from oemde_core.space import Cube
from oemde_core.state import State


class Proposal(NamedTuple):
    point: Vector  # in the cube [-1, 1]^D
    kind: str
    move: str
    generation: int
    note: tuple[float, ...] = ()  # finite numbers that the algorithm wants back with the result


class Estimate(NamedTuple):
    point: Vector  # in the cube
    value: float  # as in a score: smaller is better
    standard_error: float


class Algorithm(Protocol):
    """A state machine that proposes points and learns their scores, in any order."""

    #: True: it needs the score of every proposal, so one that repeats an open candidate is answered
    #: when that one is. False: such a proposal is dropped.
    waits: bool
    #: How many proposals in a row may repeat known points before a random new one takes the next's place.
    patience: int

    def propose(self, count: int, spent: float) -> list[Proposal]:
        """Up to `count` points; none while it waits on results. `spent` is the share of the budget used."""

    def observe(self, proposal: Proposal, score: Score, fresh: bool) -> None:
        """Learn a score, `fresh` if it was paid for and not reused. The point may have been replaced."""

    def drop(self, proposal: Proposal) -> None:
        """Learn that a proposal will get no score."""
        return

    def expect(self) -> None:
        """Learn that a point it did not propose is being evaluated, and will come to `adopt`."""
        return

    def adopt(self, point: Vector, score: Score) -> None:
        """Learn of a point that it did not propose."""

    @property
    def will_estimate(self) -> bool:
        """Under noise, whether an `estimate` with a finite error is worth waiting for."""
        return False

    def estimate(self) -> Estimate | None:
        """The feasible point with the best mean under noise, if it can tell. Cheap, and changes nothing."""
        return None

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Recipe(Protocol):
    """An algorithm's settings: a frozen dataclass that checks them.

    When what the algorithm saves changes, in form or in meaning, the recipe raises its `STATE_VERSION`, which
    is 1 if it has none. A search with an older state then starts again from the history. The paper's
    algorithms stay at 1, so that a seed fixes their points for good.
    """

    #: The fields that users may set.
    TUNABLE: ClassVar[tuple[str, ...]]

    def start(self, cube: Cube, rng: np.random.Generator) -> Algorithm: ...
