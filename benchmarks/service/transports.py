"""The HTTP API against gRPC, and gRPC against the floor, by the clock and by processor time."""

import json
import statistics
import time
import uuid
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import grpc

from benchmarks.service.process import CHANNEL_OPTIONS, Process
from benchmarks.service.rates import FLOOR, Step, ask_and_tell, echo, ratio
from oemde_client import Client

GRPC, HTTP = "gRPC", "HTTP, on a kept connection"
_EVALUATIONS_A_TURN = 120


def _over_http(connection: HTTPConnection, name: str) -> Step:
    def post(call: str, body: dict[str, Any]) -> Any:
        headers = {"Content-Type": "application/json"}
        connection.request("POST", f"/v1/sessions/{name}/{call}", json.dumps(body).encode(), headers)
        return json.loads(connection.getresponse().read())

    def step() -> int:
        (candidate,) = post("ask", {"request_id": uuid.uuid4().hex})["candidates"]
        x = list(candidate["params"].values())
        told = post("tell", {"id": candidate["id"], "value": sum(each * each for each in x) - x[0]})
        return ["accepted"].count(told["receipt"])

    return step


def _turn(step: Step, server: Process) -> tuple[float, float]:
    """Evaluations a second, and evaluations for a second of the worker's and the server's processor time."""
    start, used = time.perf_counter(), time.process_time() + server.processor_seconds()
    count = sum(step() for _ in range(_EVALUATIONS_A_TURN))
    elapsed, used = time.perf_counter() - start, time.process_time() + server.processor_seconds() - used
    return count / elapsed, count / used


def report(folder: Path, rounds: int) -> None:
    with ExitStack() as stack:
        ours = stack.enter_context(Process.oemde(folder / "transports.db", "--api", "127.0.0.1:0"))
        api = stack.enter_context(closing(HTTPConnection(ours.next_line().split("/")[2])))
        bare = stack.enter_context(Process("benchmarks.service.floor", folder / "transports-floor.db"))
        client = stack.enter_context(Client(ours.address, retry_seconds=0))
        space = {f"x{index}": (-5, 5) for index in range(10)}
        sessions = [client.create_session(name, space, 10**6, algorithm="oemde", seed=1) for name in "ab"]
        steps = {
            FLOOR: (echo(stack.enter_context(grpc.insecure_channel(bare.address, CHANNEL_OPTIONS))), bare),
            GRPC: (ask_and_tell(sessions[0]), ours),
            HTTP: (_over_http(api, sessions[1].name), ours),
        }
        turns = [{name: _turn(*step) for name, step in steps.items()} for _ in range(rounds + 1)][1:]
    print("| D = 10 | Evaluations a second | × the row above | Per processor second | × the row above |")
    print("|---|--:|--:|--:|--:|")
    for above, name in zip([FLOOR, *steps], steps, strict=False):
        cells = []
        for measure in (0, 1):
            own, other = ([turn[each][measure] for turn in turns] for each in (name, above))
            cells += [f"{statistics.median(own):,.0f}", "" if name == above else f"{ratio(own, other):.2f}"]
        print(f"| {name} | {' | '.join(cells)} |")
