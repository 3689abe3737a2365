"""Random calls on two services that share a database, each answer held to a small model of the protocol."""

from dataclasses import dataclass, replace

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
)

from oemde.errors import SessionStateError
from oemde_core import InvalidInputError
from oemde_core.problem import Problem
from oemde_core.space import Space
from oemde_server.records import Ask, Given, Report, Told
from oemde_server.service import Service
from oemde_server.store import Store

NAME = "study"
FAILURE_LIMIT = 4
FAILED, ABANDONED, WITHDRAWN = "failed", "abandoned", "withdrawn"
SIDES = st.integers(0, 1)
PICKS = st.integers(0, 11)
TERMS = st.sampled_from([10, 30])
RESULTS = st.sampled_from([3.0, 1.0, 2.0, -1.0, 0.5, FAILED])  # few, so that they tie and repeat


@dataclass
class Point:
    x: tuple
    attempt: int = 0  # stays 0 for a known result
    expiries: int = 0
    deadline: float | None = None
    term: float = 0
    result: float | str | None = None
    mark: str = ""
    terms: int = 0  # how often the list of parameters had changed when it was drawn


def report(result):
    return Report(failure="no licence") if result == FAILED else Report(result)


class Machine(RuleBasedStateMachine):
    def __init__(self, database, algorithm):
        super().__init__()
        self.database, self.algorithm = database, algorithm
        self.now = 1000.0
        self.stores = [Store(database), Store(database)]
        self.services = [Service(store, lambda: self.now) for store in self.stores]
        self.points = {}  # by id, oldest first
        self.leases = []  # every (id, attempt) that was ever granted
        self.asks = []  # each with the leases that it got
        self.warm_starts = {}
        self.queued = set()  # the points that a user asked for, and that were not handed out since
        self.lowest, self.pinned, self.terms = -5, (), 0  # of the first parameter; a third one's value
        self.paused, self.failures_in_a_row = False, 0

    def teardown(self):
        for store in self.stores:
            store.close()

    @property
    def issued(self):
        return [point for point in self.points.values() if point.attempt and point.mark != WITHDRAWN]

    @property
    def open(self):
        return {key: point for key, point in self.points.items() if point.result is None and not point.mark}

    @property
    def stop_reason(self):
        if len(self.issued) - len(self.open) >= self.budget:
            return "budget"
        return "failures" if self.failures_in_a_row >= FAILURE_LIMIT else None

    @property
    def state(self):
        return "finished" if self.stop_reason else "paused" if self.paused else "running"

    def is_live(self, point):
        return point.deadline is not None and point.deadline > self.now

    def fits(self, point):
        return point.x[0] >= self.lowest

    def is_outdated(self, point):
        return not self.fits(point) or point.terms < self.terms or point.mark == WITHDRAWN

    def counts(self, point):
        return self.fits(point) and not point.mark

    def twins(self, x):
        return [p for p in self.points.values() if p.x == x and p.mark != WITHDRAWN]

    def is_taken(self, x):
        """Whether it is open or has a value, so that nobody may have it evaluated again."""
        return any(not p.mark and p.result not in (FAILED, ABANDONED) for p in self.twins(x))

    def problem(self):
        third = {"c": self.pinned * 2} if self.pinned else {}
        space = Space({"a": (self.lowest, 5), "b": (-5, 5), **third})
        return Problem(space, "minimize" if self.sign > 0 else "maximize", algorithm=self.algorithm, seed=1)

    def holds(self, key, attempt):
        return self.points[key].deadline is not None and self.points[key].attempt == attempt

    def finish(self, point, result):
        point.result, point.deadline, point.mark = result, None, ""
        self.failures_in_a_row = self.failures_in_a_row + 1 if result in (FAILED, ABANDONED) else 0

    def lease(self, pick):
        return self.leases[-1 - pick % len(self.leases)]

    @initialize(budget=st.sampled_from([40, 9, 3]), sign=st.sampled_from([1, -1]))
    def create(self, budget, sign):
        self.budget, self.sign = budget, sign
        created = [s.create(NAME, self.problem(), budget, FAILURE_LIMIT)[1] for s in self.services]
        assert created == [True, False]

    @rule(side=SIDES, count=st.integers(1, 4), term=TERMS)
    def ask(self, side, count, term):
        self.ask_anew(side, Ask(count, f"ask-{len(self.asks)}", lease_seconds=term))

    def tag(self, side):
        return self.services[side].status(NAME).tag

    def send(self, side, ask):
        """As a worker that knows today's problem."""
        return self.services[side].ask(NAME, replace(ask, tag=self.tag(side)))

    def ask_anew(self, side, ask):
        count, term = ask.count, ask.lease_seconds
        answer = self.send(side, ask)
        for point in self.open.values() if self.state == "running" else ():
            if self.is_outdated(point) and not self.is_live(point):
                point.mark, point.deadline = WITHDRAWN, None
                self.queued.add(point.x)
            elif point.deadline is not None and not self.is_live(point) and point.expiries == 2:
                self.finish(point, ABANDONED)
        assert (answer.state, answer.stop_reason) == (self.state, self.stop_reason)
        if self.state != "running":
            assert not answer.candidates
            return
        free = [key for key, point in self.open.items() if not self.is_live(point)][:count]
        assert [c.id for c in answer.candidates if c.id in self.points] == free
        assert len(answer.candidates) <= count
        assert answer.candidates or self.open, "it waits, with nothing to wait for"
        for candidate in answer.candidates:
            x = tuple(candidate.x[:2])
            if candidate.id not in self.points:
                assert not self.is_taken(x)
                assert x in self.queued or not self.twins(x)
                self.queued.discard(x)
            point = self.points.setdefault(candidate.id, Point(x, terms=self.terms))
            assert not self.is_outdated(point)
            point.attempt += 1
            point.expiries += point.deadline is not None
            point.deadline, point.term = self.now + term, term
            assert (tuple(candidate.x), candidate.attempt) == (point.x + self.pinned, point.attempt)
        if leases := [(c.id, c.attempt) for c in answer.candidates]:
            self.leases += leases
            self.asks.append((ask, leases))

    @precondition(lambda self: self.asks)
    @rule(side=SIDES, pick=PICKS)
    def ask_again(self, side, pick):
        ask, _ = self.asks[-1 - pick % len(self.asks)]
        granted = [lease for earlier, leases in self.asks if earlier == ask for lease in leases]
        leases = [(key, attempt) for key, attempt in granted if self.points[key].attempt == attempt]
        leases = [(key, attempt) for key, attempt in leases if not self.is_outdated(self.points[key])]
        if not leases:
            self.ask_anew(side, ask)
            return
        assert [(c.id, c.attempt) for c in self.send(side, ask).candidates] == leases
        for key, attempt in leases:
            if self.holds(key, attempt):
                self.points[key].deadline = self.now + ask.lease_seconds
                self.points[key].term = ask.lease_seconds

    @precondition(lambda self: self.leases)
    @rule(side=SIDES, results=st.lists(st.tuples(PICKS, RESULTS), min_size=1, max_size=4))
    def tell(self, side, results):
        results = [(self.lease(pick)[0], result) for pick, result in results]
        receipts, _ = self.services[side].tell(NAME, [Told(key, report(r)) for key, r in results])
        for (key, result), receipt in zip(results, receipts, strict=True):
            point = self.points[key]
            if point.result not in (None, ABANDONED):
                assert receipt == ("duplicate" if result == point.result else "superseded")
                continue
            assert receipt == "accepted"
            if point.mark == WITHDRAWN:
                point.result, point.attempt, point.mark = result, 0, ""  # it counts as added
            elif (point.result, result) == (ABANDONED, FAILED):
                point.result, point.mark = FAILED, ""  # it is in the run of failures already
            else:
                self.finish(point, result)

    @rule(side=SIDES, results=st.lists(RESULTS, min_size=2, max_size=4))
    def work(self, side, results):
        """Plain progress, without which few runs would get past the first population."""
        for result in results:
            self.ask(side, 1, 10)
            if self.leases:
                self.tell(1 - side, [(0, result)])

    @precondition(lambda self: self.leases)
    @rule(side=SIDES, pick=PICKS)
    def tell_with_a_bad_result(self, side, pick):
        key, _ = self.lease(pick)
        with pytest.raises(InvalidInputError, match=r"results\[1\]"):
            self.services[side].tell(NAME, [Told(key, Report(-9.0)), Told(key, Report(1.0, {"": 1.0}))])

    @precondition(lambda self: self.leases)
    @rule(side=SIDES, pick=PICKS)
    def give_back(self, side, pick):
        key, attempt = self.lease(pick)
        (receipt,), _ = self.services[side].tell(NAME, [Told(key, Report(), attempt)])
        point = self.points[key]
        if point.result is not None or attempt != point.attempt:
            assert receipt == "superseded"
        else:
            assert receipt == ("duplicate" if point.deadline is None else "accepted")
            point.deadline = None

    @precondition(lambda self: self.leases)
    @rule(side=SIDES, pick=PICKS, term=st.just(0) | TERMS)
    def renew(self, side, pick, term=0):
        key, attempt = self.lease(pick)
        answer, point = self.services[side].renew(NAME, [(key, attempt)], term), self.points[key]
        if key not in self.open or self.stop_reason:
            assert answer == ([key], [])
        elif self.holds(key, attempt):
            assert answer == ([], [])
            point.term = term or point.term
            point.deadline = self.now + point.term
        else:
            assert answer == ([], [key])

    @rule(seconds=st.sampled_from([9, 1, 10, 31]))
    def wait(self, seconds):
        self.now += seconds

    @rule(side=SIDES, times=st.integers(2, 4), wakes=st.sampled_from(["renew", "give_back", "ask_again"]))
    def lose_workers(self, side, times, wakes):
        """Leases run out one after another, and then the first of their workers wakes."""
        leases, asks = len(self.leases), len(self.asks)
        for _ in range(times):
            self.wait(10)
            self.ask(side, 2, 10)
        if len(self.leases) > leases:
            self.wait(1)
            pick = len(self.asks) - asks if wakes == "ask_again" else len(self.leases) - leases
            getattr(self, wakes)(side, pick - 1)

    @rule(side=SIDES, request=st.integers(0, 5), pick=PICKS, result=st.none() | RESULTS)
    def warm_start(self, side, request, pick, result):
        """With a new point or one that the session has, to try first or with its result."""
        known = [point.x for point in self.points.values() if self.fits(point)]
        x = known[pick] if pick < min(len(known), 3) else (pick / 7 + 0.01, 0.3)
        if result is None:
            is_repeat = self.is_taken(x)
        else:  # a first value is always kept
            is_repeat = any(
                result == FAILED or (isinstance(p.result, float) and not p.mark) for p in self.twins(x)
            )
            if all(p.result is not None for p in self.twins(x)):  # unless it is one that was set aside
                is_repeat |= any(p.mark and p.result == result for p in self.twins(x))
        counts = self.services[side].add(
            NAME, [Given([*x, *self.pinned], report(result))], f"add-{request}", self.tag(side)
        )
        if request in self.warm_starts:
            assert counts == self.warm_starts[request]
        elif is_repeat:
            assert counts == [0, 0, 1]
        elif result is None:
            assert counts == [0, 1, 0] or (counts == [0, 0, 1] and x in self.queued)
            self.queued.add(x)
        else:
            assert counts == [1, 0, 0]
            *_, (_, newest) = self.services[side].evaluations(NAME)
            assert newest.id not in self.points
            self.points[newest.id] = Point(x, result=result)
        self.warm_starts[request] = counts

    @rule(side=SIDES, room=st.sampled_from([20, 2, 0, -1]))
    def change_budget(self, side, room):
        budget = max(len(self.issued) + room, 1)
        if budget < len(self.issued):
            with pytest.raises(SessionStateError):
                self.services[side].update(NAME, not self.paused, budget)
        else:
            self.services[side].update(NAME, max_evaluations=budget)
            self.budget = budget

    @rule(side=SIDES, paused=st.sampled_from([False, False, True]))
    def pause_or_resume(self, side, paused):
        self.services[side].update(NAME, paused)
        self.paused = paused
        self.failures_in_a_row *= paused

    @rule(side=SIDES)
    def restart(self, side):
        self.stores[side].close()
        self.stores[side] = Store(self.database)
        self.services[side] = service = Service(self.stores[side], lambda: self.now)
        service.refresh_leases()
        states = {e.id: e.state for _, e in service.evaluations(NAME, unfinished=True)}
        for key, point in self.open.items():
            # A lease that ran out may get a fresh term too: the server cannot know how long it was away.
            if self.is_live(point) or (point.deadline is not None and states[key] == "running"):
                point.deadline = self.now + point.term

    @invariant()
    def the_store_holds_what_the_model_does(self):
        service = self.services[len(self.leases) % 2]
        stored = [e for flag in (False, True) for _, e in service.evaluations(NAME, unfinished=flag)]
        kept = {key: point for key, point in self.points.items() if point.mark != WITHDRAWN}
        assert sorted(evaluation.id for evaluation in stored) == sorted(kept)
        for evaluation in stored:
            point = self.points[evaluation.id]
            failure = evaluation.failure and (ABANDONED if "ran out" in evaluation.failure else FAILED)
            found = tuple(evaluation.x), evaluation.attempt, failure or evaluation.value
            assert found == (point.x + self.pinned, point.attempt, point.result)
            assert evaluation.excluded.partition(":")[0] == (
                point.mark or ("" if self.fits(point) else "unfit")
            )
            assert (evaluation.state == "running") == self.is_live(point)

        status, issued = service.status(NAME), self.issued
        assert (status.state, status.stop_reason) == (self.state, self.stop_reason)
        assert len(issued) <= status.max_evaluations == self.budget
        assert status.evaluations == len(issued) - len(self.open)
        assert status.failed == sum(point.result in (FAILED, ABANDONED) for point in issued)
        assert status.running == sum(map(self.is_live, issued))
        assert status.added == len(kept) - len(issued)
        assert status.excluded == sum(p.result is not None and not self.counts(p) for p in kept.values())
        counted = {key: point for key, point in kept.items() if self.counts(point)}
        values = {key: self.sign * p.result for key, p in counted.items() if isinstance(p.result, float)}
        assert (status.best and status.best.id) == min(values, key=values.get, default=None)
