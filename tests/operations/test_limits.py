"""Past a limit there is a refusal, and below it one session cannot stall another."""

import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_client import Client, LimitError
from oemde_core.search import Search
from oemde_server import limits
from tests.operations.common import BOX, health, scrape
from tests.support import until


@pytest.fixture
def start(serve, stack, channel):
    def started(**options):
        server = serve(metrics_listen="0", **options)
        wire = channel(server.address)
        return server, stack.enter_context(Client(server.address)), wire, OptimizerServiceStub(wire)

    return started


def gauge(server, name):
    return scrape(server.metrics_address)[f"oemde_{name}",]


def problem(dimension):
    return pb.Problem(parameters=[{"real": {"min": 0, "max": 1}}] * dimension)


def test_a_request_past_a_limit_is_refused_with_that_limit_and_changes_nothing(start):
    _, client, _, stub = start()
    session = client.create_session("s", BOX, 5)
    result = {"candidate_id": session.ask()[0].id, "value": 1}
    metrics = {f"m{number}": 0 for number in range(1001)}
    large = {"candidate_id": result["candidate_id"], "failure": {"message": "x" * 2**24}}
    for call, request, limit in [
        (
            stub.CreateSession,
            pb.CreateSessionRequest(name="d", problem=problem(10_001), max_evaluations=5),
            "10,?000",
        ),
        (
            stub.CreateSession,
            pb.CreateSessionRequest(name="n" * 201, problem=problem(1), max_evaluations=5),
            "200",
        ),
        (stub.Ask, pb.AskRequest(session="s", worker="w" * 201), "200"),
        (stub.Tell, pb.TellRequest(session="s", results=[result] * 10_001), "10,000"),
        (stub.Tell, pb.TellRequest(session="s", results=[result | {"metrics": metrics}]), "1,000"),
        (stub.Tell, pb.TellRequest(session="s", results=[large]), str(2**24)),
    ]:
        with pytest.raises(grpc.RpcError, match=limit) as refusal:
            call(request, timeout=60)
        assert refusal.value.code().name == (
            "INVALID_ARGUMENT" if limit != str(2**24) else "RESOURCE_EXHAUSTED"
        )
    assert [(s.name, s.evaluations, s.running) for s in client.sessions()] == [("s", 0, 1)]


def test_at_the_limit_of_sessions_one_can_be_joined_but_not_made(start):
    _, client, _, _ = start(max_sessions=1)
    client.create_session("a", BOX, 5)
    with pytest.raises(LimitError, match="session"):
        client.create_session("b", BOX, 5)
    client.create_session("a", BOX, 5).delete()
    assert client.create_session("b", BOX, 5).name == "b"


@pytest.mark.slow
def test_1000_waiting_asks_stall_nothing_and_one_past_the_limit_is_refused(start):
    server, client, wire, stub = start(max_waiting=1000)
    (crowded := client.create_session("crowded", BOX, 1)).pause()
    waiting = [stub.Ask.future(pb.AskRequest(session="crowded", wait_seconds=3600)) for _ in range(1000)]
    until(lambda: gauge(server, "waiting_calls") == 1000, 200)

    assert health(wire) == "SERVING"
    assert client.create_session("other", BOX, 10).optimize(lambda x: 1.0).value == 1
    with pytest.raises(LimitError, match="1,000 waiting calls"):
        crowded.ask(wait_seconds=3600)
    assert not any(call.done() for call in waiting)

    crowded.resume()
    (leased,) = until(lambda: crowded.evaluations(unfinished=True))
    crowded.tell(leased.id, 1)
    assert sum(len(call.result(200).candidates) for call in waiting) == 1


def refusals(server, method):
    return scrape(server.metrics_address).get(("oemde_calls_total", "RESOURCE_EXHAUSTED", method), 0)


def test_a_worker_that_may_not_wait_asks_again_later(start):
    server, client, _, stub = start(max_waiting=1)
    (session := client.create_session("s", BOX, 3)).pause()
    client.create_session("other", BOX, 1)
    next(watch := stub.WatchSession(pb.WatchSessionRequest(session="other")))
    with ThreadPoolExecutor() as pool:
        run = pool.submit(session.optimize, lambda x: 1.0, workers=2)
        until(lambda: run.done() or refusals(server, "Ask") > 1)
        session.resume()
    assert (run.result().value, session.status().evaluations, watch.done()) == (1, 3, False)


def test_a_worker_keeps_its_result_while_the_server_has_no_room_for_a_call(start):
    server, client, _, _ = start()
    session, room = client.create_session("s", BOX, 1), server._admission.limit

    def fill_the_server(x):
        server._admission.limit = 0
        return 1.0

    with ThreadPoolExecutor() as pool:
        run = pool.submit(session.optimize, fill_the_server)
        until(lambda: run.done() or refusals(server, "Tell") > 2)
        server._admission.limit = room
    assert (run.result().value, run.result().attempt) == (1, 1)


@pytest.fixture
def slow(monkeypatch):
    """Holds an ask of a 1000-dimensional session inside its algorithm, as a long model fit would."""
    entered, release, draw = threading.Event(), threading.Event(), Search.draw

    def held(self, *arguments, **options):
        if len(self.problem.space) == 1000:
            entered.set()
            release.wait(200)
        return draw(self, *arguments, **options)

    monkeypatch.setattr(Search, "draw", held)
    yield entered, release
    release.set()


def test_a_slow_session_stalls_no_other_and_health_answers_when_calls_are_at_their_limit(
    start, slow, monkeypatch
):
    monkeypatch.setattr(limits, "MAX_WORKING", 49)
    (entered, release), (server, client, wire, stub) = slow, start(max_waiting=1)
    session = client.create_session("slow", [(0, 1)] * 1000, 100, algorithm="oemde")
    queued = [stub.Ask.future(pb.AskRequest(session="slow")) for _ in range(40)]
    assert entered.wait(60)

    assert client.create_session("other", BOX, 10).optimize(lambda x: 1.0).value == 1
    assert session.status().running == 0
    queued += [stub.Ask.future(pb.AskRequest(session="slow")) for _ in range(10)]
    until(lambda: gauge(server, "calls_in_progress") == 50)
    with pytest.raises(LimitError, match="50 calls in progress"):
        client.sessions()
    assert health(wire) == "SERVING"
    assert not any(call.done() for call in queued)

    release.set()
    assert sum(len(call.result(60).candidates) for call in queued) == session.status().running > 0


def test_calls_do_not_pile_up_for_ever_behind_a_slow_session(start, slow, monkeypatch):
    monkeypatch.setattr("oemde_server.sessions.BUSY_SECONDS", 0.01)
    (entered, release), (_, client, _, stub) = slow, start()
    session = client.create_session("slow", [(0, 1)] * 1000, 100, algorithm="oemde")
    first = stub.Ask.future(pb.AskRequest(session="slow"))
    assert entered.wait(60)
    with pytest.raises(grpc.RpcError, match=r"(?s)UNAVAILABLE.*'slow' is busy"):
        stub.Ask(pb.AskRequest(session="slow"), timeout=60)

    release.set()
    assert len(first.result(60).candidates) == len(session.ask()) == 1
