"""A problem arrives whole, or not at all."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import grpc
import pytest
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from oemde import codec
from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import (
    OptimizerServiceServicer,
    OptimizerServiceStub,
    add_OptimizerServiceServicer_to_server,
)
from oemde_client import Client, ProblemMismatchError
from oemde_core import Constraint, InvalidInputError, Objective, Optimizer, Problem, Real
from oemde_core.problem import ProblemOptions

SPACE = {"a": Real(1, 9, log=True)}
#: A value other than the default for each field of a problem.
OPTIONS = {
    "goal": "maximize",
    "target": 3.0,
    "patience": 40,
    "objectives": {"gain": Objective("maximize", threshold=2), "cost": Objective()},
    "constraints": {"gain": Constraint(min=1)},
    "parameter_constraints": ["a <= 5"],
    "algorithm": "oemde",
    "seed": 7,
    "noisy": True,
}
FIELD_1000 = bytes([0xC0, 0x3E, 0x01])


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield OptimizerServiceStub(channel)


@pytest.fixture
def older_server(stub):
    """The real server, behind one that has never heard of `log`."""

    class Older(OptimizerServiceServicer):
        def CreateSession(self, request, context):
            request.problem.parameters[0].real.ClearField("log")
            return stub.CreateSession(request)

        def DeleteSession(self, request, context):
            return stub.DeleteSession(request)

    with ThreadPoolExecutor(2) as threads:
        server = grpc.server(threads)
        add_OptimizerServiceServicer_to_server(Older(), server)
        healthy = health.HealthServicer()
        healthy.set("oemde.v1.OptimizerService", health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(healthy, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield f"127.0.0.1:{port}"
        server.stop(0).wait()


def test_every_field_of_a_problem_is_a_keyword_argument_and_has_an_example_here():
    names = {field.name for field in fields(Problem)} - {"space", "settings", "definitions"}
    assert names == OPTIONS.keys() <= ProblemOptions.__optional_keys__


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_is_sent_stored_and_compared(option):
    problem = Problem.of(SPACE, {option: OPTIONS[option]})
    plain = Problem.of(SPACE, {})
    for copy in codec.decode_problem(codec.encode_problem(problem)), Problem.from_plain(problem.to_plain()):
        assert getattr(copy, option) == getattr(problem, option) != getattr(plain, option)
        assert any(option in difference for difference in plain.differences(copy))


def test_a_sessions_problem_stands_in_place_of_the_space_and_the_options(client, name):
    session = client.create_session(name, SPACE, 9, algorithm="oemde", goal="maximize")
    problem = session.status().problem
    assert Optimizer(problem, 9).ask()[0].params == session.ask()[0].params
    with pytest.raises(InvalidInputError, match="seed cannot be given too"):
        Optimizer(problem, 9, seed=1)


def test_a_misspelt_option_is_refused_with_the_nearest():
    with pytest.raises(InvalidInputError, match="did you mean 'noisy'"):
        Optimizer(SPACE, 9, nosy=True)


@pytest.mark.parametrize(
    ("place", "part"),
    [
        ("the request", lambda request: request),
        ("problem", lambda request: request.problem),
        ("problem.objective", lambda request: request.problem.objective),
        ("problem.constraints[0]", lambda request: request.problem.constraints[0]),
        ("problem.parameters[0].real", lambda request: request.problem.parameters[0].real),
    ],
)
def test_the_server_refuses_a_field_that_it_does_not_know(stub, client, name, place, part):
    problem = codec.encode_problem(Problem.of(SPACE, {"constraints": OPTIONS["constraints"]}))
    request = pb.CreateSessionRequest(name=name, problem=problem, max_evaluations=9)
    part(request).MergeFromString(FIELD_1000)
    with pytest.raises(grpc.RpcError) as caught:
        stub.CreateSession(request)
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert caught.value.details().startswith(f"{place} has field number 1000")
    assert name not in [status.name for status in client.sessions()]


@pytest.mark.parametrize("exists", [False, True])
def test_the_client_notices_a_dropped_field_and_deletes_only_a_session_that_it_made(
    older_server, client, name, exists
):
    if exists:
        client.create_session(name, {"a": Real(1, 9)}, 9)
    with Client(older_server) as newer, pytest.raises(ProblemMismatchError, match=r"too old.*parameters\.a"):
        newer.create_session(name, SPACE, 9)
    assert (name in [status.name for status in client.sessions()]) == exists


def test_a_stored_problem_with_an_option_of_a_newer_release_is_refused_by_name():
    state = Optimizer(SPACE, 9).state()
    state["problem"]["parameters"][0]["period"] = 360
    with pytest.raises(InvalidInputError, match="newer release of oemde, with period"):
        Optimizer.from_state(state)
