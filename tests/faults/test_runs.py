"""Short runs with every kind of fault. `python -m tests.faults` does long ones."""

import sys

import pytest

from tests.faults.run import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="filling the disk needs Linux")

FAULTS = {"kill_server": 1, "kill_worker": 2, "drop_replies": 2, "fill_disk": 1}


def assert_faults_bit(figures):
    assert figures["replies dropped"] >= 2
    assert figures["results committed with no answer"] >= 2
    assert figures["leases reissued after running out"] > 0


def test_the_guarantees_hold_under_faults_on_sqlite(tmp_path):
    violations, figures = run(tmp_path, "sqlite", FAULTS, seed=1, servers=1, workers=3)
    assert violations == {}
    assert_faults_bit(figures)
    assert figures["writes refused by a full disk"] > 0


@pytest.mark.slow
def test_the_guarantees_hold_under_faults_on_postgresql_replicas(tmp_path):
    faults = FAULTS | {"restart_database": 1, "crash_database": 1}
    violations, figures = run(tmp_path, "postgresql", faults, seed=1, servers=2, workers=3)
    assert violations == {}
    assert_faults_bit(figures)
    assert figures["writes refused with the database down"] > 0
    if figures["full disk by"] == "tmpfs":
        assert figures["writes refused by a full disk"] > 0
