"""Several objectives mean the same to a local optimizer and on both stores."""

import json
import math
from collections import namedtuple

import grpc
import moocore
import numpy as np
import pandas as pd
import pytest

from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_client import ProblemMismatchError
from oemde_core import Constraint, InvalidInputError, Objective, Optimizer, Real, StopReason, minimize
from tests.api.stub import HttpStub

BOX = {"a": Real(0, 1), "b": Real(0, 1)}
BOTH = {"mass": "minimize", "stiffness": "maximize"}
everywhere = pytest.mark.parametrize("store", ["local", "sqlite", "postgres"])
on_both_stores = pytest.mark.parametrize("store", ["sqlite", "postgres"])


@pytest.fixture
def new(store, request, name):
    def create(budget=1000, **options):
        if store == "local":
            return Optimizer(BOX, budget, seed=1, **options)
        return request.getfixturevalue("client").create_session(name, BOX, budget, seed=1, **options)

    return create


def beam(params):
    a, b = params["a"], params["b"]
    return {"mass": a + b, "stiffness": a - (b - 0.3) ** 2, "stress": 1 - a}


def work(session, count, function=beam):
    for _ in range(count):
        (candidate,) = session.ask()
        result = function(candidate.params)
        session.tell(candidate.id, *(result if isinstance(result, tuple) else [result]))


def assert_front_follows_from_history(session):
    feasible = [each for each in session.evaluations() if each.feasible]
    values = [(each.metrics["mass"], -each.metrics["stiffness"]) for each in feasible]
    expected = np.array(feasible)[moocore.is_nondominated(values, keep_weakly=True)]
    front = session.front
    assert sorted(each.id for each in front) == sorted(each.id for each in expected)
    assert 2 < len(front) < len(feasible)
    return front


@everywhere
def test_the_front_is_the_feasible_history_that_nothing_dominates_through_discards(new):
    session = new(objectives=BOTH, constraints={"stress": Constraint(max=0.8)}, algorithm="oemde")
    work(session, 50)
    front = assert_front_follows_from_history(session)
    assert [each.value for each in front] == sorted(each.metrics["mass"] for each in front)
    assert session.best.id == front[0].id
    assert front[0].params.keys() == BOX.keys()
    ids = [each.id for each in front]
    session.discard(ids[::2])
    assert not {each.id for each in assert_front_follows_from_history(session)} & set(ids[::2])
    session.discard(ids[::2], undo=True)
    assert [each.id for each in session.front] == ids
    work(session, 10)
    assert_front_follows_from_history(session)


@on_both_stores
@pytest.mark.parametrize("algorithm", ["oemde", "oemde-plus"])
def test_a_seed_gives_a_server_the_points_of_a_local_optimizer(new, algorithm):
    options = {"objectives": BOTH, "algorithm": algorithm}
    served, local = new(**options), Optimizer(BOX, 1000, seed=1, **options)
    work(served, 25)
    work(local, 25)
    assert [each.params for each in served.front] == [each.params for each in local.front]
    assert served.status().front_size == len(local.front)


@everywhere
def test_a_result_may_be_a_dict_a_list_or_a_value_with_metrics(new):
    session = new(objectives=BOTH)
    told = [
        ({"mass": 1, "stiffness": 1},),
        ([2, 2],),
        (3, {"stiffness": 3}),
        (0, {"mass": 4, "stiffness": 4}),
    ]
    for candidate, result in zip(session.ask(4), told, strict=True):
        session.tell(candidate.id, *result)
    assert [(each.value, each.metrics) for each in session.front] == [
        (n, {"mass": n, "stiffness": n}) for n in (1, 2, 3, 4)
    ]
    (candidate,) = session.ask()
    with pytest.raises(InvalidInputError, match=r"lacks the objective 'stiffness'.*'stifness'"):
        session.tell(candidate.id, {"mass": 1, "stifness": 1})
    with pytest.raises(InvalidInputError, match="2 objectives, but the result has 3"):
        session.tell(candidate.id, [1, 2, 3])
    session.tell(candidate.id, {"mass": 0, "stiffness": math.inf})
    assert session.evaluations()[-1].failure == "the objective stiffness is inf"
    assert len(session.front) == 4


@everywhere
def test_a_result_beyond_a_threshold_stays_off_the_front_until_the_threshold_goes(new):
    session = new(objectives={"mass": Objective(threshold=2), "stiffness": Objective("maximize", 2)})
    for n in (1, 2, 3):
        session.add([n / 4, 0], [n, n])
    assert [each.value for each in session.front] == [2]
    assert all(each.feasible for each in session.evaluations())
    session.revise(objectives=BOTH)
    assert [each.value for each in session.front] == [1, 2, 3]


@everywhere
def test_a_metric_becomes_an_objective_and_a_limit_again_with_no_evaluation_repeated(new):
    def lone(params):
        metrics = beam(params)
        return metrics.pop("mass"), metrics

    session = new(algorithm="oemde")
    work(session, 30, lone)
    with pytest.raises(InvalidInputError, match="the objective 'cost' has no recorded number"):
        session.revise(objectives={"mass": "minimize", "cost": "minimize"})
    assert session.revise(objectives=BOTH).counted == 30
    assert_front_follows_from_history(session)
    work(session, 10)
    session.revise(objectives={"stiffness": "maximize", "mass": "minimize"})
    work(session, 5)
    assert_front_follows_from_history(session)

    assert session.revise(objectives=None, constraints={"mass": Constraint(max=1)}).counted == 45
    history = session.evaluations()
    assert [each.value for each in history] == [beam(each.params)["stiffness"] for each in history]
    assert session.best.value == max(each.value for each in history if each.metrics["mass"] <= 1)
    assert session.front == []


@everywhere
def test_back_at_one_objective_no_result_keeps_a_value_that_was_never_an_objective(new):
    session = new(algorithm="oemde")
    work(session, 4, lambda params: (-100.0, beam(params)))
    session.revise(objectives=BOTH)
    work(session, 2)
    assert session.revise(objectives=None).changes[-1] == "the value of each result is now its 'mass'"
    masses = [each.metrics["mass"] for each in session.evaluations()]
    assert [each.value for each in session.evaluations()] == masses
    assert session.best.value == min(masses)


@pytest.mark.parametrize(
    "result",
    [
        namedtuple("Beam", "stiffness mass")(5.0, 1.0),
        namedtuple("Beam", "stress stiffness mass")(9.0, 5.0, 1.0),
        namedtuple("Pair", "first second")(1.0, 5.0),
        pd.Series({"stiffness": 5.0, "mass": 1.0}),
    ],
)
def test_objectives_that_have_names_are_taken_by_name(result):
    best = minimize(lambda _: result, BOX, 1, objectives=BOTH).best
    assert (best.value, best.metrics["mass"], best.metrics["stiffness"]) == (1, 1, 5)


def test_a_pair_with_an_array_of_one_number_is_told_to_write_objectives():
    with pytest.raises(InvalidInputError, match="For several objectives, write objectives="):
        minimize(lambda _: (1.0, np.array([2.0])), BOX, 1)


@everywhere
def test_a_candidate_from_before_the_objectives_is_still_told_as_it_was_asked(new):
    session = new()
    work(session, 1, lambda _: (1.0, {"stiffness": 1.0}))
    with_metric, without = session.ask(2)
    session.revise(objectives=BOTH)
    session.tell(with_metric.id, 2.0, {"stiffness": 2.0})
    session.tell(without.id, 0.0)
    assert [each.value for each in session.front] == [1, 2]
    assert session.evaluations()[-1].excluded == "unfit: the objective 'stiffness' has no recorded number"


@everywhere
def test_a_metric_that_only_some_results_have_is_not_mixed_with_the_value(new):
    session = new()
    work(session, 1, lambda _: (2.0, {"cost": 5.0}))
    work(session, 1, lambda _: (3.0, {"cost": 4.0, "stress": 300.0}))
    with pytest.raises(InvalidInputError, match="only some results have the metric 'stress'"):
        session.revise(objectives={"stress": "minimize", "cost": "minimize"})
    revision = session.revise(objectives={"mass": "minimize", "stress": "minimize"})
    assert (revision.counted, revision.changes[-1]) == (
        1,
        "the value of each earlier result is now its 'mass'",
    )


@everywhere
def test_objectives_in_order_are_read_in_the_order_in_which_they_were_asked(new):
    session = new(objectives=BOTH)
    (candidate,) = session.ask()
    session.revise(objectives=dict(reversed(BOTH.items())))
    session.tell(candidate.id, (10.0, 20.0))
    assert session.best.metrics == {"mass": 10, "stiffness": 20}


@everywhere
def test_patience_counts_a_step_towards_a_threshold_while_the_front_is_empty(new):
    session = new(
        objectives={"mass": "minimize", "stiffness": Objective("maximize", threshold=99)}, patience=3
    )
    values = iter([1, 2, 3, 4, 5, 4, 4, 4])
    work(session, 7, lambda _: [next(values)] * 2)
    assert not session.done
    work(session, 1, lambda _: [next(values)] * 2)
    assert (session.stop_reason, session.front) == (StopReason.STALLED, [])


@everywhere
def test_patience_counts_a_gain_anywhere_on_the_front(new):
    session = new(objectives=BOTH, patience=3)
    values = iter([1, 2, 3, 4, 5, 5, 5, 5])
    work(session, 7, lambda _: [next(values)] * 2)
    assert not session.done
    work(session, 1, lambda _: [next(values)] * 2)
    assert session.stop_reason is StopReason.STALLED


@on_both_stores
@pytest.mark.parametrize("transport", ["grpc", "http"])
def test_a_worker_that_knows_only_values_and_metrics_serves_a_front_that_is_read_in_pages(
    new, server, name, transport
):
    session = new(objectives=BOTH, algorithm="oemde")
    with grpc.insecure_channel(server.address) as channel:
        stub = OptimizerServiceStub(channel) if transport == "grpc" else HttpStub(server.api_address)
        for _ in range(20):
            (candidate,) = stub.Ask(pb.AskRequest(session=name)).candidates
            metrics = beam(dict(zip("ab", candidate.x, strict=True)))
            result = pb.Result(candidate_id=candidate.id, value=metrics.pop("mass"), metrics=metrics)
            stub.Tell(pb.TellRequest(session=name, results=[result]))
        pages = [stub.ListFront(pb.ListFrontRequest(session=name, page_size=2))]
        while token := pages[-1].next_page_token:
            pages.append(stub.ListFront(pb.ListFrontRequest(session=name, page_size=2, page_token=token)))
        problem = stub.GetSession(pb.GetSessionRequest(session=name)).session.problem
    assert [(each.name, each.goal) for each in problem.objectives] == [
        ("mass", pb.GOAL_MINIMIZE),
        ("stiffness", pb.GOAL_MAXIMIZE),
    ]
    listed = [each.candidate.id for page in pages for each in page.evaluations]
    assert sorted(listed) == sorted(each.id for each in assert_front_follows_from_history(session))
    assert len(pages) == math.ceil(len(listed) / 2)


@pytest.mark.parametrize("transport", ["grpc", "http"])
def test_metrics_alone_are_a_result_only_where_they_are_the_objectives(client, server, name, transport):
    several = client.create_session(name, BOX, 9, objectives=BOTH)
    lone = client.create_session(f"{name} lone", BOX, 9)
    with grpc.insecure_channel(server.address) as channel:
        stub = OptimizerServiceStub(channel) if transport == "grpc" else HttpStub(server.api_address)

        def tell(session, metrics):
            result = pb.Result(candidate_id=session.ask()[0].id, metrics=metrics)
            stub.Tell(pb.TellRequest(session=session.name, results=[result]))

        tell(several, {"mass": 1, "stiffness": 1})
        known = pb.GivenPoint(x=[0, 0], metrics={"mass": 2, "stiffness": 2})
        stub.AddEvaluations(pb.AddEvaluationsRequest(session=name, points=[known]))
        for session, message in ((several, "lacks the objective 'mass'"), (lone, "set one of value")):
            with pytest.raises(grpc.RpcError, match=message):
                tell(session, {"stiffness": 1})
    assert [each.value for each in several.front] == [1, 2]


@on_both_stores
def test_a_front_of_many_pages_is_read_whole_and_falls_to_one_result(new):
    session = new(objectives=BOTH, algorithm="oemde")
    session.add_many(([n / 1100, 0], {"mass": n, "stiffness": n}) for n in range(1100))
    assert [each.value for each in session.front] == list(range(1100))
    session.add([1, 1], {"mass": 0, "stiffness": 1100})
    assert [each.params for each in session.front] == [{"a": 1, "b": 1}]


def test_optimize_takes_a_function_of_several_objectives_and_other_objectives_do_not_join(client, name):
    session = client.create_session(name, BOX, 30, objectives=BOTH, algorithm="oemde", seed=1)
    session.optimize(beam, workers=3)
    assert_front_follows_from_history(session)
    with pytest.raises(ProblemMismatchError, match=r"objectives\.stiffness"):
        client.create_session(name, BOX, 30, objectives=dict.fromkeys(BOTH, "minimize"))


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "oemde"}, {"algorithm": "oemde", "schedule": "steady"}, {"algorithm": "oemde-plus"}],
)
def test_an_optimizer_goes_on_exactly_from_its_state_at_every_step(options):
    steady, restored = (Optimizer(BOX, 40, objectives=BOTH, seed=2, **options) for _ in range(2))
    while not steady.done:
        for optimizer in (steady, restored):
            for candidate in optimizer.ask(2):
                fails = candidate.params["b"] > 0.8
                optimizer.tell(candidate.id, math.nan if fails else beam(candidate.params))
        restored = Optimizer.from_state(json.loads(json.dumps(restored.state(), allow_nan=False)))
    assert [each.params for each in restored.evaluations()] == [each.params for each in steady.evaluations()]
    assert [each.id for each in restored.front] == [each.id for each in steady.front]
