"""The checker catches a real server with a planted bug, for each guarantee."""

from random import Random

import pytest

from oemde_server import Server
from tests.faults import bugs, checker
from tests.faults.history import History
from tests.faults.worker import Worker, join, recorded_client


def violations(folder, lease_seconds=0.05, problem=2):
    history = History(folder)
    with (
        Server(folder / "oemde.db") as server,
        recorded_client(server.address, history.follow("worker"), repeat=lambda: True) as client,
    ):
        session = join(client, problem)
        session.add([4, 0, 0], -1, {"load": 4})  # the least value, but not feasible
        session.ask(lease_seconds=lease_seconds)  # by a worker that dies
        Worker(Random(1), lease_seconds, simulation_seconds=0).by_hand(session)
        return checker.check(history.calls(), checker.read_store(client))


def test_a_sound_server_passes(tmp_path):
    assert violations(tmp_path) == {}


@pytest.mark.parametrize(
    "bug",
    [None, bugs.leaves_beaten_results_on_the_stored_front, bugs.forgets_every_other_member_of_the_front],
)
def test_a_front_is_held_to_the_history(bug, tmp_path, monkeypatch):
    if bug:
        bug(monkeypatch)
    assert list(violations(tmp_path, problem=3)) == (["the_front_follows_from_the_history"] if bug else [])


@pytest.mark.parametrize(
    ("bug", "guarantee"),
    [
        (bugs.drops_a_result, "nothing_acknowledged_is_lost"),
        (bugs.counts_a_repeated_result, "nothing_counts_twice"),
        (bugs.forgets_request_ids, "nothing_counts_twice"),
        (bugs.spends_one_too_many, "the_budget_is_exact"),
        (bugs.ignores_leases, "no_candidate_has_two_live_leases"),
        (bugs.ranks_without_constraints, "the_best_is_the_best"),
    ],
)
def test_a_planted_bug_is_caught(bug, guarantee, tmp_path, monkeypatch):
    bug(monkeypatch)
    # However slow the machine, a lease of an hour is still live when it is granted again.
    assert guarantee in violations(tmp_path, 3600 if bug is bugs.ignores_leases else 0.05)
