"""Short runs with every kind of fault. `python -m tests.faults` does long ones."""

import os
import sys

import pytest

from tests.faults import bugs, faults, operations, revisions
from tests.faults.network import NamespacesRefusedError
from tests.faults.run import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the faults need Linux")

STEPS = {
    faults.kill_server: 1,
    faults.kill_worker: 2,
    faults.drop_replies: 2,
    faults.fill_disk: 1,
    operations.repeat_a_stale_ask: 1,
}


@pytest.fixture
def short_run(tmp_path):
    def start(store, steps, bug=None):
        try:
            return run(
                tmp_path, store, steps, seed=1, servers=2 if store == "postgresql" else 1, workers=3, bug=bug
            )
        except NamespacesRefusedError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))

    return start


def assert_faults_bit(figures):
    assert figures["replies dropped"] >= 2
    assert 0 < figures["calls over HTTP"] < figures["calls"]
    assert figures["results committed with no answer"] >= 2
    assert figures["leases reissued after running out"] > 0


@pytest.mark.slow
def test_the_guarantees_hold_under_faults_on_sqlite(short_run):
    violations, figures = short_run("sqlite", STEPS | {faults.freeze_server: 1})
    assert violations == {}
    assert_faults_bit(figures)
    assert figures["writes refused by a full disk"] > 0


@pytest.mark.slow
def test_the_guarantees_hold_under_faults_on_postgresql_replicas(short_run):
    steps = STEPS | {faults.restart_database: 1, faults.crash_database: 1}
    violations, figures = short_run("postgresql", steps)
    assert violations == {}
    assert_faults_bit(figures)
    assert figures["writes refused with the database down"] > 0
    if figures["full disk by"] == "tmpfs":
        assert figures["writes refused by a full disk"] > 0


@pytest.mark.slow
def test_the_guarantees_hold_while_a_worker_is_cut_off(short_run):
    violations, figures = short_run("sqlite", {faults.cut_worker_off: 1})
    assert violations == {}
    assert figures["workers cut off"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [faults.freeze_server, faults.cut_server_from_database, faults.cut_server_from_workers]
)
def test_the_other_replica_takes_over_within_a_minute(fault, short_run):
    violations, figures = short_run("postgresql", {fault: 1})
    assert violations == {}
    assert figures["longest wait, s"] > 5, "the fault did not bite"


@pytest.mark.slow
@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_a_kill_in_a_revision_leaves_the_old_session_or_the_new(store, short_run):
    violations, figures = short_run(store, {revisions.kill_server_in_a_revision: 1})
    assert violations == {}
    assert figures["revisions cut short"] > 0, "the fault did not bite"


@pytest.mark.slow
def test_a_revision_that_is_not_one_transaction_is_caught(short_run):
    with pytest.raises(AssertionError, match="half done"):
        short_run("sqlite", {revisions.kill_server_in_a_revision: 5}, bugs.commits_a_revision_in_parts)


@pytest.mark.slow
def test_a_stale_answer_to_a_repeated_ask_is_caught(short_run):
    violations, _ = short_run(
        "sqlite", {operations.repeat_a_stale_ask: 1}, bugs.repeats_a_lease_that_moved_on
    )
    assert "no_ask_gets_a_lease_that_moved_on" in violations


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "bug"),
    [
        (faults.freeze_server, bugs.waits_for_a_frozen_replica),
        (faults.cut_server_from_workers, bugs.stays_with_a_replica_that_is_cut_off),
    ],
)
def test_a_wait_of_over_a_minute_is_caught(fault, bug, short_run):
    violations, _ = short_run("postgresql", {fault: 1}, bug)
    assert "no_worker_waits_over_a_minute" in violations
