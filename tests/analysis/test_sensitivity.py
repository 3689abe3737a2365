"""Slopes and multipliers, against those that calculus gives."""

import numpy as np
import pytest

from oemde_cli import answer
from oemde_cli.analysis import slopes
from oemde_cli.dashboard import document
from oemde_core import Choice, Constraint, Integer, Real

SCATTER = np.random.default_rng(1).normal(size=(90, 3)) * np.logspace(-4, -1, 90)[:, None]


def page_of(client, name, space, xs, function, **options):
    session = client.create_session(name, space, 10, algorithm="oemde", **options)
    session.add_many((x, function(x)) for x in xs)
    return document.session(answer.digested(client, name))


def gains(page):
    return {row["name"]: row["gain_per_unit"] for row in page["summary"]["limits"]}


def test_slopes_are_found_through_rounding_and_curvature_and_their_errors_hold():
    outputs = np.round(np.exp(SCATTER @ [3, -5, 0]) + 10, 5)[:, None]
    found = slopes.estimate(SCATTER, outputs)
    assert (found.errors < 0.01).all()
    assert (np.abs(found.values[:, 0] - [3, -5, 0]) < 4 * found.errors[:, 0]).all()


def test_slopes_are_in_the_users_units_and_unknown_on_a_kink(client, name):
    space = {"r": Real(1, 1e4, log=True), "n": Integer(0, 50), "idle": Real(0, 1), "c": Choice(["a", "b"])}
    random = np.random.default_rng(1)
    xs = [[100 * np.exp(a), random.integers(20, 24), 0.5 + b, random.integers(2)] for a, b, _ in SCATTER]
    xs.append([100, 19, 0.5, 0])

    def function(x):
        return 0.3 * np.log(x[0]) + 2 * x[1] + 500 * x[3], {"kink": abs(x[2] - 0.5)}

    table = page_of(client, name, space, xs, function)["slopes"]
    rows = {row["name"]: row["slopes"] for row in table["rows"]}
    assert (table["metrics"], list(rows)) == (["kink"], ["r", "n", "idle"])
    assert [row[0] for row in rows.values()] == [pytest.approx(0.003), pytest.approx(2), 0]
    assert rows["idle"][1] is None


@pytest.mark.parametrize("sign", [1, -1])
def test_relaxing_a_limit_gains_its_multiplier_after_a_real_search(client, name, sign):
    # The least sum of squares with x0 + 2 x1 >= b is b² / 5, which changes by 2 b / 5.
    limits = {"g": Constraint(min=5), "loose": Constraint(max=9)}
    goal = "minimize" if sign > 0 else "maximize"
    session = client.create_session(name, [(-5, 5)] * 3, 50, constraints=limits, goal=goal, seed=1)
    session.optimize(lambda x: (sign * (x @ x), {"g": x[0] + 2 * x[1], "loose": x[2]}))
    page = document.session(answer.digested(client, name))
    assert gains(page) == {"g": pytest.approx(2, rel=0.02), "loose": None}


def test_a_multiplier_allows_for_an_active_rule_and_a_bound(client, name):
    # With x2 on its bound and x0 <= x1, the best of -3 x0 - x1 + x2 under x0 + x1 <= b is -2 b.
    xs = [[1 - abs(a) - abs(b), 1 + b, abs(c)] for a, b, c in [*SCATTER, (0, 0, 0)]]
    page = page_of(
        client,
        name,
        [(0, 3)] * 3,
        xs,
        lambda x: (-3 * x[0] - x[1] + x[2], {"g": x[0] + x[1]}),
        constraints={"g": Constraint(max=2)},
        parameter_constraints=["x0 <= x1"],
    )
    assert gains(page) == {"g": pytest.approx(2)}


def test_no_gain_is_claimed_at_a_point_that_is_no_optimum(client, name):
    xs = [[1 - abs(a), 1 + abs(b), 1 + c] for a, b, c in [*SCATTER, (0, 0, 0)]]
    page = page_of(
        client,
        name,
        [(0, 3)] * 3,
        xs,
        lambda x: (x[1] - x[0], {"g": x[0]}),
        constraints={"g": Constraint(max=1)},
    )
    assert (page["summary"]["limits"][0]["active"], gains(page)) == (True, {"g": None})


def test_a_converged_crowd_does_not_push_out_the_results_that_show_the_slopes(client, name):
    crowd = np.random.default_rng(2).normal(size=(1300, 3)) * 1e-10
    xs = np.abs(np.vstack([SCATTER, crowd]))
    page = page_of(client, name, [(0, 1)] * 3, xs, lambda x: round(1 + x @ [1, 2, 3], 6))
    assert [row["slopes"][0] for row in page["slopes"]["rows"]] == pytest.approx([1, 2, 3], rel=0.01)
