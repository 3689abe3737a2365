"""What `oemde status` and `oemde run` say of a session, and what they advise."""

import json
import math
import sys
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from oemde_cli.analysis import advice, causes
from oemde_core import Constraint, Integer, Real, Recommendation, outcomes
from tests.support import oemde

BOX = {"a": Real(0, 4), "b": Real(0, 4)}


@pytest.fixture
def finished(cli, client, name):
    def summary(function, budget=50, space=BOX, **options):
        client.create_session(name, space, budget, seed=1, **options).optimize(function)
        return cli.json("status", name)["summary"]

    return summary


def bowl(p):
    return 1 + (p["a"] - 1.3) ** 2 + 3 * (p["b"] - 2.6) ** 2


def test_a_converged_search_is_told_to_stop(finished):
    summary = finished(bowl)
    assert (summary["advice"]["action"], summary["bounds"], summary["limits"]) == ("stop", [], [])


def test_a_search_that_closes_in_on_zero_has_converged_too(finished):
    assert finished(lambda p: (bowl(p) - 1) * (1 + p["a"]), 90)["advice"]["action"] == "stop"


@pytest.mark.parametrize("values", [range(30, 0, -1), [5, 6, 7, 8, 9]], ids=["improving", "too few"])
def test_a_search_that_was_cut_short_is_told_to_go_on(finished, values):
    told = iter(values)
    assert (
        finished(lambda p: next(told), len(values), algorithm="oemde")["advice"]["action"] == "raise_budget"
    )


@pytest.mark.parametrize(
    ("function", "surroundings"),
    [(bowl, "sloping"), (lambda p: math.sin(40 * p["a"] * p["b"]), "unexplored")],
)
def test_a_lucky_point_that_stood_long_is_not_called_an_optimum(cli, client, name, function, surroundings):
    random = Random(1)
    points = [{"a": random.uniform(0, 4), "b": random.uniform(0, 4)} for _ in range(20)]
    client.create_session(name, BOX, 9).add_many((p, function(p)) for p in sorted(points, key=function))
    summary = cli.json("status", name)["summary"]
    assert (summary["surroundings"], summary["advice"]["action"]) == (surroundings, "continue")


def test_only_a_bound_that_holds_the_value_is_to_be_widened(cli, client, name):
    session = client.create_session(name, BOX, 20, seed=1)
    session.add({"a": 4, "b": 0}, -4)
    session.optimize(lambda p: -p["a"])
    text = cli("status", name).stdout
    assert "  a is at its max, 4\n  b is at its min, 0, but the bound does not hold the design\n" in text
    assert "advice: Widen the range if you can: a is at its max. Within it, the best" in text


def test_a_small_value_in_a_wide_range_is_not_on_its_bound(finished):
    space = {"a": Real(0, 1000), "b": Real(0, 4)}
    summary = finished(lambda p: (bowl(p), {"g": p["a"]}), 70, space, constraints={"g": Constraint(min=3)})
    assert (summary["bounds"], summary["advice"]["action"]) == ([], "stop")
    assert summary["limits"][0]["gain_per_unit"] == pytest.approx(3.4, rel=0.05)


def test_short_moves_in_a_wide_range_count_as_progress(cli, client, name):
    session = client.create_session(name, {"a": Real(0, 1e4)}, 9)
    session.add_many(([a], a) for a in (9 - step / 4 for step in range(20)))
    assert cli.json("status", name)["summary"]["recent"]["improving"]


@pytest.mark.parametrize(
    ("limit", "holding"), [(9, "a"), (-1, "b")], ids=["a slack limit", "a limit that is never kept"]
)
def test_a_bound_holds_the_design_only_through_the_outputs_that_decide(cli, client, name, limit, holding):
    session, random = client.create_session(name, BOX, 9, constraints={"g": Constraint(max=limit)}), Random(1)
    points = [(0, 0), *((random.random(), random.random()) for _ in range(20))]
    session.add_many(([a, b], (a, {"g": b})) for a, b in points)
    rows = cli.json("status", name)["summary"]["bounds"]
    assert {row["name"]: not row["idle"] for row in rows} == {each: each == holding for each in "ab"}


def test_the_rules_that_the_design_lies_on_are_named(cli, name, finished):
    summary = finished(bowl, parameter_constraints=["a + b <= 3", "a <= b + 2"])
    assert summary["rules"] == ["a + b <= 3"]
    text = cli("status", name).stdout
    assert "on a rule:\n  a + b <= 3\n" in text
    assert text.rstrip().endswith("It lies on the rule a + b <= 3.")


def test_advice_to_stop_owns_that_another_size_may_be_better(finished):
    summary = finished(bowl, 60, {"a": Real(0, 4), "b": Integer(0, 9)})
    assert "far from this one, or at other values of b: " in summary["advice"]["text"]


def test_a_step_that_a_tight_limit_bars_makes_no_other_limit_active(cli, client, name):
    limits = {"tight": Constraint(max=3), "slack": Constraint(max=100)}
    session = client.create_session(name, {"n": Integer(1, 9)}, 9, constraints=limits)
    session.add_many(([n], (-n, {"tight": n, "slack": n**4})) for n in range(1, 6))
    assert [row["active"] for row in cli.json("status", name)["summary"]["limits"]] == [True, False]


def test_a_limit_is_active_by_the_range_of_its_metric_and_not_by_its_size(finished):
    limits = {"kelvin": Constraint(max=300.4), "stress": Constraint(max=0), "both": Constraint(min=-9, max=3)}
    summary = finished(
        lambda p: (bowl(p), {"kelvin": 300 + p["a"] / 10, "stress": 1e6 * (p["b"] - 2), "both": p["a"]}),
        constraints=limits,
    )
    rows = [(row["side"], row["active"], row["met"]) for row in summary["limits"]]
    assert rows == [("max", False, True), ("max", True, True), ("max", False, True)]
    assert summary["limits"][0]["margin"] == pytest.approx(0.27, abs=0.01)
    assert "The limit on stress holds the design" in summary["advice"]["text"]


def test_a_margin_that_is_worth_having_is_no_reason_to_stop(cli, client, name):
    session = client.create_session(name, {"a": Real(0, 4)}, 9, constraints={"g": Constraint(max=2)})
    session.add_many(([a], (-a, {"g": a})) for a in (1.994 - step / 10 for step in range(19)))
    assert cli.json("status", name)["summary"]["advice"]["action"] == "continue"
    session.add_many(([a], (-a, {"g": a})) for a in (2 - step / 1e4 for step in range(9)))
    assert cli.json("status", name)["summary"]["advice"]["action"] == "stop"


def test_a_fronts_limits_and_bounds_are_counted_over_its_members(cli, client, name):
    limits = {"g": Constraint(max=3), "loose": Constraint(min=-5)}
    objectives = {"u": "minimize", "v": "maximize"}
    session = client.create_session(name, BOX, 9, objectives=objectives, constraints=limits)
    points = [(0, 4), (1, 4), (2, 4), (3, 1)]
    session.add_many(([a, b], {"u": a, "v": a, "g": a, "loose": b}) for a, b in points)
    assert (
        "limits:\n  g: active in 25% of the front, least margin 0\n"
        "  loose: not active on the front, least margin 6\n"
        "on a bound:\n  b is at its max in 75% of the front\n  a is at its min in 25% of the front\n"
    ) in cli("status", name).stdout


def test_on_a_grid_a_limit_is_active_if_it_bars_the_next_step(finished):
    limits = {"load": Constraint(max=30), "other": Constraint(max=100)}
    summary = finished(
        lambda p: (p["n"], {"load": 100 / p["n"], "other": 1}), space={"n": Integer(1, 9)}, constraints=limits
    )
    assert [(row["margin"], row["active"]) for row in summary["limits"]] == [(5, True), (99, False)]
    assert summary["advice"]["text"].startswith("Stop here: every point is evaluated.")


def test_a_limit_that_cannot_be_kept_is_named(cli, name, finished):
    summary = finished(lambda p: (p["a"], {"g": bowl(p)}), constraints={"g": Constraint(max=0.5)})
    assert summary["advice"]["action"] == "relax_limit"
    assert "  g <= 0.5: broken by 0.5\n" in cli("status", name).stdout


def test_gain_is_over_the_start_by_the_goal_and_passes_over_excluded_results(cli, client, name):
    session = client.create_session(name, {"a": Real(0, 4, start=1)}, 9, goal="maximize")
    session.add({"a": 3}, 7)
    (start,) = session.ask()
    session.tell(start.id, 8)
    session.add({"a": 2}, 10)
    assert "gain: 2 (25%) over the start, which gave 8\n" in cli("status", name).stdout
    session.discard([start.id])
    assert "gain: 3 (42.9%) over the first result, which gave 7\n" in cli("status", name).stdout


def test_a_simulators_failures_are_told_apart_by_its_last_words_and_its_codes():
    def key(status, words):
        return causes.key(f"exited with status {status}; standard error ends:\nstep {len(words)}\n{words}\n")

    assert key(1, "bad element   7, J = -1.5D-03") == key(1, "bad element 412, J = 2e4")
    assert (
        len(
            {key(1, "no licence"), key(1, "no mesh"), key(2, "no mesh"), key(1, "error 7"), key(1, "error 8")}
        )
        == 5
    )


def test_long_reasons_are_shortened_only_while_they_can_be_told_apart(cli, client, name):
    session, filler = client.create_session(name, BOX, 9, seed=1), "and so on " * 30
    reasons = [
        f"{filler}no mesh",
        f"{filler}no licence",
        f"1 {filler}hot {filler}",
        f"2 {filler}wet {filler}",
    ]
    for candidate, reason in zip(session.ask(4), reasons, strict=True):
        session.fail(candidate.id, reason)
    printed = cli("status", name).stdout
    assert all(words in printed for words in ("no mesh", "no licence", " hot ", " wet "))
    assert reasons[0] not in printed


def test_failures_are_grouped_until_retried_and_send_nothing_to_the_terminal(cli, client, name):
    session = client.create_session(name, BOX, 9)
    reasons = ["diverged at 0.25", "diverged at 0.75\nmore", "no \x1b[2J\u202emesh"]
    session.add_many(([index, 0], outcomes.failure(reason)) for index, reason in enumerate(reasons))
    text = cli("status", name).stdout
    assert "failures:\n  2 x diverged at 0.75 (latest" in text
    assert "advice: Mend the cause" in text
    assert text.replace("\n", "").isprintable()
    session.retry(failed=True)
    assert cli.json("status", name)["summary"]["failures"] == []


@pytest.mark.parametrize("edge", [True, False], ids=["at an edge", "by chance"])
def test_failures_hold_the_design_only_if_they_bar_the_way_down(finished, edge):
    random = Random(1)

    def function(p):
        if p["a"] + p["b"] > 3 if edge else random.random() < 0.25:
            raise ValueError("no mesh")
        return bowl(p)

    assert finished(function, 100)["advice"]["action"] == ("fix_failures" if edge else "stop")


def test_a_noisy_session_is_judged_by_its_estimate(cli, name, finished):
    random = Random(1)
    noise = iter([3, *(random.gauss(0, 3) for _ in range(39))])
    summary = finished(lambda p: 10 + next(noise), 40, noisy=True)
    assert summary["gain"]["amount"] == pytest.approx(13 - cli.json("status", name)["recommended"]["value"])
    assert summary["advice"]["action"] == "raise_budget"


def test_a_noisy_sessions_limits_are_those_of_the_recommended_point(cli, name, finished):
    random, luck = Random(1), iter([-1.5])

    def function(p):
        return 9 - p["a"] / 2 + next(luck, 0) + random.gauss(0, 0.1), {"g": p["a"]}

    summary = finished(function, 60, {"a": Real(0, 4)}, noisy=True, constraints={"g": Constraint(max=3)})
    status = cli.json("status", name)
    assert status["recommended"]["params"]["a"] != status["best"]["params"]["a"]
    assert summary["limits"][0]["value"] == pytest.approx(status["recommended"]["params"]["a"])


def test_a_limit_that_noise_leaves_in_doubt_gets_a_warning(cli, client, name):
    limits = dict.fromkeys(["doubtful", "held", "slack", "exact"], Constraint(max=3))
    session = client.create_session(name, {"a": Real(0, 4)}, 60, noisy=True, constraints=limits)
    errors = [-0.3, 0.3] * 8
    session.add_many(
        ([1], (5 + error, {"doubtful": 2.9 + error, "held": 2.6 + error, "slack": 1 + error, "exact": 2.1}))
        for error in errors
    )
    status = cli.json("status", name)
    assert status["recommended"]["params"] == {"a": 1}
    rows = status["summary"]["limits"]
    error = np.std(errors, ddof=1) / 4 * 2.181 / 2  # Student's t for 15 degrees of freedom, at two sigma
    assert [row["standard_error"] for row in rows] == [*[pytest.approx(error, rel=0.02)] * 3, None]
    assert [row["active"] for row in rows] == [True, True, False, False]
    text = cli("status", name).stdout
    assert "doubtful <= 3: active, margin 0.1 ± 0.08" in text
    assert "whether the point keeps the limit on doubtful, so" in text


def test_a_noisy_optimum_of_zero_can_be_good_enough(client, name):
    status = client.create_session(name, BOX, 9, noisy=True).status()
    status = replace(status, recommended=Recommendation(np.ones(2), {}, 0.001, 0.002))
    assert advice._noisy_doubt(status, {"gain": {"amount": 5, "feasible": True}}) is None
    assert "narrow" in advice._noisy_doubt(status, {"gain": {"amount": 0.1, "feasible": True}})


def test_a_noisy_session_need_not_beat_a_first_result_that_broke_a_limit(client, name):
    status = client.create_session(name, BOX, 9, noisy=True).status()
    status = replace(status, recommended=Recommendation(np.ones(2), {}, 5, 0.002))
    assert advice._noisy_doubt(status, {"gain": {"amount": -3, "feasible": False}}) is None
    assert "hides" in advice._noisy_doubt(status, {"gain": {"amount": -3, "feasible": True}})


def test_more_budget_is_not_advised_to_an_algorithm_that_makes_no_estimate(finished):
    assert finished(bowl, 12, noisy=True, algorithm="oemde")["advice"]["action"] == "change_algorithm"


def test_values_at_the_ends_of_the_floats_give_valid_json_and_text(cli, client, name):
    session = client.create_session(name, BOX, 9, constraints={"g": Constraint(max=1.7e308)})
    session.add_many(([i / 5, i % 3], ((-1) ** i * 1.7e308, {"g": -1.7e308})) for i in range(20))
    assert cli.json("status", name)["summary"]["gain"]["amount"] is None
    assert "not active" in cli("status", name).stdout


def test_run_and_status_name_the_folder_of_the_best_run(cli, tmp_path):
    command = [sys.executable, "-S", "-c", "print('value', {{a}})"]
    (tmp_path / "s.toml").write_text(
        f'name = "a/b"\nmax_evaluations = 3\n[parameters]\na = {{ min = 1, max = 2 }}\n'
        f'[simulation]\ncommand = {json.dumps(command)}\n[objective]\nafter = "value"\n'
    )
    ran = json.loads(oemde("run", "s.toml", "--json", "--folder", "runs", cwd=tmp_path).stdout)
    (kept,) = tmp_path.resolve().glob(f"runs/*/{ran['best']['id']}")
    assert ran["summary"]["folder"] == str(kept)
    status = ["status", "a/b", "--db", tmp_path / "oemde.db", "--folder"]
    assert cli.json(*status, tmp_path / "runs") == ran
    assert cli.json(*status, tmp_path)["summary"]["folder"] is None
