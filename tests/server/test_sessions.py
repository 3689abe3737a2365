"""Leases, receipts, retries and the budget."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from oemde.errors import SessionNotFoundError, SessionStateError
from oemde_core import Constraint, InvalidInputError
from oemde_core.problem import Problem
from oemde_core.space import Space
from oemde_server.records import Ask, Given, Report, Told

BOX = Space([(-5, 5)] * 2)
HOUR = 3600


def create(service, budget=100, failure_limit=50, **problem):
    return service.create("s", Problem(BOX, algorithm="oemde", seed=1, **problem), budget, failure_limit)


def ask(service, count=1, **fields):
    return service.ask("s", Ask(count, **fields)).candidates


def tell(service, candidate, value=None, attempt=0, **report):
    (receipt,), _ = service.tell("s", [Told(candidate.id, Report(value, **report), attempt)])
    return receipt


def counts(service):
    status = service.status("s")
    return status.evaluations, status.failed, status.running


def test_finished_plus_leased_never_exceed_the_budget(service):
    create(service, budget=4)
    first, *rest = ask(service, 10)
    tell(service, first, 1.0)
    assert (len(rest), ask(service), counts(service)) == (3, [], (1, 0, 3))


def test_an_empty_answer_says_why(service):
    create(service, budget=1)
    service.update("s", paused=True)
    assert service.ask("s", Ask())[:3] == ([], "paused", None)
    service.update("s", paused=False)
    (candidate,) = ask(service)
    assert service.ask("s", Ask())[:3] == ([], "running", None)
    tell(service, candidate, 1.0)
    assert service.ask("s", Ask())[:3] == ([], "finished", "budget")


def test_a_larger_budget_wakes_a_session_and_a_smaller_cannot_undo_leases(service):
    create(service, budget=1)
    tell(service, ask(service)[0], 1.0)
    assert service.update("s", max_evaluations=3).state == "running"
    assert len(ask(service, 9)) == 2
    with pytest.raises(SessionStateError, match="3 are handed out"):
        service.update("s", paused=True, max_evaluations=2)
    assert service.status("s").state == "running"


def test_the_same_request_id_gets_the_same_answer_even_from_another_server(service, connect):
    create(service)
    first = ask(service, 2, request_id="r")
    tell(service, first[0], 1.0)
    again = ask(connect(), 2, request_id="r")
    assert [(c.id, c.x.tolist(), c.attempt) for c in again] == [(c.id, c.x.tolist(), 1) for c in first]
    assert counts(service) == (1, 0, 1)


def test_a_repeated_ask_never_gets_a_candidate_that_has_passed_to_another_worker(service, clock):
    def again():
        return [(c.id, c.attempt) for c in ask(service, 2, request_id="r")]

    create(service)
    first, second = again()
    clock.now += 2 * HOUR
    taken = {ask(service)[0].id}
    assert (taken, again()) == ({first[0]}, [second])
    clock.now += 2 * HOUR
    taken |= {c.id for c in ask(service, 2)}
    anew = again()
    assert taken == {first[0], second[0]}
    assert len({key for key, _ in anew} - taken) == 2
    assert again() == anew
    assert counts(service) == (0, 0, 4)


def test_each_result_gets_its_receipt_and_the_first_stands(service):
    create(service)
    (c,) = ask(service)
    results = [
        Told(c.id, Report(2.0)),
        Told(c.id, Report(2.0)),
        Told(c.id, Report(1.0)),
        Told("x", Report(0.0)),
    ]
    assert service.tell("s", results)[0] == ["accepted", "duplicate", "superseded", "unknown"]
    assert service.tell("s", results)[0] == ["duplicate", "duplicate", "superseded", "unknown"]
    assert (service.status("s").best.value, counts(service)) == (2.0, (1, 0, 0))


def test_an_expired_candidate_goes_to_the_next_asker_three_times_then_fails(service, clock):
    create(service, budget=1)
    leases = []
    for _ in range(4):
        leases += [(c.id, c.attempt) for c in ask(service)]
        clock.now += HOUR - 1
        assert ask(service) == []
        clock.now += 1
    assert leases == [(leases[0][0], attempt) for attempt in (1, 2, 3)]
    ((_, evaluation),) = service.evaluations("s")
    assert (counts(service), "lease ran out 3 times" in evaluation.failure) == ((1, 1, 0), True)


@pytest.mark.parametrize("reissues", [0, 1, 3])
def test_late_result_is_kept_and_counted_once(service, clock, reissues):
    create(service, budget=1)
    (candidate,) = ask(service)
    for _ in range(reissues):
        clock.now += HOUR
        ask(service)
    clock.now += HOUR
    assert [tell(service, candidate, 5.0), tell(service, candidate, 4.0)] == ["accepted", "superseded"]
    assert (counts(service), service.status("s").best.value) == ((1, 0, 0), 5.0)
    assert [evaluation.value for _, evaluation in service.evaluations("s")] == [5.0]


def test_giving_back_costs_nothing_however_often(service):
    create(service, budget=1)
    for attempt in range(1, 6):
        (candidate,) = ask(service)
        assert tell(service, candidate, attempt=attempt + 1) == "superseded"
        assert [tell(service, candidate, attempt=attempt) for _ in range(2)] == ["accepted", "duplicate"]
    assert counts(service) == (0, 0, 0)
    assert [e.state for _, e in service.evaluations("s", unfinished=True)] == ["waiting"]


def test_renewal_extends_a_lease_and_names_those_that_ended(service, clock):
    create(service, budget=3)
    kept, lost, told = ask(service, 3, lease_seconds=30)
    tell(service, told, 1.0)
    clock.now += 20
    service.renew("s", [(kept.id, 1)])
    clock.now += 20
    assert [candidate.id for candidate in ask(service, 3)] == [lost.id]
    assert service.renew("s", [(c.id, 1) for c in (kept, lost, told)]) == ([told.id], [lost.id])


def test_candidates_are_unwanted_once_the_target_is_reached(service):
    create(service, target=0)
    winner, other = ask(service, 2)
    tell(service, winner, 0.0)
    assert service.renew("s", [(other.id, 1)]) == ([other.id], [])
    assert tell(service, other, -1.0) == "accepted"


def test_a_restarted_server_gives_open_leases_a_fresh_term(service, connect, clock):
    create(service, budget=1)
    ask(service, lease_seconds=30)
    clock.now += 1000
    connect().refresh_leases()
    clock.now += 29
    assert ask(service) == []
    clock.now += 1
    assert len(ask(service)) == 1


def test_a_restart_does_not_revive_a_lease_that_ran_out_before_it(service, connect, clock):
    create(service, budget=2)
    dead, alive = ask(service, lease_seconds=30)[0], ask(service, lease_seconds=3000)[0]
    clock.now += 1000
    tell(service, alive, 1.0)
    connect().refresh_leases()
    assert [candidate.id for candidate in ask(service)] == [dead.id]


def test_a_starting_replica_takes_no_lease_from_its_worker(service, connect, clock):
    create(service, budget=1)
    (candidate,) = ask(service, lease_seconds=30)
    starting = connect()
    earlier, clock.now = clock.now + 10, clock.now + 20
    service.renew("s", [(candidate.id, 1)])
    connect(lambda: earlier).refresh_leases()  # it read the time before that renewal
    clock.now += 29
    assert (ask(starting), service.renew("s", [(candidate.id, 1)])) == ([], ([], []))


def test_failures_in_a_row_stop_a_session_until_it_is_resumed(service):
    create(service, failure_limit=3)
    for candidate in ask(service, 3):
        tell(service, candidate, failure="crash")
    assert (service.status("s").stop_reason, service.status("s").best, ask(service)) == ("failures", None, [])
    service.update("s", paused=False)
    assert len(ask(service)) == 1


def test_one_bad_result_refuses_the_whole_call(service):
    create(service, constraints={"g": Constraint(max=0)})
    good, bad = ask(service, 2)
    with pytest.raises(InvalidInputError, match=r"results\[1\]: metrics lacks 'g'"):
        service.tell("s", [Told(good.id, Report(1.0, {"g": 0.0})), Told(bad.id, Report(1.0))])
    assert counts(service) == (0, 0, 2)


@pytest.mark.parametrize("noisy", [False, True])
def test_warm_start_is_safe_to_retry_and_costs_no_budget(service, noisy):
    create(service, budget=2, noisy=noisy)
    points = [Given([0.1, 0.2], Report(3.0)), Given([1, 1], Report()), Given([2, 2], Report(failure="no"))]
    assert service.add("s", points, "r") == service.add("s", points, "r") == [2, 1, 0]
    assert service.add("s", points) == ([2, 1, 0] if noisy else [0, 0, 3])
    status, candidates = service.status("s"), ask(service, 9)
    assert (status.evaluations, status.best.x.tolist(), status.best.added) == (0, [0.1, 0.2], True)
    assert (len(candidates), candidates[0].x.tolist(), candidates[0].kind) == (2, [1, 1], "given")


def test_a_result_for_a_deleted_session_does_not_land_in_its_successor(service, connect):
    create(service)
    (old,) = ask(service)
    other = connect()
    other.delete("s")
    with pytest.raises(SessionNotFoundError):
        other.status("s")
    create(other)
    ask(other)
    assert tell(service, old, 1.0) == "unknown"


def test_two_servers_on_one_database_act_as_one(service, connect):
    create(service, budget=40)
    pair, ids = [service, connect()], []
    while candidates := ask(pair[0]):
        ids.append(candidates[0].id)
        assert tell(pair[1], candidates[0], candidates[0].x.sum()) == "accepted"
        pair.reverse()
    assert (len(set(ids)), counts(service)) == (40, (40, 0, 0))


def test_rules_that_leave_nothing_are_refused_while_other_calls_go_on(service, monkeypatch):
    create(service)
    start, asked = Problem.start, []

    def start_beside_an_ask(problem):
        if problem.rules:
            asked.extend(pool.submit(ask, service).result(timeout=10))
        return start(problem)

    monkeypatch.setattr(Problem, "start", start_beside_an_ask)
    with ThreadPoolExecutor(1) as pool, pytest.raises(InvalidInputError, match="no point within the bounds"):
        service.revise("s", Problem(BOX, parameter_constraints=["x0 + x1 > 11"]))
    assert len(asked) == 1
