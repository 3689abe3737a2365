"""A worker on the real client, with its calls recorded. All workers go through one series of sessions."""

import time
from contextlib import contextmanager
from random import Random
from unittest import mock

import grpc

from oemde_client import Client
from oemde_core import Constraint
from tests.faults.history import Record, Recorder
from tests.faults.over_http import HttpConnection
from tests.support import until

BUDGET = 40
LEASE_SECONDS = 0.6
SIMULATION_SECONDS = 0.2
PROBLEMS = [
    {"algorithm": "oemde-plus"},
    {"algorithm": "oemde", "goal": "maximize"},
    {"algorithm": "oemde", "schedule": "steady", "constraints": {"load": Constraint(max=1)}},
    {"objectives": {"energy": "minimize", "load": "maximize"}, "constraints": {"load": Constraint(max=3)}},
]


@contextmanager
def recorded_client(addresses, record, repeat, over_http=False):
    plain = grpc.insecure_channel
    with record.open("ab", buffering=0) as file:
        recorder = Recorder(Record(file), repeat)
        with (
            mock.patch("grpc.insecure_channel", lambda *a: grpc.intercept_channel(plain(*a), recorder)),
            Client(addresses, connect_seconds=120, retry_seconds=120) as client,
        ):
            if over_http:
                client._connection.call = HttpConnection(addresses.split(","), Record(file), repeat).call
            yield client


def join(client, number):
    problem = PROBLEMS[number % len(PROBLEMS)]
    return client.create_session(
        str(number), [(-5, 5)] * 3, BUDGET, seed=number, max_consecutive_failures=0, **problem
    )


class Worker:
    def __init__(self, random, lease_seconds=LEASE_SECONDS, simulation_seconds=SIMULATION_SECONDS):
        self._random, self._term, self._seconds = random, lease_seconds, simulation_seconds

    def simulate(self, x):
        """With noise, so that a stored result shows which evaluation of its point it came from."""
        time.sleep(self._random.uniform(0, self._seconds))
        if self._random.random() < 0.05:
            raise RuntimeError(f"no convergence at step {self._random.getrandbits(40)}")
        return sum(c * c for c in x) + self._random.random(), {"load": x[0]}

    def by_optimize(self, session):
        session.optimize(self.simulate, workers=2, progress=False, lease_seconds=self._term)

    def by_hand(self, session):
        """With the habits that `optimize` lacks: batches, warm starts, give-backs and late results."""
        random, has_front = self._random, bool(session.status().problem.objectives)
        while not session.done:
            if random.random() < 0.15:
                x = [random.uniform(-5, 5) for _ in range(3)]
                session.add(x, *random.choice([(), (random.uniform(0, 75), {"load": x[0]})]))
            if has_front and random.random() < 0.3:
                session.front  # noqa: B018 (the checker reads the record of it)
            for candidate in session.ask(random.randint(1, 3), wait_seconds=0.3, lease_seconds=self._term):
                (habit,) = random.choices(["plain", "renew", "give back", "forget", "late"], [14, 3, 1, 1, 1])
                if habit == "give back":
                    session.give_back(candidate.id)
                elif habit != "forget":
                    if habit == "renew":
                        session.renew(candidate.id)
                    time.sleep(4 * self._seconds if habit == "late" else 0)
                    self._evaluate(session, candidate)

    def over_http(self, session):
        """`main` gives it a client whose calls go to the HTTP API."""
        self.by_hand(session)

    def _evaluate(self, session, candidate):
        try:
            result = self.simulate(candidate.x)
        except RuntimeError as error:
            session.fail(candidate.id, str(error))
        else:
            session.tell(candidate.id, *result)


#: The ways to work through a session, which a run's workers take in turn.
STYLES = [Worker.by_hand, Worker.by_optimize, Worker.over_http]


def _newest(client):
    return max((int(status.name) for status in client.sessions()), default=0)


def main(pipe, addresses, record, seed, style):
    """Work until the pipe closes, and then to the end of the session."""
    random = Random(seed)
    with recorded_client(
        addresses, record, lambda: random.random() < 0.1, style is Worker.over_http
    ) as client:
        number = _newest(client)
        while True:
            style(Worker(random), join(client, number))
            if pipe.poll():
                return
            number += 1


def once(pipe, addresses, record, seed, operation):
    with recorded_client(addresses, record, lambda: False) as client:
        pipe.send(until(lambda: operation(client, join(client, _newest(client)))))
