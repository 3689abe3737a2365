"""Workers that know nothing of revisions or patience: those with no tag, and the client of release 0.1.0."""

import grpc
import pytest

from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_core import Choice, Real
from tests.api.stub import HttpStub

BOX = {"a": Real(0, 1), "b": Real(0, 1)}


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield OptimizerServiceStub(channel)


def test_a_worker_with_no_tag_is_stopped_by_another_order_and_loses_no_result(client, stub, name):
    session, ask = client.create_session(name, BOX, 10), pb.AskRequest(session=name)
    session.revise(BOX | {"a": Real(2, 3)})
    (held,) = stub.Ask(ask).candidates
    session.revise({"b": Real(0, 1), "a": Real(0, 3)})
    tag = session.status().tag

    told = stub.Tell(pb.TellRequest(session=name, results=[{"candidate_id": held.id, "value": 1}], next=ask))
    assert not told.next.candidates
    assert session.best.params == dict(zip("ab", held.x, strict=True))
    by_position = pb.AddEvaluationsRequest(session=name, points=[{"x": [0.1, 0.9], "value": 0}])
    for call, request in ((stub.Ask, ask), (stub.AddEvaluations, by_position)):
        with pytest.raises(grpc.RpcError) as refusal:
            call(request)
        assert refusal.value.code() is grpc.StatusCode.FAILED_PRECONDITION
        assert tag in refusal.value.details()

    assert stub.Ask(pb.AskRequest(session=name, tag=tag)).candidates


def test_a_stalled_session_gives_a_stop_reason_that_the_first_release_knows(client, server, stub, name):
    session, ask = client.create_session(name, BOX, 10, patience=2), pb.AskRequest(session=name)
    session.optimize(lambda params: 1)
    assert session.stop_reason == "stalled"
    for message in (stub.Ask(ask), stub.GetSession(pb.GetSessionRequest(session=name)).session):
        assert message.stop_reason == pb.STOP_REASON_BUDGET
        assert message.exact_stop_reason == pb.STOP_REASON_STALLED
    assert HttpStub(server.api_address).Ask(ask).stop_reason == pb.STOP_REASON_STALLED


def test_the_first_release_lists_only_the_results_that_count(client, stub, name):
    session = client.create_session(name, {"m": Choice(list("abcde"))}, 10)
    session.add_many(({"m": m}, value) for value, m in enumerate("abcde"))
    session.revise({"m": Choice(list("bcde"))})
    session.discard(session.evaluations()[2].id)

    def values(**fields):
        page = stub.ListEvaluations(pb.ListEvaluationsRequest(session=name, **fields))
        rest = values(**fields | {"page_token": page.next_page_token}) if page.next_page_token else []
        return [evaluation.value for evaluation in page.evaluations] + rest

    assert values(omit_params=True, page_size=1) == [1, 3, 4]
    assert values(omit_params=True, page_size=1, skip=1) == [3, 4]
    assert values() == [evaluation.value for evaluation in session.evaluations()] == [0, 1, 2, 3, 4]
