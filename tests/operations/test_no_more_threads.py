"""A system that refuses the server another thread."""

import resource
import sys
import threading

import grpc
import pytest

from oemde.errors import LimitError
from oemde.v1 import optimizer_pb2 as pb
from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_client import Client
from oemde_server import Server
from oemde_server.store import Reader
from tests import support
from tests.support import until


def refuse_threads(monkeypatch, allowed=0):
    start, left = threading.Thread.start, iter(range(allowed))

    def limited(thread):
        ours = thread.name.startswith("oemde-") or "cancel_all_calls" in thread.name
        if ours and next(left, None) is None:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)


def test_with_no_thread_to_spare_waits_give_way_and_the_server_works_and_stops(tmp_path, monkeypatch):
    with Server(tmp_path / "a.db") as server, Client(server.address) as client:
        refuse_threads(monkeypatch)
        client.create_session("paused", [(0, 1)], 10).pause()
        session = client.create_session("s", [(0, 1)], 10)
        with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
            request = pb.AskRequest(session="paused", wait_seconds=3600)
            ask = OptimizerServiceStub(channel).Ask
            asks = [ask.future(request) for _ in range(20)]
            until(lambda: sum(each.done() for each in asks) >= 19)
            session.tell(session.ask()[0].id, 1.0)
            assert {each.code() for each in asks if each.done()} == {grpc.StatusCode.RESOURCE_EXHAUSTED}
        assert (session.status().evaluations, client.is_serving()) == (1, True)
        monkeypatch.setattr(Reader, "probe", lambda reader: 1 / 0)
        until(lambda: not client.is_serving())
    assert [path.name for path in tmp_path.iterdir()] == ["a.db"]


def test_a_start_that_lacks_any_one_thread_says_so_and_leaves_nothing(tmp_path, monkeypatch):
    refusals = 0
    while True:
        with monkeypatch.context() as patch:
            refuse_threads(patch, allowed=refusals)
            try:
                Server(tmp_path / "a.db", health_listen="0").stop()
                break
            except LimitError:
                refusals += 1
        assert {path.name for path in tmp_path.iterdir()} <= {"a.db"}
    assert refusals >= 5


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits another process")
def test_under_a_cap_on_memory_each_call_is_answered_and_sigterm_is_obeyed(tmp_path):
    with support.Server(tmp_path / "a.db") as server, Client(server.address) as client:
        session = client.create_session("s", [(0, 1)], 10)
        session.pause()
        with open(f"/proc/{server.process.pid}/statm") as sizes:
            cap = int(sizes.read().split()[0]) * resource.getpagesize() + 500 * 2**20
        resource.prlimit(server.process.pid, resource.RLIMIT_AS, (cap, cap))
        with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
            ask = OptimizerServiceStub(channel).Ask
            asks = [ask.future(pb.AskRequest(session="s", wait_seconds=3600)) for _ in range(300)]
            until(lambda: sum(each.done() for each in asks) >= 100)
            assert session.status().evaluations == 0
            assert server.stop() == 0
            assert grpc.StatusCode.RESOURCE_EXHAUSTED in {each.code() for each in asks}
