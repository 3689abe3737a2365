"""What the page and the figure are told."""

import json
import time

import numpy as np

from oemde_cli.analysis import curve
from oemde_cli.analysis.digest import MAX_CAUSES, Digest
from oemde_cli.analysis.source import ClientSource
from oemde_cli.dashboard import document
from oemde_core import Choice, Constraint, Integer, Real, outcomes
from tests.dashboard.conftest import digested, shown
from tests.operations.common import BOX


def test_parameters_show_their_influence_and_bounds_on_their_own_scales(client, name):
    space = {
        "pinned": Real(2, 2),
        "r": Real(1, 1e6, log=True),
        "core": Choice(["a", "b", "c"]),
        "n": Integer(1, 4),
        "idle": Real(0, 1),
    }
    session, random = client.create_session(name, space, 10), np.random.default_rng(1)
    xs = [
        [2, 10 ** random.uniform(0, 6), random.integers(3), random.integers(1, 5), random.random()]
        for _ in range(90)
    ]
    xs.append([2, 1000, 1, 4, 0.00001])
    session.add_many((x, abs(np.log10(x[1]) - 3) + 2 * (x[2] != 1) - x[3] / 100) for x in xs)
    parameters = shown(client, name)["parameters"]
    pinned, r, core, n, idle = parameters["rows"]
    assert (pinned["pinned"], pinned["bound"], pinned["share"]) == (True, None, 0)
    assert (r["place"], r["bound"]) == (0.5, None)
    assert (core["value"], core["bound"]) == ("b", None)
    assert (n["bound"], idle["bound"], parameters["on_bound"]) == ("max", "min", 2)
    assert min(r["share"], core["share"]) > 0.25 > 0.02 > idle["share"]


def test_best_so_far_follows_the_goal_and_the_constraints(client, name):
    session = client.create_session(name, BOX, 50, goal="maximize", constraints={"g": Constraint(min=0)})
    for value, g in [(9, -2), (8, -1), (1, 0), (99, -1), (2, 0), (1.5, 0)]:
        session.tell(session.ask()[0].id, value, {"g": g})
    page = shown(client, name)
    assert page["curve"]["best"] == (None, None, 1, 1, 2, 2)
    assert page["curve"]["best_infeasible"] == (9, 8, 8, None, None, None)
    assert page["curve"]["infeasible"] == (9, 8, None, 99, None, None)
    assert (page["trend"]["before"]["value"], page["trend"]["last"]["value"]) == (1, 2)
    assert sum(move["bests"] for move in page["moves"]) == 4


def test_gain_goes_to_the_move_that_made_it(client, name):
    session = client.create_session(name, BOX, 12, algorithm="oemde", seed=1)
    for step in range(12):
        (candidate,) = session.ask()
        session.tell(candidate.id, 50 - step if candidate.move == "opposite" else 100)
    first, *others = shown(client, name)["moves"]
    assert (first["name"], first["gain"], first["bests"]) == ("opposite", 1, first["evaluations"])
    assert others


def test_an_update_reads_only_what_is_new(client, name):
    class Counting(ClientSource):
        read = 0

        def finished(self, name, skip):
            for evaluation in super().finished(name, skip):
                self.read += 1
                yield evaluation

    session, source = client.create_session(name, BOX, 50), Counting(client)
    session.add_many(([i / 100, 0], -i) for i in range(300))
    digest = Digest(session.status())
    digest.update(source, seconds=0)
    assert 0 < digest.read < 300
    digest.update(source)
    session.add([0, 1], -400)
    digest.update(source)
    digest.update(source)
    assert source.read == 301
    assert document.session(digest)["curve"] == shown(client, name)["curve"]


def test_late_result_replaces_its_failure(client, name):
    session = client.create_session(name, BOX, 50)
    session.add_many([([1, 1], outcomes.failure("known before"))])
    for _ in range(3):
        (late,) = session.ask(lease_seconds=0.001)
        time.sleep(0.01)
    session.tell(session.ask()[0].id, 5)
    digest = digested(client, name)
    assert document.session(digest)["failures"]["count"] == 2
    session.tell(late.id, 1)
    digest.update(ClientSource(client))
    page = document.session(digest)
    assert [row["reason"] for row in page["failures"]["rows"]] == ["known before"]
    assert page["curve"]["best"] == (1, 1)
    assert page["curve"]["seconds"] == sorted(page["curve"]["seconds"])


def test_reused_name_shows_nothing_of_the_deleted_session(client, name):
    old = client.create_session(name, BOX, 50)
    old.add([0, 0], -1)
    digest = digested(client, name)
    old.delete()
    client.create_session(name, [(0, 1)] * 3, 50).add_many([([0, 0, 0], 5), ([1, 1, 1], 4)])
    digest.update(ClientSource(client))
    assert document.session(digest)["curve"]["best"] == (5, 4)


def test_workers_are_working_idle_or_have_lost_their_lease(client, name):
    session = client.create_session(name, BOX, 50)
    session.fail(session.ask(worker="a")[0].id)
    (held,) = session.ask(worker="b")
    session.ask(worker="c", lease_seconds=0.001)
    time.sleep(0.01)
    rows = document.workers(digested(client, name), session.evaluations(unfinished=True))["rows"]
    states = [(row["name"], row["state"], row["failed"]) for row in rows]
    assert states == [("b", "working", 0), ("c", "lost", 0), ("a", "idle", 1)]
    assert rows[0]["candidate"]["id"] == held.id


def test_failures_are_grouped_by_cause_and_all_counted(client, name):
    reasons = (
        ["x" * n for n in range(1, 40)] + [f"diverged at {n / 7}" for n in range(5)] + ["exit 1", "exit 139"]
    )
    session = client.create_session(name, BOX, 50)
    session.add_many(([i / 100, 0], outcomes.failure(reason)) for i, reason in enumerate(reasons))
    failures = shown(client, name)["failures"]
    assert (failures["count"], len(failures["rows"])) == (46, MAX_CAUSES)
    assert [row["count"] for row in failures["rows"][:2]] == [5, 1]


def test_curve_stays_small_and_true_when_every_result_is_a_new_best():
    line = curve.Curve()
    for position in range(1, 30_001):
        line.add(curve.Mark(position, position, -position, True), is_best=True)
    picture = line.picture(30_000, 30_000, maximize=False)
    assert len(picture["evaluations"]) <= curve.MAX_STEPS + curve.MAX_DOTS
    assert (picture["best"][0], picture["best"][-1]) == (-1, -30_000)
    assert all(0 <= x + y < 100 for x, y in zip(picture["evaluations"], picture["best"], strict=True))


def test_a_thousand_parameters_give_a_short_list_led_by_the_one_that_matters(client, name):
    xs = np.random.default_rng(1).uniform(-1, 1, (120, 1000))
    client.create_session(name, [(-1, 1)] * 1000, 10, algorithm="oemde").add_many((x, x[777]) for x in xs)
    digest = digested(client, name)
    page = document.session(digest)
    assert page["parameters"]["rows"][0]["name"] == "x777"
    assert len(json.dumps(page)) < 30_000
    assert len(document.session(digest, whole=True)["parameters"]["rows"]) == 1000
