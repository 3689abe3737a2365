"""One session's search: the budget, the counts, the best and when to stop.

The local `Optimizer` and the server both run on this, which is why a seed gives them the same points.
They keep the candidates themselves, so that this state stays small however long the history grows.
"""

from collections.abc import Sequence

import numpy as np

from oemde_core import algorithms, checks, draws
from oemde_core.algorithms import fronts, least_squares
from oemde_core.algorithms.base import Algorithm, Recipe
from oemde_core.arrays import Matrix, Points, Vector
from oemde_core.checks import InvalidInputError
from oemde_core.draws import Deduplicator, Draw, Ledger
from oemde_core.fits import Fit
from oemde_core.front import Front
from oemde_core.outcomes import FAILED, Score, SetAside
from oemde_core.parameters import warn_if_too_wide
from oemde_core.plans import Plans
from oemde_core.problem import Problem
from oemde_core.records import Recommendation, StopReason
from oemde_core.replay import Replay
from oemde_core.state import State, load_sort_keys, save_sort_keys
from oemde_core.tally import Tally

STATE_VERSION = 2  # of all but the algorithm's part, which has its own
DEFAULT_FAILURE_LIMIT = 50


class Search:
    """Points are numbered from 1 as they enter, whether drawn or added."""

    def __init__(
        self,
        problem: Problem,
        ledger: Ledger,
        max_evaluations: int,
        max_consecutive_failures: int = DEFAULT_FAILURE_LIMIT,
    ) -> None:
        self.tally = Tally(
            checks.whole("max_evaluations", max_evaluations, low=1),
            checks.whole("max_consecutive_failures", max_consecutive_failures, high=2**31 - 1),
        )
        self._ledger = ledger
        self._inherited = 0  # points up to this number entered before the algorithm started
        self._best = FAILED
        self.front = Front(problem.thresholds)
        self._set_up(problem, [problem.start()] if problem.space.has_start else [])

    def _set_up(self, problem: Problem, planned: Sequence[Vector]) -> None:
        if problem.algorithm is None or problem.seed is None:
            raise TypeError("a search needs a resolved problem")
        self.problem, self._cube = problem, problem.cube
        self._recipe = _recipe_of(problem)
        self._algorithm = self._start_algorithm(problem.seed)
        self._deduplicator = Deduplicator(
            self._cube, self._algorithm, self._ledger, problem.seed, problem.noisy
        )
        self._plans = Plans(self._cube, self._ledger, problem.noisy, planned)

    def _start_algorithm(self, seed: int | list[int]) -> Algorithm:
        return self._recipe.start(self._cube, np.random.Generator(np.random.PCG64(seed)))

    def rebuild(self) -> None:
        """Find the best in the results that count, and teach a new algorithm the best and the latest."""
        tally = self.tally
        self._inherited = tally.entered
        self._algorithm = self._start_algorithm([self.problem.seed or 0, self._inherited])
        self._deduplicator.hand_over(self._algorithm)
        self._best, tally.best, tally.excluded = FAILED, None, tally.evaluations + tally.added
        self.front, tally.front = Front(self.problem.thresholds, self.front.joined), 0
        replay = Replay(len(self.problem.space), self.front)
        for result in self._ledger.results():
            tally.excluded -= 1
            self._update_best(result.number, result.score)
            replay.add(result)
        best = self._with_vectors(tally.best, self._best) if tally.best else FAILED
        tally.residuals = best.residuals.size if best.residuals else 0
        for number, x, score in replay.results():
            self._algorithm.adopt(self._cube.encode(x), self._with_vectors(number, score))

    def _with_vectors(self, number: int, score: Score) -> Score:
        if score.failed or not (self.problem.is_fit or self.problem.stretches):
            return score
        return self.problem.with_vectors(score, self._ledger.vectors(number))

    def revise(self, problem: Problem, planned: Sequence[Vector], distinct: int) -> None:
        """Go on with the problem that the ledger has now, which has at least `distinct` of its points."""
        aliased = self._deduplicator.aliased
        self._set_up(problem, [])
        self._deduplicator.recount(distinct, aliased)
        self._plans.add(planned)
        self.rebuild()

    def retry(self, xs: Sequence[Vector]) -> int:
        """Queue points ahead of all others, and make room in the budget. Returns how many were queued."""
        tally, queued = self.tally, self._plans.add(xs, first=True)
        shortfall = tally.issued + len(self._plans) - tally.max_evaluations
        tally.max_evaluations += min(max(shortfall, 0), queued)
        tally.start_afresh()
        return queued

    @property
    def planned(self) -> Points:
        return self._plans.waiting

    @property
    def batch_size(self) -> int:
        return algorithms.MAX_POPULATION if self._algorithm.waits else 1

    @property
    def idle_hint(self) -> str:
        """Advice for an asker that got nothing because there are more workers than members."""
        tally, settings = self.tally, self.problem.settings
        members = settings.get("population", 0)
        if not self._algorithm.waits or tally.issued >= tally.max_evaluations or self.stop_reason:
            return ""
        if tally.issued - tally.evaluations < members or self._deduplicator.exhausted:
            return ""
        cure = 'schedule = "steady"' if "schedule" in settings else "a larger population"
        return (
            f"{self.problem.algorithm} keeps at most {members} workers busy, and each batch waits for its "
            f"slowest result. To use more, start a session with {cure}"
        )

    @property
    def recommended(self) -> Recommendation | None:
        estimate = self._algorithm.estimate() if self.problem.noisy else None
        if estimate is None:
            return None
        point, value, standard_error = estimate
        x = self._cube.decode(point)
        value = value if self.problem.goal != "maximize" else -value
        return Recommendation(x, self.problem.space.params(x), float(value), float(standard_error))

    @property
    def fit(self) -> Fit | None:
        return least_squares.fit_of(self._algorithm, self.problem.space, self._cube)

    def derivatives(self, count: int) -> tuple[Matrix, Vector]:
        """At a fit's best, by `x`: those of its `count` residuals, and of its value. NaN where not known."""
        return least_squares.derivatives_of(self._algorithm, self._cube, count)

    def _has_reached_target(self) -> bool:
        """Under noise one lucky result is not enough: an algorithm that makes an estimate must agree."""
        if not self.problem.reaches_target(self._best):
            return False
        if not self.problem.noisy:
            return True
        estimate = self._algorithm.estimate()
        if (estimate is None or np.isinf(estimate.standard_error)) and self._algorithm.will_estimate:
            return False
        return estimate is None or self.problem.reaches_target(Score(0.0, estimate.value))

    @property
    def stop_reason(self) -> StopReason | None:
        tally = self.tally
        if self._has_reached_target():
            return StopReason.TARGET
        is_idle = tally.evaluations == tally.issued and not self._plans
        if is_idle and self._deduplicator.exhausted:
            return StopReason.EXHAUSTED
        if tally.evaluations >= tally.max_evaluations:
            return StopReason.BUDGET
        if 0 < tally.max_consecutive_failures <= tally.failures_in_a_row:
            return StopReason.FAILURES
        return StopReason.STALLED if is_idle and self._is_stalled else None

    @property
    def _is_stalled(self) -> bool:
        """Then no more is drawn, but an open candidate may still bring a gain."""
        tally, patience = self.tally, self.problem.patience
        return bool(patience and tally.best and tally.evaluations - tally.last_gain >= patience)

    def draw(self, count: int) -> dict[int, Draw]:
        """Up to `count` new candidates by number, which the caller must put in the ledger."""
        tally = self.tally
        count = 0 if self.stop_reason else min(count, tally.max_evaluations - tally.issued)
        drawn = []
        for draw, is_new in self._plans.draw(count):
            self._deduplicator.enter(draw, is_new)
            self._algorithm.expect()
            drawn.append(draw)
        if not self._is_stalled:
            issued = tally.issued + len(drawn)
            drawn += self._deduplicator.draw(count - len(drawn), issued, tally.max_evaluations, drawn)
        first = tally.entered + 1
        tally.issued += len(drawn)
        return dict(enumerate(drawn, first))

    def record(self, number: int, draw: Draw, score: Score | None, failed: bool) -> None:
        """Take the one result of an open candidate. It has no score if a revision has left it unfit."""
        tally = self.tally
        tally.evaluations += 1
        tally.failed += failed
        tally.failures_in_a_row = tally.failures_in_a_row + 1 if failed else 0
        if score is None:
            tally.excluded += 1
            self._deduplicator.release(draw)
            return
        if draw.proposal.kind == "given" or number <= self._inherited:
            self._adopt(number, draw, score)
        else:
            self._algorithm.observe(draw.proposal, score, fresh=True)
        self._deduplicator.settle(draw, score)
        self._update_best(number, score)

    def amend(self, number: int, draw: Draw, score: Score | None, failed: bool, counted: bool) -> None:
        """Take the late result of a candidate recorded as failed, whose failure may not have `counted`."""
        if not counted:
            self.tally.excluded -= 1
        if not failed:
            self.tally.failed -= 1
            self.tally.failures_in_a_row = 0
        if score is None or not failed:
            self._take_late(number, draw, score)

    def withdraw(self, draw: Draw, again: Vector | None) -> None:
        """Take back an open candidate, which the ledger no longer finds, and queue `again` in its place."""
        self.tally.issued -= 1
        self.tally.withdrawn += 1
        self._deduplicator.release(draw)
        self._plans.add([] if again is None else [again], first=True)

    def take_withdrawn(self, number: int, draw: Draw, score: Score | None) -> None:
        """Take a result for a withdrawn candidate. Its budget may be spent by now, so it counts as added."""
        self.tally.withdrawn -= 1
        self.tally.added += 1
        self._take_late(number, draw, score)

    def _take_late(self, number: int, draw: Draw, score: Score | None) -> None:
        if score is None:
            self.tally.excluded += 1
        else:
            self._adopt(number, draw, score)
            self._update_best(number, score)

    def _adopt(self, number: int, draw: Draw, score: Score) -> None:
        # An earlier algorithm's point may lie in another cube.
        point = self._cube.encode(draw.x) if number <= self._inherited else draw.proposal.point
        self._algorithm.adopt(point, score)

    def add(self, points: Sequence[tuple[Vector, Score | None]]) -> tuple[dict[int, tuple[int, Draw]], int]:
        """Warm start. A point with a score is known; one without is planned, to be drawn first.

        Returns the number and draw of each known point that is new, by its position, for the caller
        to put in the ledger; and how many points were planned. The rest were there already.
        """
        plans = [self._to_try(x) for x, score in points if score is None]
        for x in plans[:1]:
            warn_if_too_wide(self.problem.space.parameters, x.tolist())
        known = [(position, x, score) for position, (x, score) in enumerate(points) if score is not None]
        entered: dict[int, tuple[int, Draw]] = {}
        given = [draws.given(self._cube, x) for _, x, _ in known]
        held = (
            {} if self.problem.noisy or not given else dict(self._ledger.find([d.key for d in given], False))
        )
        for (position, _, score), draw in zip(known, given, strict=True):
            # A value was paid for, so it is kept even if its point is open here, or has failed.
            if draw.key not in held:
                self._deduplicator.enter(draw)
            elif not _is_news(score, held[draw.key] or FAILED):
                continue
            if not self.problem.noisy:
                held[draw.key] = score
            self.tally.added += 1
            number = self.tally.entered
            self._algorithm.adopt(draw.proposal.point, score)
            self._update_best(number, score)
            entered[position] = number, draw

        return entered, self._plans.add(plans, taken=[draw.key for _, draw in entered.values()])

    def _to_try(self, x: Vector) -> Vector:
        """A point that is yet to be simulated is recorded as the simulator will see it."""
        rounded = self.problem.space.rounded(x)
        with checks.within("with its values rounded"):
            return x if (rounded == x).all() else self.problem.point(rounded)

    def _update_best(self, number: int, score: Score) -> None:
        if score.residuals and not self.tally.residuals:
            self.tally.residuals = score.residuals.size
        gains = score.key < self._best.key
        if score.objectives:
            gains = self.front.add(number, score) or (gains and not self.tally.front)
            self.tally.front = len(self.front)
        if gains:
            self.tally.last_gain = self.tally.evaluations
        # A tie goes to the earlier point, so that the best does not depend on the order of results.
        if (score.key, number) < (self._best.key, self.tally.best or 0):
            self._best, self.tally.best = score, number

    def is_answer(self, number: int) -> bool:
        """Whether a result is the best, or on the front."""
        return number == self.tally.best or number in self.front

    def state(self) -> State:
        """It shares arrays with the search: write it out before the next change."""
        return {
            "version": STATE_VERSION,
            "tally": dict(vars(self.tally)),
            "best": save_sort_keys([self._best]),
            **self._plans.state(),
            **self.front.state(),
            "drawer": self._deduplicator.state(),
            "algorithm": self._algorithm.state(),
            "algorithm_version": algorithms.state_version(self._recipe),
            "inherited": self._inherited,
        }

    @classmethod
    def restored(cls, problem: Problem, ledger: Ledger, state: State) -> "Search":
        check_version(problem, state)
        search = cls(problem, ledger, state["tally"]["max_evaluations"])
        search.tally = Tally(**state["tally"])
        (search._best,) = load_sort_keys(state["best"])
        search._plans.restore(state)
        search.front.restore(state)
        search._deduplicator.restore(state["drawer"])
        search._inherited = state.get("inherited", 0)
        if state.get("algorithm_version", 1) == algorithms.state_version(search._recipe):
            search._algorithm.restore(state["algorithm"])
        else:
            search.rebuild()
        return search


def _is_news(score: Score, held: Score) -> bool:
    """Whether to keep a known result for a point. Importing a file again must not undo a discard."""
    return held.failed and not score.failed and not (isinstance(held, SetAside) and held.has(score))


def _recipe_of(problem: Problem) -> Recipe:
    recipe = algorithms.configure(problem.algorithm or "", problem.settings, problem.noisy, problem.is_fit)
    return fronts.for_objectives(recipe, problem.thresholds) if problem.objectives else recipe


def check_version(problem: Problem, state: State) -> None:
    known = algorithms.state_version(_recipe_of(problem))
    if state["version"] > STATE_VERSION or state.get("algorithm_version", 1) > known:
        raise InvalidInputError("this state was saved by a newer release of oemde; upgrade to open it")
