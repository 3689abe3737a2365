"""A long run under faults on each store: python -m tests.faults"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.faults import faults, operations, revisions
from tests.faults.network import NamespacesRefusedError
from tests.faults.run import PARTITIONS, run

SERVERS = {"sqlite": 1, "postgresql": 2}


def steps(store, kills):
    few, rare = max(kills // 10, 1), max(kills // 50, 1)
    counts = dict.fromkeys([faults.kill_server, faults.kill_worker, faults.drop_replies], kills)
    counts |= dict.fromkeys([faults.fill_disk, operations.repeat_a_stale_ask], few)
    counts[revisions.kill_server_in_a_revision] = few
    counts |= dict.fromkeys([faults.freeze_server, faults.cut_worker_off], rare)
    if store == "postgresql":
        counts |= dict.fromkeys([faults.restart_database, faults.crash_database], few)
        counts |= dict.fromkeys([faults.cut_server_from_workers, faults.cut_server_from_database], rare)
    return counts


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--store", choices=SERVERS, help="only this one")
    parser.add_argument(
        "--kills", type=int, default=50, help="of servers, and of workers, on each store (50)"
    )
    parser.add_argument("--workers", type=int, default=6, help="processes (6)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--seconds", type=float, default="inf", help="begin no fault after this, on each store"
    )
    parser.add_argument("--no-partitions", action="store_true", help="they need root and iproute2")
    options = parser.parse_args()
    failed = False
    for store in [options.store] if options.store else SERVERS:
        counts = steps(store, options.kills)
        if options.no_partitions:
            counts = {step: count for step, count in counts.items() if step not in PARTITIONS}
        folder = Path(tempfile.mkdtemp(prefix=f"oemde-faults-{store}-"))
        print(f"{store}: recording in {folder}", flush=True)
        violations, figures = run(
            folder,
            store,
            counts,
            seed=options.seed,
            servers=SERVERS[store],
            workers=options.workers,
            seconds=options.seconds,
        )
        for name, figure in {**figures, "violations": sum(map(len, violations.values()))}.items():
            print(f"  {name:40}{figure:>12}")
        for guarantee, found in violations.items():
            print(f"  {guarantee} is broken:", *found[:10], sep="\n    ")
        failed |= bool(violations)
    return failed


try:
    sys.exit(main())
except NamespacesRefusedError as error:
    sys.exit(f"{error}\nGive --no-partitions to run the other faults.")
