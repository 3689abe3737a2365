"""The time and memory that reading one number takes, in a log of 200 MB.

python benchmarks/long_log.py
"""

import resource
import tempfile
import time
from pathlib import Path

from oemde_client.runner.folders import STDOUT
from oemde_client.runner.reading import Reading

MEGABYTES = 200
LINE = "iteration 12345 residual = 1.234e-05 drag = 0.5\n"
READINGS = {
    "after, at the end": Reading(after="drag ="),
    "regex, at the end": Reading(regex=r"drag = (\S+)"),
    "json, at the end": Reading(json="drag"),
    "after, on the first line": Reading(after="mass ="),
}


def main(folder: Path) -> None:
    with (folder / STDOUT).open("w") as log:
        log.write("mass = 2\n")
        for _ in range(MEGABYTES):
            log.write(LINE * (10**6 // len(LINE)))
        log.write('drag = 2\n{"drag": 2}\nfinished\n')
    for name, reading in READINGS.items():
        began = time.process_time()
        assert reading.read(folder) == 2
        seconds = time.process_time() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kilobytes
        print(f"{name}: {seconds:.3f} s of processor time, peak memory {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
