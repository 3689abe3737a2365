"""A forked child's client works, or fails with advice. It never waits for ever, and the parent goes on."""

import os
import signal
import subprocess
import sys

import pytest

# Each case is a program of its own, since a fork inherits whatever the process has done with gRPC.
START = """
import multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor
from oemde_client import Client, OemdeError

address, name = sys.argv[1:]
fork = multiprocessing.get_context("fork")
client = Client(address)

def create():
    return client.create_session(name, [(0, 1)], 4)

def attempt(call):
    try:
        call()
        return "worked"
    except OemdeError as error:
        return "refused" if '"spawn"' in str(error) else repr(error)

def new_client():
    with Client(address) as own:
        own.sessions()

def in_child(*calls):
    if not (pid := os.fork()):
        print(*map(attempt, calls), flush=True)
        client.close()
        sys.exit()  # with every finalizer
    assert os.waitpid(pid, 0)[1] == 0
"""


@pytest.fixture
def program(server, name):
    def run(text, **variables):
        with subprocess.Popen(
            [sys.executable, "-c", START + text, server.address, name],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | variables,
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=120)[0]
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                raise
        assert process.returncode == 0
        return output.split()

    return run


def test_the_child_of_a_connected_parent_is_refused_and_the_parent_goes_on(program):
    text = """
session = create()
in_child(new_client, session.ask, client.is_serving, lambda: next(session.watch()))
in_child(lambda: session.optimize(sum))
with fork.Pool(1, initializer=Client) as pool:  # a pool restarts a failing initializer for ever
    print(attempt(lambda: pool.apply(new_client)))
with ProcessPoolExecutor(2, fork) as executor:
    print(attempt(executor.submit(new_client).result))
    session.optimize(sum, 2, executor=executor)
print(session.status().evaluations, session.status().failed)
"""
    assert program(text) == [*["refused"] * 7, "4", "0"]


def test_a_client_works_in_a_child_forked_before_its_first_call_or_after_it_is_closed(program):
    text = """
in_child(create, new_client)
session = create()
client.close()
in_child(new_client)
"""
    assert program(text) == ["worked"] * 3


def test_a_child_connects_again_where_grpc_is_told_to_support_forks(program):
    text = "session = create()\nin_child(session.status, new_client)\nprint(attempt(session.status))"
    assert program(text, GRPC_ENABLE_FORK_SUPPORT="1") == ["worked"] * 3


def test_a_child_does_not_wait_for_ever_when_another_library_had_started_grpc(program):
    text = """
import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from oemde_client import replicas

channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
replicas._PROBE_SECONDS = 1
with ProcessPoolExecutor(1, fork) as executor:
    print(attempt(executor.submit(new_client).result))
"""
    assert program(text) == ["refused"]
