"""Evaluations a second for one worker whose objective costs nothing."""

import statistics
import time
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

import grpc
import optuna

from benchmarks.service import floor
from benchmarks.service.process import CHANNEL_OPTIONS, Process
from oemde_client import Client, Session, wire
from oemde_core.arrays import Vector
from oemde_core.outcomes import Outcome

Step = Callable[[], int]  # it returns how many evaluations it made
OPTUNA, FLOOR = "Optuna's gRPC proxy", "The floor"


def sphere(x: Vector) -> float:
    return float(x @ x - x[0])


def new_session(
    client: Client, dimension: int = 10, algorithm: str = "oemde", budget: int = 10**6
) -> Session:
    return client.create_session(uuid.uuid4().hex, [(-5, 5)] * dimension, budget, algorithm=algorithm, seed=1)


def ask_and_tell(session: Session, count: int = 1) -> Step:
    def step() -> int:
        return len(session.tell_many({c.id: sphere(c.x) for c in session.ask(count)}))

    return step


def _tell_with_next(session: Session) -> Step:
    """The call that `optimize` makes."""
    held = session.ask()

    def step() -> int:
        told = wire.Told(held[0].id, Outcome(sphere(held[0].x), {}))
        held[:] = session._calls.tell_and_ask(told, wire.new_ask(1, 0, None, "")).candidates
        return 1

    return step


def echo(channel: grpc.Channel) -> Step:
    call: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(floor.METHOD)

    def step() -> int:
        call(bytes(80))  # an ask
        call(bytes(80))  # and a tell
        return 1

    return step


def _optuna(storage: optuna.storages.BaseStorage) -> Step:
    """Its cheapest sampler, so that this measures the service."""
    study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(1))

    def step() -> int:
        trial = study.ask()
        study.tell(trial, sum(trial.suggest_float(f"x{i}", -5, 5) ** 2 for i in range(10)))
        return 1

    return step


def interleave(steps: Mapping[str, Step], rounds: int, seconds: float) -> dict[str, list[float]]:
    """The rate of each in each round. They take turns, so that a busy spell slows them alike."""
    rates: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(rounds + 1):
        for name, step in steps.items():
            start, count = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - start) < seconds:
                count += step()
            rates[name].append(count / elapsed)
    return {name: each[1:] for name, each in rates.items()}  # the first round warms up


def ratio(ours: list[float], theirs: list[float]) -> float:
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def report(folder: Path, rounds: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    with ExitStack() as stack:
        ours = stack.enter_context(Process.oemde(folder / "rates.db"))
        bare = stack.enter_context(Process("benchmarks.service.floor", folder / "floor.db"))
        proxy = stack.enter_context(Process("benchmarks.service.proxy", folder / "optuna.db"))
        storage = optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=int(proxy.address.split(":")[1]))
        stack.enter_context(closing(storage))
        client = stack.enter_context(Client(ours.address, retry_seconds=0))
        steps = {
            OPTUNA: _optuna(storage),
            "`oemde`": ask_and_tell(new_session(client)),
            FLOOR: echo(stack.enter_context(grpc.insecure_channel(bare.address, CHANNEL_OPTIONS))),
            "`oemde`, the tell carries the next ask": _tell_with_next(new_session(client)),
            "`oemde`, batches of six": ask_and_tell(new_session(client), 6),
            "`oemde`, D = 1000": ask_and_tell(new_session(client, 1000)),
            "`oemde-plus`": ask_and_tell(new_session(client, algorithm="oemde-plus")),
        }
        rates = interleave(steps, rounds, 0.5)
    print("| D = 10, one evaluation per ask and tell | Evaluations a second | × Optuna | × the floor |")
    print("|---|--:|--:|--:|")
    for name, rate in rates.items():
        ratios = f"{ratio(rate, rates[OPTUNA]):.1f} | {ratio(rate, rates[FLOOR]):.2f}"
        print(f"| {name} | {statistics.median(rate):,.0f} | {ratios} |")
