"""How `optimize` ends: after a stop for failures, and in an executor that breaks."""

import itertools
import multiprocessing
import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from types import SimpleNamespace

import pytest

from oemde_client import BrokenExecutorError
from oemde_core import Choice, OemdeError
from tests.support import until


class Failing(ThreadPoolExecutor):
    """Ends each task as a real executor would, without the cost of a process."""

    def __init__(self, end):
        super().__init__()
        self._end = end

    def submit(self, *task):
        self._end(future := Future())
        return future


def test_late_success_undoes_a_stop_for_failures_and_the_run_carries_on(client, name):
    session = client.create_session(name, [(0, 1)], 12, seed=1, max_consecutive_failures=3)
    numbers = itertools.count()

    def simulate(x):
        number = next(numbers)
        if number == 0:
            until(lambda: session.done)
            time.sleep(0.2)  # for the other worker to hear of it
        elif number <= 3:
            raise RuntimeError("no licence")
        return x[0]

    session.optimize(simulate, workers=2)

    assert (session.stop_reason, session.status().failed) == ("budget", 3)


def test_point_that_kills_its_process_is_tried_three_times_and_then_recorded(client, name):
    session = client.create_session(name, {"a": Choice([1])}, 5)
    dies = Failing(lambda future: future.set_exception(BrokenProcessPool("terminated abruptly")))
    for _ in range(2):
        with pytest.raises(BrokenExecutorError, match="given back"):
            session.optimize(len, executor=dies)
    assert session.evaluations() == []

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,)) as pool:
        with pytest.raises(BrokenExecutorError, match="recorded as failed"):
            session.optimize(len, executor=pool)
        other = client.create_session(f"{name}-other", [(0, 1)], 5)
        for _ in range(3):  # a pool that was broken before is no fault of the point
            with pytest.raises(BrokenExecutorError, match="a new one"):
                other.optimize(len, executor=pool)

    (evaluation,) = session.evaluations()
    assert "BrokenProcessPool" in evaluation.failure
    assert other.evaluations() == []


def test_cancelled_task_is_a_named_error_and_costs_nothing(client, name):
    session = client.create_session(name, [(0, 1)], 5)
    cancels = Failing(lambda future: future.cancel() and future.set_running_or_notify_cancel())

    with pytest.raises(BrokenExecutorError, match="cancelled"):
        session.optimize(len, executor=cancels)
    assert (session.status().evaluations, session.status().running) == (0, 0)


def test_after_max_seconds_nothing_begins_and_what_is_under_way_is_told(client, name, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr("oemde_client.worker_pool.time", clock)
    session = client.create_session(name, [(0, 1)], 20)
    under_way = threading.Barrier(3)

    def outlasts_the_limit(x):
        under_way.wait(30)
        clock.monotonic = lambda: 61.0
        return x[0]

    session.optimize(outlasts_the_limit, workers=3, max_seconds=60)

    status = session.status()
    assert (status.evaluations, status.failed, status.running, status.stop_reason) == (3, 0, 0, None)
    session.optimize(lambda x: x[0], max_seconds=60)
    assert session.status().evaluations == 20


def test_too_few_threads_for_the_workers_is_a_clear_error_and_leaves_no_lease(client, name, monkeypatch):
    class Scarce(threading.Thread):
        started = itertools.count()

        def start(self):
            if next(self.started) >= 2:
                raise RuntimeError("can't start new thread")
            super().start()

    session = client.create_session(name, [(0, 1)], 1000)
    scarce = SimpleNamespace(**vars(threading) | {"Thread": Scarce})
    monkeypatch.setattr("oemde_client.worker_pool.threading", scarce)

    with pytest.raises(OemdeError, match="too few threads for 4 workers"):
        session.optimize(lambda x: x[0], workers=4)

    assert session.status().running == 0
