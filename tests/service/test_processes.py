"""Servers and workers that are killed, stopped, doubled and started in numbers."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

from oemde_client import Client, UnavailableError
from oemde_core import bbob, minimize
from tests.support import oemde, sphere, until

BOX = [(-5, 5)] * 3


def worker(address, name, code, **options):
    """A Python process in which `session` is a handle on the named session, created if need be."""
    head = f"""
        import subprocess, sys, time
        from oemde_client import Client
        session = Client({address!r}).create_session({name!r}, {BOX}, 64)
    """
    script = textwrap.dedent(head) + textwrap.dedent(code)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], **pipes, **options)


@pytest.mark.slow
def test_a_seed_gives_the_local_points_in_any_order_and_through_kills(own_server):
    f, local = bbob.problem(8, 5), []
    minimize(lambda x: local.append(x.tolist()) or f(x), f.bounds, 1200, algorithm="oemde", seed=7)
    chance, remote, running, told = random.Random(0), [], [], {}
    with Client(own_server.address) as client:
        session = client.create_session("s", f.bounds, 1200, algorithm="oemde", seed=7)
        while len(told) < 1200:
            asked = session.ask(chance.randint(1, 4))
            remote += [candidate.x.tolist() for candidate in asked]
            running += asked
            candidate = running.pop(chance.randrange(len(running)))
            told[candidate.id] = f(candidate.x)
            assert session.tell(candidate.id, told[candidate.id]) == "accepted"
            if len(told) in (3, 500, 1003):
                own_server.restart()
        assert {evaluation.id: evaluation.value for evaluation in session.evaluations()} == told
    assert remote == local


@pytest.mark.slow
def test_optimize_rides_out_kills_without_losing_or_doubling_a_result(own_server):
    paid = []
    with Client(own_server.address) as client, ThreadPoolExecutor() as pool:
        session = client.create_session("s", BOX, 400, seed=1)
        working = pool.submit(session.optimize, lambda x: paid.append(sphere(x)) or sphere(x), 4)
        for count in (50, 200):
            until(lambda count=count: len(paid) >= count)
            own_server.restart()
        working.result()
        assert sorted(evaluation.value for evaluation in session.evaluations()) == sorted(paid)
    assert len(paid) == 400


@pytest.mark.slow
def test_a_result_that_outlives_the_retries_is_told_by_the_next_optimize(own_server):
    with Client(own_server.address, retry_seconds=0.2) as client:
        session = client.create_session("s", BOX, 1)
        with pytest.raises(UnavailableError, match="Start it again"):
            session.optimize(lambda x: own_server.kill())
        own_server.start()
        until(client.is_serving)
        assert session.optimize(lambda x: 0).value == -signal.SIGKILL


def test_the_candidate_of_a_killed_worker_is_reissued(client, server, name):
    code = "session.optimize(lambda x: print(flush=True) or time.sleep(200), lease_seconds=0.5)"
    with worker(server.address, name, code) as process:
        process.stdout.readline()
        process.kill()
    session = client.session(name)
    session.optimize(sphere)
    assert sorted(evaluation.attempt for evaluation in session.evaluations()) == [1] * 63 + [2]


@pytest.mark.parametrize("workers", [1, 9])
def test_ctrl_c_gives_leased_candidates_back(client, server, name, workers):
    code = f"session.optimize(lambda x: print(flush=True) or time.sleep(200), {workers})"
    with worker(server.address, name, code) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate()[1]
    status = client.session(name).status()
    assert (status.running, status.evaluations) == (0, 0)


@pytest.mark.slow
def test_32_processes_create_one_session_while_another_lists_it(client, server, name):
    code = "print(session.seed, flush=True); session.optimize(sum)"
    processes = [worker(server.address, name, code) for _ in range(32)]
    seeds = {processes[0].stdout.readline()}
    session = client.session(name)
    until(lambda: len(session.evaluations()) == 64, seconds=200)
    outputs = [process.communicate() for process in processes]
    assert ({error for _, error in outputs}, {process.returncode for process in processes}) == ({""}, {0})
    assert seeds | {output for output, _ in outputs[1:]} == {f"{session.seed}\n"}


@pytest.mark.slow
def test_short_subprocesses_neither_hang_nor_see_grpc_text_while_leases_are_renewed(server, name):
    code = """
        def simulate(x):
            # preexec_fn forces a true fork, which is what runs gRPC's fork handlers.
            for number in range(16):
                options = {"preexec_fn": int} if number == 0 else {}
                done = subprocess.run(["echo", "1"], capture_output=True, **options)
                assert (done.stdout, done.stderr) == (b"1\\n", b"")
            return 1.0
        session.optimize(simulate, 4, lease_seconds=0.3)
        print(sum(e.value == 1 for e in session.evaluations()))
    """
    with worker(server.address, name, code) as process:
        assert process.communicate() == ("64\n", "")


def test_a_loopback_server_is_reached_whatever_the_proxy_settings(server, name):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        env = os.environ | dict.fromkeys(["http_proxy", "https_proxy", "grpc_proxy"], proxy)
        env |= dict.fromkeys(["no_proxy", "no_grpc_proxy"], "")
        with worker(server.address, name, "print(len(session.ask()))", env=env) as process:
            assert process.communicate() == ("1\n", "")


def test_no_server_there_says_what_to_do_without_the_long_retries():
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{refusing.getsockname()[1]}"
        with (
            Client(address, retry_seconds=9999) as client,
            pytest.raises(UnavailableError, match="oemde serve"),
        ):
            client.sessions()
        assert oemde("health", "--server", address).returncode == 1


def test_a_second_server_on_the_same_port_exits_with_a_clear_message(server, tmp_path):
    second = oemde("serve", "--listen", server.address, "--db", tmp_path / "b.db")
    assert (second.returncode, second.stdout) == (1, "")
    assert f"cannot listen on {server.address}: Address already in use" in second.stderr
    assert len(second.stderr.splitlines()) == 1


def test_sigterm_stops_the_server_cleanly_even_with_calls_waiting(own_server):
    with Client(own_server.address, retry_seconds=0) as client, ThreadPoolExecutor() as pool:
        session = client.create_session("s", BOX, 1)
        session.ask()
        news = session.watch()
        waiting = pool.submit(session.ask, wait_seconds=3000)
        next(news)
        assert own_server.stop() == 0
        assert isinstance(waiting.exception(), UnavailableError)
    assert [path.name for path in own_server.db.parent.iterdir()] == ["oemde.db"]  # the log is folded in


@pytest.mark.slow
def test_the_self_test_reports_each_function_and_leaves_no_session(client, server):
    done = oemde(
        "bench", "self-test", "--server", server.address, "--dimension=2", "--evaluations=30", "--json"
    )
    rows = json.loads(done.stdout)["functions"]
    assert [row["function"] for row in rows] == list(range(1, 25))
    assert all(row["error"] >= 0 and row["evaluations"] <= 30 for row in rows)
    assert not [status for status in client.sessions() if status.name.startswith("self-test")]
