"""The part of the cube that the rules leave."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from oemde_core import checks
from oemde_core.arrays import Mask, Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.cube import Cube
from oemde_core.rules.projection import Effort
from oemde_core.rules.repair import Repair
from oemde_core.rules.rules import Rules

_ANCHORS = 24  # points that are repaired to find anchors, and as many again may be found at random
_RANDOM_NUMBERS = 100_000  # that go into the random points among which anchors are sought
_TRIES = 16  # random points for each one of a sample, before it is made from the anchors
_EFFORT = 3000  # for one point, and a tenth more for each variable
_DIFFERENCE = 1e-6  # in the cube: the step of a finite difference
_WALK = 10  # steps from an anchor towards a point
_STEPS = 200  # that are tested for each of those
_SEARCH_EFFORT = 4  # times that, for all anchors together, while none has been found
_MOST_EFFORT = 70_000  # but no more than this, which takes some seconds: a server does it for any caller
_NAMING_EFFORT = 50_000  # for all the searches that find which rule is one too many


class RuledCube(Cube):
    """Anchors are points that keep the rules, spread over the region. They depend on the problem alone.

    A point that cannot be repaired where it is moves towards the nearest anchor, so every repair ends.
    """

    def __init__(self, rules: Rules, sort_choices: bool = False) -> None:
        super().__init__(rules.space.parameters, rules.space.conditions, sort_choices)
        self._rules, self._variables = rules, rules.variables
        self._effort = _EFFORT * (1 + len(self._variables) / 10)
        self._search_effort = min(_SEARCH_EFFORT * self._effort, _MOST_EFFORT)
        deciding = rules.space.conditions.deciding if rules.space.conditions else set()
        self._ruled = sorted({*self._variables.indices, *deciding})  # with those that decide what applies
        decides = np.isin(self.free_indices, list(deciding))
        self._branching = self.categorical | (decides & (self.levels > 0))
        self.is_regular = False
        self.equalities = np.array([requirement.is_equality for requirement in rules.requirements])

    def excess(self, points: Points) -> Points:
        excess = self._rules.excess(self.decode(points.reshape(-1, self.dimension)))
        return excess.reshape(*points.shape[:-1], len(self.equalities))

    def linearised(self, point: Vector) -> tuple[Vector, Points]:
        point = self.snap(point)
        (axes,) = np.nonzero(np.isin(self.free_indices, self._variables.indices) & ~self.categorical)
        gaps = np.maximum(self.spacing(point), _DIFFERENCE)[axes]  # on a grid, to the next value
        probes = np.tile(point, (len(axes) + 1, 1))  # the last stays where it is
        probes[range(len(axes)), axes] -= np.copysign(gaps, point[axes])
        probes = self.snap(probes)
        excess, applies = self.excess(probes), self.applies(probes)
        with np.errstate(all="ignore"):
            slopes = (excess[:-1] - excess[-1]) / (probes[:-1] - point)[range(len(axes)), axes, None]
        is_smooth = np.isfinite(slopes) & (applies[:-1] == applies[-1]).all(axis=1, keepdims=True)
        normals = np.zeros((self.dimension, len(self.equalities)))
        normals[axes] = np.where(is_smooth, slopes, 0.0)
        normals = np.hstack([normals, -normals[:, self.equalities]])
        at = np.where(self.equalities, 0.0, np.minimum(excess[-1], 0.0))
        at, lengths = np.append(at, at[self.equalities]), np.linalg.norm(normals, axis=0)
        return at[lengths > 0] / lengths[lengths > 0], normals[:, lengths > 0] / lengths[lengths > 0]

    def allows_x(self, x: Points) -> Mask:
        return self._rules.allow(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])

    def realised(self, points: Points) -> tuple[Points, Points]:
        flat = points.reshape(-1, self.dimension).copy()
        xs = self._settled(self.decode(flat))
        for row in np.flatnonzero(~self._rules.allow(xs, clearly=True)):
            xs[row] = self._repaired(xs[row])
            flat[row] = np.where(self.applies_x(xs[row]), self.encode(xs[row]), flat[row])
        return xs.reshape(*points.shape[:-1], xs.shape[1]), flat.reshape(points.shape)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        """Uniform where the region is large. Elsewhere each coordinate is a blend of the anchors'.

        Choices are drawn once, so that one whose rules are tight gets its share of the points.
        """
        tries = super().sample(rng, count * _TRIES).reshape(count, _TRIES, self.dimension)
        tries = np.where(self._branching, tries[:, :1], tries)
        points = tries[range(count), self.allows(tries).argmax(axis=1)]
        anchors, ruled = self.encode(self._anchors), np.isin(self.free_indices, self._variables.indices)
        drawn = np.take_along_axis(anchors, rng.integers(len(anchors), size=points.shape), axis=0)
        weights = rng.random(points.shape)
        ruled &= ~self._branching
        blends = weights * drawn + (1 - weights) * anchors.mean(axis=0)
        return self.repair(np.where(ruled & ~self.allows(points)[:, None], blends, points))

    def planned(self, x: Vector) -> Vector:
        x = super().planned(x)
        return x if self.allows_x(x) else self._repaired(x)  # rounding can cross a rule

    def start(self) -> Vector:
        """The parameters' starts, with the missing ones as near to their centres as the rules allow."""
        space = self._rules.space
        x = space.start()
        if self.allows_x(x):
            return x
        self._check_room()
        is_given = np.array([parameter.start is not None for parameter in space.parameters])
        effort = Effort(self._search_effort)
        for other in (x, *self._anchors):
            tried = self.without_idle(np.where(is_given, x, other))
            found = Repair(self._rules, effort, is_given[self._variables.indices]).nearest(tried)
            if found is not None:
                return found
        if not space.has_start:
            return self._repaired(x)
        with checks.within("the parameters' start"):
            self._rules.check(space.start(rounded=False))
        return self._repaired(x)

    def _check_room(self) -> None:
        """Refuse rules that leave no point, by the first one that is too many."""
        if len(self._anchors):
            return
        space, texts = self._rules.space, self._rules.texts
        share = min(self._search_effort, _NAMING_EFFORT / (len(texts).bit_length() + 1))

        def leave_nothing(some: list[str]) -> bool:
            return not len(RuledCube(Rules(space, some))._find_anchors(1, Effort(share)))

        last = bisect_left(range(len(texts) - 1), True, key=lambda n: leave_nothing([*texts[: n + 1]]))
        message = f"parameter_constraints: no point within the bounds keeps {checks.shown(texts[last])}"
        if last and not leave_nothing([texts[last]]):
            listed = ", ".join(map(checks.shown, texts[:last])) if last <= 5 else f"the {last} before it"
            message += f" together with {listed}"
        raise InvalidInputError(f"{message}. If you know of one, give it as the parameters' start")

    @cached_property
    def _anchors(self) -> Points:
        return self._find_anchors(_ANCHORS, Effort(self._search_effort))

    def _find_anchors(self, wanted: int, spare: Effort) -> Points:
        """`spare` is what the repairs that fail may cost together."""
        rng, space = np.random.default_rng(0), self._rules.space
        count = max(_RANDOM_NUMBERS // (len(self.lower) + len(self._variables) ** 2 // 10), _ANCHORS)
        points = super().sample(rng, min(count, 4096))
        xs = self._settled(space.cube.decode(points))
        anchors = list(xs[self._rules.allow(xs, clearly=True)][:wanted])
        # Corners of the box lead to those of the region, however small it is.
        points = points[:_ANCHORS]
        points[0], points[1], points[2::2] = -1.0, 1.0, np.sign(points[2::2])
        for x in (space.start(), *self._settled(space.cube.decode(points))):
            if len(anchors) >= 2 * wanted - 1 or spare.left <= 0:
                break
            allowed = min(self._effort, spare.left)
            effort = Effort(allowed)
            found = Repair(self._rules, effort).nearest(x)
            if found is None:
                spare.spend(allowed - effort.left)
            else:
                anchors.append(found)
        return np.reshape(anchors, (-1, len(self.lower)))

    def _settled(self, xs: Points) -> Points:
        with np.errstate(all="ignore"):
            return self._variables.write(self._variables.settled(self._variables.read(xs)[0]), xs)

    def _repaired(self, x: Vector) -> Vector:
        found = Repair(self._rules, Effort(self._effort)).nearest(x, quickly=True)
        if found is not None:
            return found
        way = self._way(x, self._walked(self._nearest_anchor(x), x))
        allowed = self._rules.allow(way)
        repair = Repair(self._rules, Effort(self._effort))
        for row in range(len(way) - 4, len(way) - 1) if self._variables.continuous.any() else ():
            if not allowed[: row + 1].any() and (found := repair.nearest(way[row], quickly=True)) is not None:
                return found
        return np.array(way[allowed.argmax()])

    def _nearest_anchor(self, x: Vector) -> Vector:
        """With the values of x in the parameters that no rule depends on."""
        ends = np.tile(x, (len(self._anchors), 1))
        ends[:, self._ruled] = self._anchors[:, self._ruled]
        here, there = self.encode(x), self.encode(ends)
        distances = np.where(self.categorical, here != there, (here - there) ** 2).sum(axis=1)
        return self.without_idle(ends[distances.argmin()])

    def _walked(self, start: Vector, goal: Vector) -> Vector:
        """As near to the goal as steps from one anchor to another lead, without breaking a rule.

        Such a step keeps every linear equality and every grid, which rounding a projection seldom does.
        """
        variables = self._variables
        anchors, wanted = variables.read(self._anchors)[0], variables.read(goal[None])[0]
        steps = (anchors[:, None] - anchors).reshape(-1, len(variables))
        for _ in range(_WALK):
            values = variables.read(start[None])[0]
            with np.errstate(all="ignore"):
                tried = np.vstack([values, values + steps])
                distances = np.nansum(((tried - wanted) / variables.radius) ** 2, axis=1)
                inside = (np.clip(tried, variables.low, variables.high) == tried).all(axis=1)
                (nearer,) = np.nonzero(inside & (distances < distances[0] - 1e-9))
                tried = variables.settled(tried[nearer[distances[nearer].argsort(kind="stable")[:_STEPS]]])
            xs = variables.write(tried, np.tile(start, (len(tried), 1)))
            if not len(xs) or not (allowed := self._rules.allow(xs, clearly=True)).any():
                break
            start = xs[allowed.argmax()]
        return start

    def _way(self, x: Vector, end: Vector) -> Points:
        """Points ever further from x, of which the last is `end`."""
        here, there = self.encode(x), self.encode(end)
        shares = np.append(0.5 ** np.arange(20, 0, -1), 0.75)[:, None]
        shares = np.where(self.categorical, shares >= 0.5, shares)
        way = np.tile(x, (len(shares), 1))
        way[:, self._ruled] = self.decode(here + shares * (there - here))[:, self._ruled]
        return np.vstack([self._settled(self.without_idle(way)), end])
