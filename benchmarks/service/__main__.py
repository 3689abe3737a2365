"""Prints the service's speed as Markdown tables. Every commit is synced, and everything is on loopback."""

import argparse
import os
import signal
import tempfile
from pathlib import Path

from benchmarks.service import command, crowd, growth, rates, transports

PARTS = ("rates", "transports", "command", "growth", "crowd")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.service", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="one of the tables")
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes, to see that it works")
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path(),
        help="where the databases go for a while: a real disk, not tmpfs",
    )
    options = parser.parse_args()
    if not options.folder.is_dir():
        parser.error(f"there is no folder {options.folder}")
    os.environ["no_grpc_proxy"] = "127.0.0.1"  # noqa: SIM112 (gRPC reads it in lower case)
    for variable in [name for name in os.environ if name.startswith("OEMDE_")]:
        del os.environ[variable]
    os.environ["OEMDE_LOG_LEVEL"] = "warning"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers end too
    rounds, scale = (3, 10) if options.quick else (15, 100)
    with tempfile.TemporaryDirectory(prefix="oemde-benchmark-", dir=options.folder) as name:
        folder = Path(name).resolve()
        for part in [options.only] if options.only else PARTS:
            if part == "rates":
                rates.report(folder, rounds)
            elif part == "transports":
                transports.report(folder, rounds)
            elif part == "command":
                command.report(folder, rounds)
            elif part == "growth":
                growth.report(folder, rounds, 1000 * scale)
            else:
                crowd.report(folder, scale)
            print(flush=True)


if __name__ == "__main__":
    main()
