"""Bugs to plant in real servers and workers, which the checker must catch."""

import time
from dataclasses import replace

from oemde_client.replicas import Replicas
from oemde_core import Receipt, front
from oemde_core.problem import Problem
from oemde_core.search import Search
from oemde_server.records import Entry
from oemde_server.session import Session
from tests.faults.worker import BUDGET


def drops_a_result(patch):
    record, dropped = Session._record, {}

    def record_all_but_one(self, entry, outcome, *rest):
        return (
            Receipt.ACCEPTED
            if dropped.setdefault(0, outcome) == outcome
            else record(self, entry, outcome, *rest)
        )

    patch.setattr(Session, "_record", record_all_but_one)


def counts_a_repeated_result(patch):
    record = Session._record

    def record_again(self, entry, outcome, *rest):
        if entry.outcome and not self.search.stop_reason:
            self.search.tally.evaluations += 1
        return record(self, entry, outcome, *rest)

    patch.setattr(Session, "_record", record_again)


def forgets_request_ids(patch):
    ask = Session.ask
    patch.setattr(Session, "ask", lambda self, request: ask(self, replace(request, request_id="")))


def spends_one_too_many(patch):
    def with_one_more(method):
        def changed(self, *arguments):
            budget, self.tally.max_evaluations = self.tally.max_evaluations, BUDGET + 1
            try:
                return method(self, *arguments)
            finally:
                self.tally.max_evaluations = budget

        return changed

    patch.setattr(Search, "draw", with_one_more(Search.draw))
    patch.setattr(Search, "stop_reason", property(with_one_more(Search.stop_reason.fget)))


def ignores_leases(patch):
    patch.setattr(Entry, "is_leased", lambda self, now: False)


def ranks_without_constraints(patch):
    score = Problem.score

    def as_if_feasible(self, outcome):
        scored = score(self, outcome)
        return scored if outcome.value is None else scored._replace(violation=0)

    patch.setattr(Problem, "score", as_if_feasible)


def leaves_beaten_results_on_the_stored_front(patch):
    difference = front.difference
    patch.setattr(front, "difference", lambda was, now: ([], difference(was, now)[1]))


def forgets_every_other_member_of_the_front(patch):
    add = front.Front.add
    patch.setattr(front.Front, "add", lambda self, number, score: number % 2 and add(self, number, score))


def repeats_a_lease_that_moved_on(patch):
    patch.setattr(Session, "_not_moved_on", lambda self, leases: leases)


def commits_a_revision_in_parts(patch):
    rebuild = Search.rebuild

    def commit_first(self):
        self._ledger.transaction.commit()
        time.sleep(1)  # so that a kill is likely to come here
        rebuild(self)

    patch.setattr(Search, "rebuild", commit_first)


def waits_for_a_frozen_replica(patch):
    patch.setattr("oemde_server.store.watchdog.SILENCE_SECONDS", 600.0)


def stays_with_a_replica_that_is_cut_off(patch):
    start = Replicas.__init__
    patch.setattr(Replicas, "__init__", lambda self, addresses, *rest: start(self, addresses[:1], *rest))
