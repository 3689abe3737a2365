"""A real Dask cluster of processes, one of which is killed on the way."""

import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

from tests.runner.processes import alive, lines
from tests.support import oemde, until


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("d"),
    }
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def kill_worker(workers, path):
    pid = int(until(lambda: lines(path))[0])
    assert pid in workers
    os.kill(pid, signal.SIGKILL)


@pytest.fixture
def workers(dask):
    dask.wait_for_workers(2)
    return set(dask.run(os.getpid).values())


@pytest.mark.slow
def test_optimize_survives_a_killed_worker(dask, workers, client, name, tmp_path):
    victim = tmp_path / "victim"

    def objective(x):
        try:
            with victim.open("x") as file:
                print(os.getpid(), file=file)
        except FileExistsError:
            pass
        else:
            time.sleep(200)
        return float(x @ x)

    session = client.create_session(name, [(-1, 1)] * 2, 24)
    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_worker, workers, victim)
        session.optimize(objective, workers=2, executor=dask.get_executor(pure=False))
        killing.result()

    assert [e.value for e in session.evaluations()] == [float(e.x @ e.x) for e in session.evaluations()]
    assert session.status().evaluations == 24


@pytest.mark.slow
def test_runner_survives_a_killed_worker(dask, workers, write, server, tmp_path):
    script = """if mkdir "$HERE/first"; then echo $$ > "$HERE/pids"; sleep 1
    echo $PPID > "$HERE/victim"; sleep 200; fi; echo "f = $1" """
    arguments = "--server", server.address, "--dask", dask.scheduler.address, "--json"
    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_worker, workers, tmp_path / "victim")
        done = oemde("run", write(script), *arguments, cwd=tmp_path)
        killing.result()

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout).items() >= {"evaluations": 20, "failed": 0}.items()
    until(lambda: not alive(tmp_path), 20)
