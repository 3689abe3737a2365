"""What a worker with no client library sees, over gRPC and over HTTP alike."""

import math
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.api.stub import HttpStub

pytestmark = pytest.mark.parametrize("store", ["sqlite", "postgres"])
UNIT = {"name": "a", "real": {"min": 0, "max": 1}}


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address) as opened:
        yield opened


@pytest.fixture(params=["grpc", "http"])
def stub(request, server, channel):
    return OptimizerServiceStub(channel) if request.param == "grpc" else HttpStub(server.api_address)


def create(stub, name, budget=100, **problem):
    problem = {"parameters": [UNIT], "algorithm": {"name": "oemde"}, **problem}
    return stub.CreateSession(pb.CreateSessionRequest(name=name, problem=problem, max_evaluations=budget))


def get(stub, name):
    return stub.GetSession(pb.GetSessionRequest(session=name)).session


def refusal(call, *arguments, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value.code().name, caught.value.details()


def test_a_value_of_exactly_zero_counts_and_a_missing_one_is_refused(stub, name):
    create(stub, name)
    (candidate,) = stub.Ask(pb.AskRequest(session=name)).candidates
    assert candidate.params["a"].real == candidate.x[0]
    code, details = refusal(stub.Tell, pb.TellRequest(session=name, results=[{"candidate_id": candidate.id}]))
    assert (code, "results[0]" in details, get(stub, name).evaluations) == ("INVALID_ARGUMENT", True, 0)
    told = stub.Tell(
        pb.TellRequest(session=name, results=[{"candidate_id": candidate.id, "value": 0}], next={})
    )
    assert (told.receipts, len(told.next.candidates)) == ([pb.RECEIPT_ACCEPTED], 1)
    assert get(stub, name).best.HasField("value")


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (
            {"parameters": [{"name": "a", "real": {"min": 2, "max": 1}}]},
            "parameters.a: min (2.0) is above max",
        ),
        ({"parameters": [{"real": {"min": math.nan}}]}, "parameters[0]: min must be a finite number"),
        ({"parameters": [UNIT, UNIT]}, "parameters.a: duplicate name"),
        ({"parameters": [UNIT, {"real": {}}]}, "parameters[1]: name is empty"),
        ({"parameters": []}, "parameters: there must be 1 to"),
        ({"algorithm": {"name": "magic"}}, "algorithm must be one of oemde"),
        ({"algorithm": {"name": "oemde", "population": 4}}, "population must be at least 6"),
        ({"objective": {"target": math.inf}}, "target must be a finite number"),
        ({"constraints": [{"metric": "g"}]}, "constraints.g: a constraint needs min, max or both"),
        ({"seed": 2**53 + 1}, "seed must be at most"),
        ({"budget": 0}, "max_evaluations must be at least 1"),
    ],
)
def test_a_bad_problem_is_refused_by_its_field_and_creates_nothing(stub, name, problem, words):
    code, details = refusal(create, stub, name, **problem)
    assert code == "INVALID_ARGUMENT"
    assert words in details
    assert refusal(get, stub, name)[0] == "NOT_FOUND"


def test_mistakes_that_only_a_message_can_make_are_refused(channel, name):
    stub = OptimizerServiceStub(channel)
    for problem, words in [
        ({"parameters": [{"name": "a"}]}, "set one of real, integer and choice"),
        ({"parameters": [{"choice": {"values": [{}]}}]}, "must set one of real, integer, text and flag"),
        ({"objective": {"goal": 9}}, "objective.goal"),
    ]:
        code, details = refusal(create, stub, name, **problem)
        assert (code, words in details, refusal(get, stub, name)[0]) == (
            "INVALID_ARGUMENT",
            True,
            "NOT_FOUND",
        )
    before = create(stub, name).session
    code, details = refusal(stub.Tell, pb.TellRequest(session=name, next={"session": "other"}))
    assert (code, "next: session" in details, get(stub, name)) == ("INVALID_ARGUMENT", True, before)


@pytest.mark.parametrize(
    ("method", "fields", "words"),
    [
        ("Ask", {"count": -1}, "count"),
        ("Ask", {"wait_seconds": math.nan}, "wait_seconds"),
        ("Ask", {"lease_seconds": -1}, "lease_seconds"),
        ("Ask", {"worker": "a\nb"}, "worker"),
        ("AddEvaluations", {"points": [{"x": [0.5], "value": 1}, {"x": [2]}]}, "points[1]: parameters.a"),
        ("AddEvaluations", {"points": [{"value": 1}]}, "points[0]: set x or params"),
        ("ListEvaluations", {"page_token": "x"}, "page_token"),
        ("UpdateSession", {"paused": True, "max_evaluations": 0}, "max_evaluations"),
    ],
)
def test_a_bad_call_is_refused_by_its_field_and_changes_nothing(stub, name, method, fields, words):
    before = create(stub, name).session
    code, details = refusal(getattr(stub, method), getattr(pb, f"{method}Request")(session=name, **fields))
    assert (code, words in details, get(stub, name)) == ("INVALID_ARGUMENT", True, before)


@pytest.mark.parametrize(
    "method",
    ["Ask", "Tell", "RenewLeases", "AddEvaluations", "ListEvaluations", "UpdateSession", "DeleteSession"],
)
def test_an_unknown_session_is_not_found(stub, name, method):
    code, details = refusal(getattr(stub, method), getattr(pb, f"{method}Request")(session=name))
    assert (code, name in details) == ("NOT_FOUND", True)


def test_the_same_problem_joins_and_another_is_refused_by_its_difference(stub, name):
    first = create(stub, name)
    again = create(stub, name, algorithm={})
    assert (first.created, again.created, again.session) == (True, False, first.session)
    assert first.session.problem.HasField("seed")
    assert first.session.problem.algorithm.population == 6
    assert not create(stub, name, seed=first.session.problem.seed).created
    code, details = refusal(create, stub, name, parameters=[{"name": "a", "real": {"min": 0, "max": 2}}])
    assert (code, "parameters.a" in details, "max=2.0" in details) == ("ALREADY_EXISTS", True, True)


def test_a_repeated_call_changes_nothing_and_the_first_result_stands(stub, name):
    create(stub, name)
    ask = pb.AskRequest(session=name, count=2, request_id="once", worker="w")
    first, second = stub.Ask(ask).candidates
    assert list(stub.Ask(ask).candidates) == [first, second]
    results = [
        {"candidate_id": first.id, "value": 1},
        {"candidate_id": second.id, "failure": {"message": "é"}},
    ]
    for receipt in (pb.RECEIPT_ACCEPTED, pb.RECEIPT_DUPLICATE):
        assert stub.Tell(pb.TellRequest(session=name, results=results)).receipts == [receipt] * 2
    late = [{"candidate_id": first.id, "value": 2}, {"candidate_id": "none", "value": 2}]
    receipts = stub.Tell(pb.TellRequest(session=name, results=late)).receipts
    assert receipts == [pb.RECEIPT_SUPERSEDED, pb.RECEIPT_UNKNOWN]
    add = pb.AddEvaluationsRequest(
        session=name, request_id="once", points=[{"params": {"a": {"real": 0.125}}}]
    )
    assert stub.AddEvaluations(add) == stub.AddEvaluations(add) == pb.AddEvaluationsResponse(queued=1)
    history = stub.ListEvaluations(pb.ListEvaluationsRequest(session=name)).evaluations
    assert [(e.candidate, e.value, e.failure, e.worker) for e in history] == [
        (first, 1, "", "w"),
        (second, 0, "é", "w"),
    ]


def test_a_lease_is_renewed_until_it_is_given_back_or_has_a_result(stub, name):
    create(stub, name)
    kept, returned, told = (c.id for c in stub.Ask(pb.AskRequest(session=name, count=3)).candidates)
    results = [{"candidate_id": returned, "give_back": {}}, {"candidate_id": told, "value": 1}]
    stub.Tell(pb.TellRequest(session=name, results=results))
    again = stub.Ask(pb.AskRequest(session=name)).candidates[0]
    assert (again.id, again.attempt) == (returned, 2)
    leases = [{"candidate_id": each, "attempt": 1} for each in (kept, returned, told)]
    renewed = stub.RenewLeases(pb.RenewLeasesRequest(session=name, leases=leases))
    assert (renewed.lost_ids, renewed.unwanted_ids) == ([returned], [told])


def test_a_session_is_paused_cut_short_watched_and_deleted_by_its_tag(stub, name):
    tag = create(stub, name).session.tag
    held = stub.Ask(pb.AskRequest(session=name, count=2)).candidates
    too_few = pb.UpdateSessionRequest(session=name, max_evaluations=1)
    assert refusal(stub.UpdateSession, too_few)[0] == "FAILED_PRECONDITION"
    stub.UpdateSession(pb.UpdateSessionRequest(session=name, paused=True, max_evaluations=2))
    watch = stub.WatchSession(pb.WatchSessionRequest(session=name))
    assert next(watch).session.state == pb.SESSION_STATE_PAUSED
    stub.Tell(pb.TellRequest(session=name, results=[{"candidate_id": c.id, "value": 1} for c in held]))
    assert list(watch)[-1].session.stop_reason == pb.STOP_REASON_BUDGET
    assert refusal(stub.DeleteSession, pb.DeleteSessionRequest(session=name, tag="other"))[0] == "NOT_FOUND"
    stub.DeleteSession(pb.DeleteSessionRequest(session=name, tag=tag))
    assert refusal(list, stub.WatchSession(pb.WatchSessionRequest(session=name)))[0] == "NOT_FOUND"


def test_waiting_asks_hold_up_nothing_and_wake_when_there_is_work(stub, name):
    create(stub, name, budget=9)
    held = stub.Ask(pb.AskRequest(session=name, count=6)).candidates
    waiting = [stub.Ask.future(pb.AskRequest(session=name, wait_seconds=200)) for _ in range(40)]
    assert not stub.Ask(pb.AskRequest(session=name, wait_seconds=0.2)).candidates
    assert not any(call.done() for call in waiting)

    def finish(candidates):
        stub.Tell(
            pb.TellRequest(session=name, results=[{"candidate_id": c.id, "value": 1} for c in candidates])
        )
        return len(candidates)

    finish(held)
    with ThreadPoolExecutor(40) as pool:
        assert sum(pool.map(lambda call: finish(call.result().candidates), waiting)) == 3
    assert sum(call.result().state == pb.SESSION_STATE_FINISHED for call in waiting) == 37


@pytest.mark.slow
def test_a_history_above_4_mib_is_listed_whole_by_a_default_client(stub, name):
    parameters = [{"name": f"parameter_{index}", "real": {"min": 0, "max": 1}} for index in range(2000)]
    create(stub, name, budget=150, parameters=parameters, algorithm={"name": "oemde", "population": 150})
    told = []
    while candidates := stub.Ask(pb.AskRequest(session=name, count=1000)).candidates:
        stub.Tell(
            pb.TellRequest(session=name, results=[{"candidate_id": c.id, "value": 1} for c in candidates])
        )
        told += [candidate.id for candidate in candidates]
    pages = [stub.ListEvaluations(pb.ListEvaluationsRequest(session=name))]
    while token := pages[-1].next_page_token:
        pages.append(stub.ListEvaluations(pb.ListEvaluationsRequest(session=name, page_token=token)))
    assert sum(page.ByteSize() for page in pages) > 8 * 2**20
    assert [e.candidate.id for page in pages for e in page.evaluations] == told
    assert len(told) == 150


def test_sessions_are_listed_a_page_at_a_time(stub, name):
    names = [create(stub, f"{name}-{index}").session.name for index in range(5)]
    pages = [stub.ListSessions(pb.ListSessionsRequest(page_size=2))]
    while token := pages[-1].next_page_token:
        pages.append(stub.ListSessions(pb.ListSessionsRequest(page_size=2, page_token=token)))
    assert max(len(page.sessions) for page in pages) == 2
    assert [session.name for page in pages for session in page.sessions][-5:] == names


def test_health_and_reflection_are_standard(channel):
    for service in ("", "oemde.v1.OptimizerService"):
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING
    reflected = ProtoReflectionDescriptorDatabase(channel)
    assert "oemde.v1.OptimizerService" in reflected.get_services()
    assert reflected.FindFileContainingSymbol("oemde.v1.AskRequest").name == "oemde/v1/optimizer.proto"
