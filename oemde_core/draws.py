"""Turns an algorithm's proposals into points that are worth paying for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from typing import NamedTuple, Protocol

import numpy as np

from oemde_core.algorithms.base import Algorithm, Proposal
from oemde_core.arrays import Points, Vector
from oemde_core.cube import Cube
from oemde_core.outcomes import FAILED, Score
from oemde_core.replay import Scored
from oemde_core.state import State
from oemde_core.vectors import Vectors

_BLOCK = 64  # points looked up at once, when hunting for one that is new
_RULED_BLOCK = 2  # fewer where each may need a repair
# Where the number of points is not known, a space is used up once twice so many blocks hold no new one.
_RANDOM_BLOCKS = 64
_LONGEST_SWEEP = 2**16  # points of such a space's grid that are tried in order


def point_key(x: Vector) -> bytes:
    return sha256(x.tobytes()).digest()[:16]


class Draw(NamedTuple):
    """A point that has entered the session."""

    x: Vector
    key: bytes
    proposal: Proposal
    #: For a given point, the key under which the algorithm would come back to it, where the trip
    #: to the cube and back moves it by a rounding error.
    alias: bytes | None = None


class Ledger(Protocol):
    """The session's points, wherever they are kept."""

    def find(self, keys: Sequence[bytes], aliases: bool) -> Mapping[bytes, Score | None]:
        """Those of the keys that the session has: the score, or None for an open candidate."""

    def results(self) -> Iterable[Scored]:
        """The results that count, in the order of finishing."""

    def vectors(self, number: int) -> Vectors:
        """Those of a result, which its score from `find` or `results` may lack."""


def given(cube: Cube, x: Vector) -> Draw:
    point = cube.encode(x)
    key, alias = point_key(x), point_key(cube.decode(point))
    return Draw(x, key, Proposal(point, "given", "given", 0), None if alias == key else alias)


class Deduplicator:
    """Answers a repeated point from the ledger, and makes sure that repeats cannot go on for ever."""

    def __init__(self, cube: Cube, algorithm: Algorithm, ledger: Ledger, seed: int, noisy: bool) -> None:
        self._cube, self._algorithm, self._ledger = cube, algorithm, ledger
        self._seed, self._noisy = seed, noisy
        self.aliased = False  # whether any point has an alias, which costs a second look-up
        self._distinct = 0
        self._repeats = 0  # proposals in a row that were not new
        self._fallback_draws = 0
        self._grid = 0  # every grid point before this one is in the ledger
        self._exhausted = False
        self._followers: list[tuple[bytes, Proposal]] = []  # proposals that repeat an open candidate

    @property
    def exhausted(self) -> bool:
        size = self._cube.size if self._cube.is_regular else None
        return not self._noisy and (self._exhausted or (size is not None and self._distinct >= size))

    def hand_over(self, algorithm: Algorithm) -> None:
        """Serve another algorithm, which waits on none of the open candidates."""
        self._algorithm, self._followers, self._repeats = algorithm, [], 0

    def recount(self, distinct: int, aliased: bool) -> None:
        """Take over a session that has at least so many points."""
        self._distinct, self.aliased = distinct, aliased

    def release(self, draw: Draw) -> None:
        """Learn that an open point will get no score, and may be drawn again."""
        self._distinct, self._grid, self._exhausted = max(self._distinct - 1, 0), 0, False
        self.settle(draw, FAILED)

    def enter(self, draw: Draw, is_new: bool = True) -> None:
        """Count a given point."""
        if is_new:
            self._distinct += 1
        self.aliased |= draw.alias is not None

    def draw(self, count: int, issued: int, budget: int, beside: Sequence[Draw]) -> list[Draw]:
        """Up to `count` new points. `beside` are open points that the ledger does not have yet."""
        draws: list[Draw] = []
        unlisted = {key for draw in beside for key in (draw.key, draw.alias) if key}
        while len(draws) < count and not self.exhausted:
            wanted = count - len(draws)
            proposals = self._algorithm.propose(wanted, (issued + len(draws)) / budget)
            if not proposals:
                break
            xs, points = self._cube.realised(np.array([proposal.point for proposal in proposals]))
            if self._cube.equalities.size:  # the algorithm learns of the points that keep the rules
                proposals = [p._replace(point=point) for p, point in zip(proposals, points, strict=True)]
            keys = [point_key(x) for x in xs]
            known = {} if self._noisy else self._ledger.find(keys, self.aliased)
            for proposal, x, key in zip(proposals, xs, keys, strict=True):
                if self._noisy or not (key in known or key in unlisted):
                    draw: Draw | None = Draw(x, key, proposal)
                else:
                    draw = self._repeated(proposal, key, known.get(key), unlisted)
                if draw:
                    self._repeats = 0
                    self._distinct += 1
                    unlisted.add(draw.key)
                    draws.append(draw)
            if draws and len(proposals) < wanted:  # the rest wait on these
                break
        return draws

    def settle(self, draw: Draw, score: Score) -> None:
        """Answer the proposals that waited on this candidate."""
        if not self._followers:
            return
        for key, proposal in self._followers:
            if key in (draw.key, draw.alias):
                self._algorithm.observe(proposal, score, fresh=False)
        self._followers = [f for f in self._followers if f[0] not in (draw.key, draw.alias)]

    def _repeated(
        self, proposal: Proposal, key: bytes, score: Score | None, unlisted: set[bytes]
    ) -> Draw | None:
        self._repeats += 1
        if self._repeats > self._algorithm.patience and not self.exhausted:
            x = self._unseen(unlisted)
            if x is not None:
                return Draw(x, point_key(x), proposal._replace(point=self._cube.encode(x), move="random"))
            self._exhausted = True
        if score is not None:
            self._algorithm.observe(proposal, score, fresh=False)
        elif self._algorithm.waits:
            self._followers.append((key, proposal))
        else:
            self._algorithm.drop(proposal)
        return None

    def _unseen(self, unlisted: set[bytes]) -> Vector | None:
        for xs in self._blocks():
            keys = [point_key(x) for x in xs]
            known = self._ledger.find(keys, self.aliased)
            for x, key in zip(xs, keys, strict=True):
                if key not in known and key not in unlisted:
                    return np.array(x)
        return None

    def _blocks(self) -> Iterator[Points]:
        """Random points; then, as those fail only in a nearly full space, the grid in order."""
        cube = self._cube
        self._fallback_draws += 1
        rng = np.random.default_rng([self._seed, self._fallback_draws])
        count = _RULED_BLOCK if cube.equalities.size else _BLOCK
        yield cube.realised(cube.sample(rng, count))[0]
        if not cube.is_regular and (cube.size is None or cube.size > _LONGEST_SWEEP):
            for _ in range(_RANDOM_BLOCKS):
                yield cube.realised(rng.uniform(-1, 1, (count, cube.dimension)))[0]
                yield cube.realised(cube.sample(rng, count))[0]
            return
        while cube.size is not None and self._grid < cube.size:
            numbers = range(self._grid, min(self._grid + _BLOCK, cube.size))
            if len(xs := cube.grid_points(numbers)):
                yield xs
            self._grid = numbers.stop

    def state(self) -> State:
        return {
            "aliased": self.aliased,
            "dry": self._exhausted,
            "counts": [self._distinct, self._repeats, self._fallback_draws, self._grid],
            "followers": [[key.hex(), *proposal[1:]] for key, proposal in self._followers],
            "follower_points": np.array([proposal.point for _, proposal in self._followers]),
        }

    def restore(self, state: State) -> None:
        self.aliased, self._exhausted = state["aliased"], state["dry"]
        self._distinct, self._repeats, self._fallback_draws, self._grid = state["counts"]
        self._followers = [
            (bytes.fromhex(key), Proposal(point, kind, move, generation, tuple(note)))
            for (key, kind, move, generation, note), point in zip(
                state["followers"], state["follower_points"], strict=True
            )
        ]
