"""The Python client against a server process."""

import math
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from oemde_client import Client, InvalidInputError, OemdeError, ProblemMismatchError, SessionNotFoundError
from oemde_core import Choice, Constraint, Integer, Optimizer, Real, bbob
from tests.support import sphere, until

pytestmark = pytest.mark.parametrize("store", ["sqlite", "postgres"])
BOX = [(-5, 5)] * 3
COIL = {
    "r1": Real(1e2, 1e5, log=True),
    "turns": Integer(1, 40),
    "core": Choice(["air", "ferrite"]),
    "pin": (3, 3),
}


def test_a_session_driven_by_hand_keeps_each_result_and_the_feasible_best(client, name):
    session = client.create_session(
        name, COIL, 4, seed=1, goal="maximize", constraints={"g": Constraint(min=0)}
    )
    a, b, c, d = session.ask(4, worker="me")
    assert (type(a.params["turns"]), a.params["core"] in ("air", "ferrite"), a.params["pin"]) == (
        int,
        True,
        3,
    )
    assert session.tell_many({a.id: (9, {"g": -1}), b.id: (2, {"g": 1})}) == ["accepted"] * 2
    assert session.fail(c.id, "mesh error") == "accepted"
    assert session.renew([c.id, d.id]) == [c.id]
    assert [e.id for e in session.evaluations(unfinished=True)] == [d.id]
    assert (session.tell(d.id, math.nan), session.done) == ("accepted", True)
    best = client.session(name).best
    assert (best.id, best.params, best.metrics, best.worker) == (b.id, b.params, {"g": 1}, "me")
    history = [(e.state, e.value, e.feasible, e.failure) for e in session.evaluations()]
    assert history == [
        ("completed", 9, False, None),
        ("completed", 2, True, None),
        ("failed", None, False, "mesh error"),
        ("failed", None, False, "the value is nan"),
    ]


def test_errors_have_names_and_say_what_is_wrong(client, server, name):
    session = client.create_session(name, BOX, 5)
    with pytest.raises(ProblemMismatchError, match="goal is 'minimize' in the session, but 'maximize' here"):
        client.create_session(name, BOX, 5, goal="maximize")
    with pytest.raises(SessionNotFoundError, match=f"did you mean '{name}'"):
        client.session(name + "x")
    with pytest.raises(InvalidInputError, match="no candidate 'nope'"):
        session.tell("nope", 1)
    with pytest.raises(InvalidInputError, match="value must be a number"):
        session.tell(session.ask()[0].id, None)
    with Client(server.address) as other:
        handle = other.session(name)
    with pytest.raises(OemdeError, match="client is closed"):
        handle.ask()


@pytest.mark.slow
def test_a_constant_objective_with_16_workers_spends_exactly_the_budget(client, name):
    session, calls = client.create_session(name, BOX, 1000, seed=1), []
    session.optimize(lambda x: calls.append(tuple(x)) or 1.0, workers=16)
    assert len(calls) == len(set(calls)) == len(session.evaluations()) == session.status().evaluations == 1000


@pytest.mark.parametrize(("space", "size"), [(BOX, 20), ([Integer(1, 3)] * 2, 9)])
def test_20_workers_that_ask_at_once_get_distinct_points(client, name, space, size):
    session, start = client.create_session(name, space, 20, seed=1), threading.Barrier(20)

    def work(_):
        start.wait()
        candidates = session.ask(wait_seconds=200)
        session.tell_many({candidate.id: sphere(candidate.x) for candidate in candidates})
        return [tuple(candidate.x) for candidate in candidates]

    with ThreadPoolExecutor(20) as pool:
        points = [point for asked in pool.map(work, range(20)) for point in asked]
    assert (len(points), len(set(points))) == (size, size)
    assert session.stop_reason == ("budget" if size == 20 else "exhausted")


def test_workers_run_at_the_same_time(client, name):
    session, together = client.create_session(name, BOX, 4), threading.Barrier(4, timeout=60)
    session.optimize(lambda x: together.wait(), workers=4)
    assert sorted(evaluation.value for evaluation in session.evaluations()) == [0, 1, 2, 3]


def test_crashes_are_not_retried_and_their_reasons_are_on_record(client, name):
    session, calls = client.create_session(name, BOX, 150, seed=1), []

    def simulate(x):
        calls.append(tuple(x))
        if len(calls) == 40:
            raise OSError("the licence server blinked")
        if x[0] > 2:
            raise RuntimeError("the mesh folded")
        return math.nan if x[0] < 0 and x[1] < 0 else sphere(x)

    best = session.optimize(simulate)
    reasons = {evaluation.failure for evaluation in session.evaluations()}
    assert reasons == {
        None,
        "RuntimeError: the mesh folded",
        "OSError: the licence server blinked",
        "the value is nan",
    }
    assert (len(set(calls)), len(calls), best.value) == (150, 150, sphere(best.x))


def test_a_mistake_in_the_objective_stops_the_run_without_spending(client, name):
    session = client.create_session(name, BOX, 50, constraints={"g": Constraint(max=0)})
    with pytest.raises(InvalidInputError, match="metrics lacks 'g'"):
        session.optimize(sphere, workers=3)
    assert (session.status().evaluations, session.status().running) == (0, 0)


def test_optimize_renews_its_leases(client, name):
    session = client.create_session(name, BOX, 1)

    def slow(x):
        for _ in range(2):
            time.sleep(0.6)  # past the term, so that only a renewal can leave the candidate running
            until(lambda: session.status().running)
        return 1.0

    session.optimize(slow, lease_seconds=0.5)
    assert [(e.value, e.attempt) for e in session.evaluations()] == [(1, 1)]


@pytest.mark.parametrize("reissued", [False, True])
def test_a_worker_that_outlasts_its_lease_is_heard_and_carries_on(client, name, reissued):
    session = client.create_session(name, BOX, 2)
    (late,) = session.ask(lease_seconds=0.05)
    until(lambda: session.status().running == 0)
    if reissued:
        assert [(c.id, c.attempt) for c in session.ask()] == [(late.id, 2)]
    assert [session.tell(late.id, 1), session.tell(late.id, 2)] == ["accepted", "superseded"]
    session.optimize(lambda x: 5)
    assert [evaluation.value for evaluation in session.evaluations()] == [1, 5]


def test_optimize_runs_in_other_processes(client, name):
    f = bbob.problem(1, 3)
    session = client.create_session(name, f.bounds, 30)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(Exception, match=r"pickle|local object"):
            session.optimize(lambda x: 0, workers=2, executor=pool)
        best = session.optimize(f, workers=2, executor=pool)
    assert (best.value, session.status().failed) == (f(best.x), 0)


def test_imported_results_steer_and_the_population_stays_diverse(client, name):
    session = client.create_session(name, BOX, 60, seed=1)
    known = 1 + np.random.default_rng(0).normal(0, 0.05, (50, 3))
    assert session.add_many((x, sphere(x)) for x in known) == (50, 0, 0)
    assert not any(session.add(session.best.x, session.best.value) for _ in range(10))
    session.optimize(sphere)
    paid = np.array([evaluation.x for evaluation in session.evaluations() if not evaluation.added])
    assert len(np.unique(paid, axis=0)) == 60
    assert np.linalg.norm(paid[:, None] - known, axis=2).min() > 1e-9
    assert sum(sphere(x) < 0.1 for x in paid) >= 10


def test_a_paused_session_holds_its_workers_and_a_watcher_sees_it_to_the_end(client, name, capsys):
    session = client.create_session(name, BOX, 20)
    session.pause()
    news = session.watch()
    with ThreadPoolExecutor() as pool:
        working = pool.submit(session.optimize, sphere, 2, progress=True)
        time.sleep(0.3)
        first = next(news)
        session.resume()
        last = [first, *news][-1]
    assert [(s.state, s.evaluations) for s in (first, last)] == [("paused", 0), ("finished", 20)]
    assert f"20/20 evaluations, best {working.result().value:.6g}" in capsys.readouterr().err


def test_a_handle_does_not_work_on_a_later_session_of_the_same_name(client, name):
    old = client.create_session(name, {"a": (0, 1), "b": (100, 200)}, 10)
    old.delete()
    new = client.create_session(name, {"b": (100, 200), "a": (0, 1)}, 10)
    before = new.status()
    for call in (
        old.ask,
        lambda: old.add([1, 100], 3.0),
        old.pause,
        old.resume,
        lambda: setattr(old, "max_evaluations", 99),
        old.delete,
    ):
        with pytest.raises(SessionNotFoundError, match="was deleted"):
            call()
    assert new.status().update_time == before.update_time
    assert (len(new.ask()), new.max_evaluations) == (1, 10)


def test_giving_back_leaves_the_later_lease_of_another_worker(client, name):
    slow = client.create_session(name, [(0, 1)], 1)
    (candidate,) = slow.ask(lease_seconds=0.01)
    assert client.session(name).ask(wait_seconds=60)[0].id == candidate.id
    assert (slow.give_back(candidate.id), slow.ask()) == ("superseded", [])


def test_another_problem_is_named_by_the_choice_that_differs(client, name):
    metals = [f"alloy-with-a-long-name-{number}" for number in range(9)]
    client.create_session(name, {"metal": Choice(metals[:8])}, 10)
    with pytest.raises(
        ProblemMismatchError, match=r"choices\[8\] is not set in the session, but '.*-8' here"
    ):
        client.create_session(name, {"metal": Choice(metals)}, 10)


@pytest.mark.parametrize("local", [True, False])
def test_a_known_value_is_kept_once_for_a_point_that_is_open_or_has_failed(client, name, local):
    space = [Integer(1, 2)]
    session = Optimizer(space, 10, seed=1) if local else client.create_session(name, space, 10, seed=1)
    failed, running = session.ask(2)
    session.fail(failed.id, "no licence")
    for candidate, value in ((failed, 5.0), (running, 3.0)):
        assert session.add(candidate.x, value)
        assert not session.add(candidate.x, value)
        assert session.best.value == value
    assert session.tell(running.id, 3.0) == "accepted"
    assert session.stop_reason == "exhausted"


@pytest.mark.parametrize("local", [True, False])
def test_the_metrics_of_a_failure_are_checked_and_kept(client, name, local):
    session = Optimizer(BOX, 5) if local else client.create_session(name, BOX, 5)
    (candidate,) = session.ask()
    with pytest.raises(InvalidInputError, match=r"metrics\.cells must be a number"):
        session.fail(candidate.id, "no mesh", {"cells": "many"})
    receipts = [session.fail(candidate.id, "no mesh", metrics={"cells": cells}) for cells in (7, 7, 8)]
    assert receipts == ["accepted", "duplicate", "superseded"]
