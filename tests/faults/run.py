"""A seeded schedule of faults and operations on a cluster, and the checker's verdict on it."""

import math
import time
from collections import Counter
from contextlib import ExitStack
from random import Random

from tests.faults import checker, faults, operations
from tests.faults.cluster import Cluster
from tests.faults.disk import small_disk
from tests.faults.figures import figures, reissued
from tests.faults.network import Loopback, Network
from tests.faults.worker import STYLES

OPERATIONS = {operations.repeat_a_stale_ask}
PARTITIONS = {faults.cut_worker_off, faults.cut_server_from_workers, faults.cut_server_from_database}


def run(folder, store, steps, *, seed, servers, workers, seconds=math.inf, bug=None):
    """`steps` counts each fault and operation. Returns the violations, and figures on the run."""
    schedule = list(Counter(steps).elements())
    Random(seed).shuffle(schedule)
    counts = Counter()
    with ExitStack() as stack:
        network = stack.enter_context(Network()) if PARTITIONS.intersection(schedule) else Loopback()
        disk = stack.enter_context(small_disk(256 if store == "postgresql" else 64))
        cluster = Cluster(stack, folder, disk, network, seed, bug)
        cluster.start(store, servers, [STYLES[number % len(STYLES)] for number in range(workers)])
        end = time.monotonic() + seconds
        for step in schedule:
            if time.monotonic() > end:
                break
            cluster.await_progress()
            counts.update(cluster.operate(step) if step in OPERATIONS else step(cluster))
        cluster.await_progress()
        cluster.until(lambda: reissued(cluster.history.calls()))
        stored = cluster.finish()
        calls = cluster.history.calls()
    return checker.check(calls, stored), {"full disk by": disk.name, **counts, **figures(calls, stored)}
