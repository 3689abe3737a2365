"""The time that reading a table of a million rows takes, beside `numpy.loadtxt` on the same file.

python benchmarks/long_table.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from oemde_client.runner.tabular import Table

DISTINCT_ROWS, COPIES = 10_000, 100


def main(folder: Path) -> None:
    stresses = np.random.default_rng(0).normal(size=(DISTINCT_ROWS, 6))
    rows = [f"{index:10d}   1" + "".join(f" {s:13.6E}" for s in row) for index, row in enumerate(stresses)]
    path = folder / "plate.dat"
    path.write_text(" stresses for set EALL\n\n" + "\n".join(rows * COPIES) + "\n")
    for columns in ([3], [3, 4, 5, 6, 7, 8]):
        began = time.process_time()
        block = Table({str(column): column for column in columns}, path.name, "stresses").read(folder)
        own = time.process_time() - began
        expected = np.loadtxt(path, skiprows=2, usecols=[column - 1 for column in columns], ndmin=2)
        peer = time.process_time() - began - own
        assert np.array_equal(np.column_stack(list(block.columns.values())), expected)
        print(f"{len(columns)} of 8 columns: {own:.1f} s of processor time, numpy.loadtxt {peer:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
