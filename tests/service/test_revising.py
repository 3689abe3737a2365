"""Revising, retrying and discarding mean the same to a local optimizer and on both stores."""

import itertools
import json
import math

import pytest

from oemde_client import SessionStateError
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Optimizer, Real

BOX = {"a": Real(0, 1), "b": Real(0, 1)}
GRID = {"a": Integer(1, 4), "b": Integer(1, 4)}


@pytest.fixture(params=["local", "sqlite", "postgres"])
def store(request):
    return request.param


@pytest.fixture
def new(store, request, name):
    def create(space, budget=1000, **options):
        if store == "local":
            return Optimizer(space, budget, seed=1, **options)
        return request.getfixturevalue("client").create_session(name, space, budget, seed=1, **options)

    return create


def total(params):
    return sum(value for value in params.values() if not isinstance(value, str))


def work(session, function=total, count=10**6):
    """Returns the parameters that were evaluated. A function's None is a failure."""
    tried = []
    while len(tried) < count and (candidates := session.ask()):
        (candidate,) = candidates
        tried.append(candidate.params)
        result = function(candidate.params)
        if result is None:
            session.fail(candidate.id, "no licence")
        else:
            session.tell(candidate.id, *(result if isinstance(result, tuple) else [result]))
    return tried


def known(session, *points, metrics=lambda point: None):
    for point in points:
        assert session.add(point, total(point), metrics(point))


def marks(session):
    return [evaluation.excluded for evaluation in session.evaluations()]


def test_wider_bounds_keep_every_result_and_the_search_goes_beyond_the_old_ones(new):
    session = new(BOX)
    before = work(session, count=40)
    revision = session.revise(BOX | {"a": Real(-1, 1)})
    assert (revision.changes, revision.counted) == (["parameters.a: min 0.0 becomes -1.0"], 40)
    after = work(session, count=20)
    assert session.best.params["a"] < -0.5
    assert [evaluation.params for evaluation in session.evaluations()] == before + after
    assert all(math.dist(p.values(), q.values()) > 1e-12 for p in before for q in after)


def test_results_outside_narrower_bounds_are_marked_and_return_with_the_bounds(new):
    session = new(BOX)
    known(session, {"a": 0.1, "b": 0.1}, {"a": 0.6, "b": 0.5})
    assert session.revise(BOX | {"a": Real(0.5, 1)}).counted == 1
    assert marks(session) == ["unfit: parameters.a no longer takes the value that it had", ""]
    assert [evaluation.feasible for evaluation in session.evaluations()] == [False, True]
    assert session.best.value == 1.1
    assert all(params["a"] >= 0.5 for params in work(session, count=10))
    assert session.revise(BOX).counted == 12
    assert session.best.value == 0.2
    assert [(r.number, r.action, r.results) for r in session.revisions()] == [
        (1, "revise", 2),
        (2, "revise", 12),
    ]


def test_choices_are_matched_by_value_and_only_new_points_are_evaluated(new):
    cost = {"steel": 3, "wood": 1, "glass": 2, "foam": 5}
    session = new({"n": Integer(0, 1), "kind": Choice(["steel", "wood", "glass"])})

    def price(params):
        return cost[params["kind"]] + params["n"]

    before = work(session, price)
    revision = session.revise({"kind": Choice(["foam", "glass", "steel"]), "n": Integer(0, 1)})
    assert revision.changes == [
        "parameters.kind: gains ['foam'] and loses ['wood']",
        "parameters are in another order",
    ]
    assert (session.best.params, session.best.x.tolist()) == ({"kind": "glass", "n": 0}, [1, 0])
    after = work(session, price)
    assert [params["kind"] for params in after] == ["foam", "foam"]
    assert session.stop_reason == "exhausted"
    assert [evaluation.params for evaluation in session.evaluations()] == before + after
    assert [bool(mark) for mark in marks(session)] == [p["kind"] == "wood" for p in before + after]


def test_a_new_parameter_had_its_first_start_in_earlier_runs(new):
    session = new(BOX)
    known(session, {"a": 0.1, "b": 0.2})
    with pytest.raises(InvalidInputError, match=r"parameters\.c has no start"):
        session.revise(BOX | {"c": Real(0, 9)})
    assert session.revisions() == []
    session.revise({"c": Real(0, 9, start=4), **BOX})
    assert not session.add({"a": 0.1, "b": 0.2, "c": 4})
    session.revise({"c": Real(0, 9, start=7), **BOX})
    assert session.best.params == {"a": 0.1, "b": 0.2, "c": 4}
    assert session.ask()[0].params == {"a": 0.5, "b": 0.5, "c": 7}
    assert session.revise(BOX).counted == 0
    assert session.revise({"c": Real(0, 9, start=7), **BOX}).counted == 1


@pytest.mark.parametrize(
    ("first", "then", "counted"),
    [
        (Integer(1, 4), Integer(2, 2), [2]),
        (Integer(1, 4, start=3), None, [3]),
        (Integer(1, 4), None, []),
        (Integer(1, 4), Integer(1, 4, step=2), [1, 3]),
        (Integer(1, 4), Real(1.5, 9, log=True), [2, 3, 4]),
        (Integer(1, 4), Choice([4, "none", 1.0, True]), [1, 4]),
        (Choice([4, 3, 2, 1]), Real(1, 2), [1, 2]),
    ],
)
def test_a_result_counts_only_if_its_point_is_one_of_the_new_space(new, first, then, counted):
    session = new({"a": Real(0, 1), "b": first})
    known(session, *({"a": 0.5, "b": b} for b in (1, 2, 3, 4)))
    session.revise({"a": Real(0, 1)} | ({"b": then} if then else {}))
    evaluations = session.evaluations()
    assert [e.value - 0.5 for e in evaluations if not e.excluded] == counted
    assert all(e.params["b"] == e.value - 0.5 for e in evaluations if e.excluded or then)


def test_a_result_that_breaks_a_new_rule_or_lacks_a_parameter_that_now_applies_is_unfit(new):
    space = {"fin": Choice(["none", "pin", "plate"]), "a": Real(0, 1), "h": Real(1, 2, when="fin == 'plate'")}
    session = new(space)
    known(session, {"fin": "none", "a": 0.1}, {"fin": "pin", "a": 0.5}, {"fin": "plate", "a": 0.5, "h": 1.5})
    session.revise(parameter_constraints=["a >= 0.2"])
    assert marks(session) == ["unfit: it breaks the parameter constraints", "", ""]
    session.revise(space | {"h": Real(1, 2, when="fin == 'pin'")}, parameter_constraints=[])
    assert marks(session) == ["", "unfit: parameters.h did not apply when this ran", ""]
    assert not session.add({"fin": "plate", "a": 0.5})


def test_limits_goal_and_target_rank_the_recorded_results_again(new):
    session = new(BOX)
    known(session, *({"a": a, "b": 0} for a in (0.1, 0.2, 0.3)), metrics=lambda p: {"gain": 10 * p["a"]})
    known(session, {"a": 0, "b": 0})
    with pytest.raises(InvalidInputError, match=r"no result can support.*'mass'"):
        session.revise(constraints={"mass": Constraint(max=1)})
    assert session.revise(constraints={"gain": Constraint(min=2.5)}).counted == 3
    assert session.best.value == 0.3
    session.revise(constraints={"gain": Constraint(min=2.5, tolerance=0.6)})
    assert session.best.value == 0.2
    session.revise(goal="maximize", target=0.3)
    assert (session.best.value, session.stop_reason) == (0.3, "target")
    assert session.revise(target=None).changes == ["target is removed"]
    assert not session.done
    assert session.revise(goal="maximize").changes == []
    assert len(session.revisions()) == 4


def test_a_new_target_leaves_the_search_as_it_was(new):
    session, twin = new(BOX), Optimizer(BOX, 1000, seed=1)
    first = work(session, count=9)
    held = session.ask()[0]
    session.revise(target=-1)
    session.tell(held.id, total(held.params))
    assert [*first, held.params, *work(session, count=15)] == work(twin, count=25)


def test_a_result_that_was_leased_across_a_revision_is_recorded_at_its_own_point(new):
    session = new({"kind": Choice(["x", "y"]), "a": Real(0, 1)})
    session.add({"kind": "x", "a": 0.25})
    session.add({"kind": "y", "a": 0.75})
    removed, kept = session.ask(2)
    session.revise({"a": Real(0, 2), "b": Real(0, 9, start=3), "kind": Choice(["y", "z"])})
    assert [session.tell(removed.id, -9), session.tell(kept.id, 1)] == ["accepted", "accepted"]
    assert (session.best.params, session.best.value) == ({"a": 0.75, "b": 3, "kind": "y"}, 1)
    assert not session.add(session.best.params)
    session.revise({"kind": Choice(["x", "y"]), "a": Real(0, 1)})
    assert (session.best.params, session.best.value) == (removed.params, -9)


def test_a_leased_result_is_kept_though_it_lacks_a_metric_that_got_a_limit_meanwhile(new):
    session = new(BOX)
    (candidate,) = session.ask()
    session.revise(constraints={"gain": Constraint(min=1)})
    assert session.tell(candidate.id, 1) == "accepted"
    assert session.best is None
    assert marks(session) == ["unfit: the metric 'gain' has a constraint, but no recorded number"]
    with pytest.raises(InvalidInputError, match="lacks 'gain'"):
        session.tell(session.ask()[0].id, 1)


def test_an_outdated_candidate_is_not_handed_out_again_costs_nothing_and_takes_a_late_result(new):
    session = new(BOX, 2)
    session.add({"a": 0.1, "b": 0.1})
    session.add({"a": 0.9, "b": 0.9})
    outside, inside = session.ask(2)
    session.revise({"a": Real(0.5, 1), "b": Real(0, 1), "c": Real(2, 2)})
    session.give_back(outside.id)
    session.give_back(inside.id)
    tried = work(session)
    assert (len(tried), tried[0], session.stop_reason) == (2, inside.params | {"c": 2}, "budget")
    assert tried[1]["a"] >= 0.5
    assert [session.tell(inside.id, -1), session.tell(outside.id, -2)] == ["accepted", "accepted"]
    assert (session.best.id, session.best.added, len(session.evaluations())) == (inside.id, True, 4)


@pytest.mark.parametrize("algorithm", ["oemde", "oemde-plus"])
def test_a_grid_that_grows_under_open_candidates_is_evaluated_once_at_each_point(new, algorithm):
    session = new(GRID, algorithm=algorithm)
    tried = work(session, count=6)
    held = session.ask(3)
    session.revise({"b": Integer(1, 5), "a": Integer(1, 4)})
    session.give_back(held[0].id)
    tried += work(session, count=3)
    for candidate in held[1:]:
        session.tell(candidate.id, total(candidate.params))
        tried.append(candidate.params)
    tried += work(session)
    assert sorted((p["a"], p["b"]) for p in tried) == list(itertools.product(range(1, 5), range(1, 6)))
    assert session.stop_reason == "exhausted"


def test_failures_of_an_outage_are_retried_once_even_with_the_budget_and_the_space_used_up(new):
    session = new(GRID, 16)
    work(session, lambda params: None if params["a"] == 1 else total(params))
    assert session.best.value == 3
    revision = session.retry(failed=True)
    assert (len(revision.ids), session.max_evaluations) == (4, 20)
    assert session.retry(failed=True).changes == session.retry(revision.ids).changes == []
    assert sorted(params["b"] for params in work(session)) == [1, 2, 3, 4]
    assert (session.best.value, session.done) == (2, True)
    assert [e.id for e in session.evaluations() if e.excluded == "retried"] == revision.ids


def test_a_failed_point_can_be_queued_by_name_but_not_twice(new):
    session = new(GRID)
    work(session, lambda params: None if params["a"] == 1 else total(params))
    assert [session.add({"a": 1, "b": 1}), session.add({"a": 1, "b": 1})] == [True, False]
    (candidate,) = session.ask(5)
    assert not session.add({"a": 1, "b": 1})
    session.tell(candidate.id, 2)
    assert (session.best.value, session.stop_reason) == (2, "exhausted")


@pytest.mark.parametrize("noisy", [False, True])
def test_a_retry_that_narrower_bounds_put_off_returns_with_the_bounds_once(new, noisy):
    session, point = new(BOX, noisy=noisy), {"a": 0.125, "b": 0.25}
    known(session, point)
    session.retry(session.best.id)
    session.revise(BOX | {"a": Real(0.5, 1)})
    assert work(session, count=1) != [point]
    session.revise(BOX)
    session.revise(goal="maximize")
    assert [params == point for params in work(session, lambda params: None, 2)] == [True, False]
    session.revise(goal="minimize")
    assert work(session, count=1) != [point]


def test_taking_a_start_away_does_not_bring_a_discarded_first_point_back(new):
    session = new({"a": Real(0, 1, start=0.25), "b": Real(0, 1, start=0.5)})
    first = work(session, count=1)
    session.discard(session.best.id)
    session.revise({"a": Real(0, 1, start=0.25), "b": Real(0.5, 0.5)})
    assert work(session, count=1) != first


def test_a_retried_value_is_replaced(new):
    session = new(GRID)
    work(session, lambda params: -99 if params == {"a": 4, "b": 4} else total(params))
    session.retry(session.best.id)
    assert work(session) == [{"a": 4, "b": 4}]
    assert session.best.value == 2


def test_a_discarded_result_leaves_the_best_and_the_search_until_it_is_restored(new):
    session = new(BOX, target=-1)
    work(session, count=20)
    honest = session.best.id
    session.add({"a": 0.9, "b": 0.9}, -99)
    nonsense = session.best.id
    assert session.discard([nonsense]).counted == 20
    assert (session.best.id, session.done, marks(session)[-1]) == (honest, False, "discarded")
    assert sum(total(params) for params in work(session, count=30)) / 30 < 0.9
    assert session.discard([nonsense]).changes == []
    assert session.discard([nonsense], undo=True).action == "restore"
    assert (session.best.id, session.stop_reason) == (nonsense, "target")


def test_adding_a_discarded_result_again_does_not_make_it_count(new):
    session, point = new(BOX, constraints={"g": Constraint(max=5)}), {"a": 0.5, "b": 0.5}
    for g in (0, 1):  # another number is another result
        assert session.add(point, -99, {"g": g})
        session.discard(session.best.id)
    assert not any(session.add(point, -99, {"g": g}) for g in (0, 1))
    assert session.best is None
    assert session.add(point, 1, {"g": 0})


def test_a_discarded_point_is_not_evaluated_again_unasked(new):
    session = new(GRID)
    tried = work(session, count=8)
    session.discard([session.best.id])
    assert len(tried + work(session)) == 16


@pytest.mark.parametrize("action", ["retry", "discard"])
def test_one_wrong_id_refuses_the_whole_call(new, action):
    session = new(BOX)
    work(session, count=1)
    (running,) = session.ask()
    for wrong, message in [("77", "no candidate"), (running.id, "has no result yet")]:
        with pytest.raises(InvalidInputError, match=message):
            getattr(session, action)([session.best.id, wrong])
    assert (marks(session), session.revisions()) == ([""], [])


def test_a_session_stops_after_so_many_evaluations_with_no_gain(new):
    session = new(BOX, patience=5)
    values = iter([9, 9, 9, 9, 9, 8, 8, None, 9, 9, 9, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7])
    assert len(work(session, lambda params: next(values))) == 11
    assert session.stop_reason == "stalled"
    session.revise(patience=7)
    assert len(work(session, lambda params: next(values))) == 8


def test_an_open_candidate_can_still_save_a_session_from_stalling(new):
    session = new(BOX, patience=3)
    (slow,) = session.ask()
    assert len(work(session, lambda params: 1)) == 4
    assert not session.done
    session.tell(slow.id, 0)
    assert len(work(session, lambda params: 1)) == 3


def test_a_revised_optimizer_goes_on_exactly_from_its_state():
    optimizer = Optimizer(BOX, 1000, seed=1)
    work(optimizer, count=12)
    held, returned = optimizer.ask(2)
    optimizer.discard([optimizer.best.id])
    optimizer.revise({"c": Choice(["x", "y"], start="y"), "a": Real(0, 1), "b": Real(0.2, 2)})
    optimizer.give_back(returned.id)
    work(optimizer, count=3)
    copy = Optimizer.from_state(json.loads(json.dumps(optimizer.state())))
    assert [candidate.params for candidate in copy.pending] == [held.params]
    for each in optimizer, copy:
        each.tell(held.id, 0)
        each.revise(BOX)
    assert work(copy, count=20) == work(optimizer, count=20)
    assert copy.state() == optimizer.state()


@pytest.mark.parametrize("store", ["sqlite"])
def test_a_worker_goes_on_through_new_bounds_and_is_stopped_by_a_new_parameter(client, name):
    worker, owner = client.create_session(name, BOX, 100, seed=1), client.session(name)
    seen = []

    def function(params):
        seen.append(params)
        if len(seen) == 3:
            owner.revise(BOX | {"a": Real(5, 6)})
        if len(seen) == 6:
            owner.revise({"c": Real(0, 1, start=0.5), "a": Real(0, 6), "b": Real(0, 1)})
        return total(params)

    with pytest.raises(SessionStateError, match="was revised"):
        worker.optimize(function)
    assert [params["a"] >= 5 for params in seen] == [False] * 3 + [True] * 3
    assert [e.params for e in worker.evaluations()] == [params | {"c": 0.5} for params in seen]
    with pytest.raises(SessionStateError, match="was revised"):
        worker.add([0.5, 0.5], 1)


def test_a_revision_wakes_a_session_that_had_stopped_for_failures(new):
    session = new(BOX, max_consecutive_failures=3)
    assert len(work(session, lambda params: None)) == 3
    session.revise(BOX | {"a": Real(2, 3)})
    assert len(work(session, count=2)) == 2


@pytest.mark.parametrize("store", ["sqlite"])
def test_a_worker_that_writes_fewer_decimals_than_the_revised_problem_is_stopped(client, name):
    worker = client.create_session(name, {"a": Real(0, 1, decimals=1)}, 9)
    client.session(name).revise({"a": Real(0, 1, decimals=4)})
    with pytest.raises(SessionStateError, match="was revised"):
        worker.ask()
