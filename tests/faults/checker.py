"""Holds a history, and what the store has after it, to the guarantees. It uses none of the server's logic.

A call with no answer may have taken effect or not, so every rule allows both.
"""

import math
import operator
from collections import Counter, defaultdict
from itertools import combinations
from typing import NamedTuple

from oemde.v1 import optimizer_pb2 as pb
from oemde_core.status import Status
from tests.faults.facts import Result, by_session

LONGEST_WAIT_SECONDS = 60


class Stored(NamedTuple):
    status: Status
    finished: list
    unfinished: list
    front: list


def read_store(client):
    sessions = [(status, client.session(status.name)) for status in client.sessions()]
    return {s.name: Stored(s, h.evaluations(), h.evaluations(unfinished=True), h.front) for s, h in sessions}


def nothing_acknowledged_is_lost(facts, stored):
    entries = {e.id: e for e in stored.finished + stored.unfinished}
    results = {e.id: Result.stored(e) for e in stored.finished}
    for (key, attempt), lease in facts.leases.items():
        if key not in entries or tuple(entries[key].x) != lease.x or entries[key].attempt < attempt:
            yield f"lease {attempt} of {key} was granted, and the store does not know it"
    for told in facts.acknowledged:
        if results.get(told.key) != told.result:
            yield f"{told.key} was acknowledged as {told.result}, and is stored as {results.get(told.key)}"
    sent = defaultdict(set)
    for told in facts.told:
        sent[told.key].add(told.result)
    for told in facts.told:
        other_came_first = results.get(told.key) in sent[told.key] - {told.result}
        if told.receipt in (pb.RECEIPT_UNKNOWN, pb.RECEIPT_SUPERSEDED) and not other_came_first:
            yield f"the result for {told.key} was turned down, though no other came first"
    for e in stored.finished:
        expected = {facts.offered.get(tuple(e.x))} if e.added else sent[e.id]
        abandoned = e.attempt >= 3 and "ran out" in (e.failure or "")
        if results[e.id] not in expected and not abandoned:
            yield f"{e.id} is stored as {results[e.id]}, which nobody sent"
    for x in facts.added - {tuple(e.x) for e in stored.finished}:
        yield f"the warm start at {x} was acknowledged, and is not stored"
    for start, status in facts.reads:
        known = len({told.key for told in facts.acknowledged if told.call.end < start})
        if status.tag != stored.status.tag or status.evaluations < known:
            yield f"a status showed {status.evaluations} evaluations after {known} were acknowledged"


def nothing_counts_twice(facts, stored):
    status, finished = stored.status, stored.finished
    accepted = Counter(told.key for told in facts.told if told.receipt == pb.RECEIPT_ACCEPTED)
    yield from (f"{key} was accepted {count} times" for key, count in accepted.items() if count > 1)
    points = Counter(tuple(e.x) for e in finished)
    yield from (f"{x} is in the history {count} times" for x, count in points.items() if count > 1)
    for request, answers in facts.add_counts.items():
        if len(answers) > 1:
            yield f"request {request} had {len(answers)} different answers"
    attempts = {e.id: e.attempt for e in finished + stored.unfinished}
    for request, grants in facts.grants.items():
        for earlier, later in combinations(grants, 2):
            # Its answer may change only by leaving out leases that moved on, and grow only when all have.
            kept = {lease: x for lease, x in earlier.points.items() if attempts.get(lease[0]) == lease[1]}
            grew = later.points.keys() - earlier.points.keys()
            if not kept.items() <= later.points.items() or (grew and kept):
                yield f"request {request} had two different answers"
    for (key, _), lease in facts.leases.items():
        if any(told.key == key and told.call.end < lease.asked for told in facts.acknowledged):
            yield f"{key} was handed out again after its result"
    paid = [e for e in finished if not e.added]
    listed = len(paid), sum(e.value is None for e in paid), len(finished) - len(paid)
    if (counts := (status.evaluations, status.failed, status.added)) != listed:
        yield f"evaluations, failed and added are counted as {counts}, and listed as {listed}"


def the_budget_is_exact(facts, stored):
    budget = stored.status.max_evaluations
    if (granted := len({key for key, _ in facts.leases})) > budget:
        yield f"{granted} candidates were handed out, on a budget of {budget}"
    for _, status in facts.reads:
        ended_early = status.state == pb.SESSION_STATE_FINISHED and status.evaluations < budget
        if ended_early or status.evaluations + status.running > budget or status.max_evaluations != budget:
            yield f"a status showed {status.evaluations} finished and {status.running} leased, of {budget}"
    spent = sum(not e.added for e in stored.finished)
    if (stored.status.stop_reason, spent, len(stored.unfinished)) != ("budget", budget, 0):
        yield f"it ended with {spent} finished and {len(stored.unfinished)} open, on a budget of {budget}"


def no_candidate_has_two_live_leases(facts, stored):
    attempts = defaultdict(list)
    for (key, attempt), lease in sorted(facts.leases.items()):
        attempts[key].append((attempt, lease))
        if len(lease.requests) > 1:
            yield f"lease {attempt} of {key} went to {len(lease.requests)} asks"
    for key, leases in attempts.items():
        for (attempt, earlier), (_, later) in combinations(leases, 2):
            given_back = min(facts.given_back.get((key, which), math.inf) for which in (attempt, 0))
            # The soonest that the one can have ended, against the latest that the other can have begun.
            overlap = min(max(earlier.asked, earlier.renewed) + earlier.term, given_back) - later.answered
            if overlap > 0:
                yield f"{key} was leased again while lease {attempt} had {overlap:.3f} s to run"


def no_ask_gets_a_lease_that_moved_on(facts, stored):
    for request, grants in facts.grants.items():
        for grant in grants:
            for key, attempt in grant.points:
                successor = facts.leases.get((key, attempt + 1))
                if successor and successor.answered < grant.call.start:
                    yield f"request {request} got lease {attempt} of {key}, after another worker got the next"


def no_worker_waits_over_a_minute(facts, stored):
    for call, seconds in facts.waits:
        if seconds > LONGEST_WAIT_SECONDS:
            yield f"{call.worker} waited {seconds:.0f} s from its {call.method}"


def the_best_is_the_best(facts, stored):
    problem, best = stored.status.problem, stored.status.best

    def rank(value, metrics):
        if value is None:
            return math.inf, math.inf
        violation = sum(max(dict(metrics)[name] - c.max, 0) for name, c in problem.constraints.items())
        return violation, value if problem.goal == "minimize" else -value

    ranks = {e.id: rank(e.value, e.metrics) for e in stored.finished}
    if best is None or ranks.get(best.id) != min(ranks.values()):
        yield f"the best is {best and best.id}, and should be {min(ranks, key=ranks.get, default=None)}"
    for start, status in facts.reads:
        shown = rank(status.best.value if status.HasField("best") else None, status.best.metrics)
        if status.HasField("best") and ranks.get(status.best.candidate.id) != shown:
            yield f"a status showed a best, {status.best.candidate.id}, that is not in the history"
        for told in facts.acknowledged:
            if told.call.end < start and rank(told.result.value, told.result.metrics) < shown:
                yield f"a status showed a best that is worse than {told.key}, acknowledged before"
                break


def the_front_follows_from_the_history(facts, stored):
    problem = stored.status.problem
    if not problem.objectives:
        return

    def point(value, metrics):
        """None if it is not feasible."""
        metrics = dict(metrics)
        if value is None or any(metrics[name] > c.max for name, c in problem.constraints.items()):
            return None
        return [metrics[name] * (1 if o.goal == "minimize" else -1) for name, o in problem.objectives.items()]

    def dominates(one, other):
        return one is not None and one != other and all(map(operator.le, one, other))

    points = {e.id: p for e in stored.finished if (p := point(e.value, e.metrics))}
    expected = sorted(
        key for key, own in points.items() if not any(dominates(p, own) for p in points.values())
    )
    if (listed := sorted(e.id for e in stored.front)) != expected or stored.status.front_size != len(
        expected
    ):
        yield f"the front is {listed}, counted as {stored.status.front_size}, and should be {expected}"
    for start, members in facts.fronts:
        shown = {m.candidate.id: point(m.value, m.metrics) for m in members}
        if any(own is None or points.get(key) != own for key, own in shown.items()):
            yield f"a front showed {list(shown)}, which are not all feasible results of the history"
            continue
        for told in facts.acknowledged:
            if told.call.end < start and (own := point(told.result.value, told.result.metrics)):
                is_covered = told.key in shown or any(dominates(p, own) for p in shown.values())
                if not is_covered or any(dominates(own, p) for p in shown.values()):
                    yield f"a front took no account of {told.key}, acknowledged before"


GUARANTEES = [
    nothing_acknowledged_is_lost,
    nothing_counts_twice,
    the_budget_is_exact,
    no_candidate_has_two_live_leases,
    no_ask_gets_a_lease_that_moved_on,
    no_worker_waits_over_a_minute,
    the_best_is_the_best,
    the_front_follows_from_the_history,
]


def check(calls, store):
    """The violations, by the name of their guarantee. Every session must have been run to its end."""
    violations, sessions = defaultdict(list), by_session(calls)
    assert store.keys() <= sessions.keys(), "the calls that made a session were not recorded"
    for name, facts in sessions.items():
        if name in store:
            for guarantee in GUARANTEES:
                for violation in guarantee(facts, store[name]):
                    violations[guarantee.__name__].append(f"session {name}: {violation}")
        elif facts.reads:
            violations[nothing_acknowledged_is_lost.__name__].append(f"session {name} is gone")
    for call in calls:
        if call.code not in ("", "OK", "UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED"):
            violations["every_error_says_to_retry"].append(f"{call.method}: {call.code}: {call.error}")
    return dict(violations)
