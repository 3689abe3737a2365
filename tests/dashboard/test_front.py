"""The front in the page's document, in a real browser and in the figure."""

import json

import moocore
import numpy as np
import pytest
from playwright.sync_api import expect

from oemde_cli.analysis.summary import summary
from oemde_cli.dashboard import figure
from oemde_core import Constraint, Objective
from tests.dashboard.conftest import MARKUP, digested, shown
from tests.dashboard.test_page import browser, page  # noqa: F401

NAME = f"cost {MARKUP} $\\x$"


def curve(client, name, count=2, size=11):
    """Members at t = 0, 0.1, ..., after one dominated and one infeasible result."""
    goals = {NAME: "minimize", "gain": "maximize", **{f"f{n}": "minimize" for n in range(2, count)}}
    session = client.create_session(
        name, {"t": (0, 2)}, 9, objectives=goals, constraints={"g": Constraint(max=0)}
    )
    results = [
        ([1.5], ([0.5, 0.1, *[9] * (count - 2)], {"g": 0})),
        ([2], ([-1, 9, *[0] * (count - 2)], {"g": 1})),
    ]
    for t in np.linspace(0, 1, size).round(6):
        results.append(
            ([t], ([t * t, 1 - (1 - t) ** 2, *(abs(t - n / 9) for n in range(2, count))], {"g": 0}))
        )
    session.add_many(results)
    return session


def test_the_document_has_the_sessions_front_and_the_growth_of_its_hypervolume(client, name):
    session = curve(client, name)
    panel = shown(client, name)["panels"]["front"]
    assert [member["id"] for member in panel["members"]] == [each.id for each in session.front]
    assert panel["others"] == [[0.5, 0.1]]
    values = np.array(
        [(e.metrics[NAME], 1 - e.metrics["gain"]) if e.feasible else (9, 9) for e in session.evaluations()]
    )
    volumes = np.array([moocore.hypervolume(values[:n], ref=1.1) for n in panel["growth"]["evaluations"]])
    assert panel["growth"]["shares"] == pytest.approx(volumes / volumes[-1], abs=1e-5)


def test_the_advice_goes_by_the_hypervolume_and_not_by_the_first_objective(client, name):
    session = curve(client, name)
    assert summary(digested(client, name))["advice"]["action"] == "continue"
    session.add_many(([1.1 + n / 100], ([5, 0], {"g": 0})) for n in range(8))
    assert summary(digested(client, name))["advice"]["text"].startswith("Choose from the front")
    session.revise(seed=2)
    assert "only 0 of the evaluations were made since" in summary(digested(client, name))["advice"]["text"]


def test_the_document_of_a_large_front_is_bounded_and_keeps_its_marks(client, name):
    curve(client, name, size=601)
    panel = shown(client, name)["panels"]["front"]
    assert panel["size"] == 601
    assert len(json.dumps(panel, allow_nan=False)) < 60_000
    assert [member["params"] for member in panel["members"] if member["marks"]] == [
        [["t", t]] for t in (0, 0.5, 1)
    ]


@pytest.mark.parametrize("count", [2, 3, 6])
def test_the_figure_draws_the_front(client, name, count):
    curve(client, name, count)
    drawn = figure.render(shown(client, name), "svg").decode()
    assert all(
        words in drawn for words in ("Front, 11 of the results", "Hypervolume", "balanced", "to maximize")
    )


@pytest.mark.slow
def test_picking_a_member_shows_its_design_on_a_live_page(page, site, name):  # noqa: F811
    session = curve(site.client, name)
    page.goto(f"{site.url}?session={name}")
    design, ids = page.locator("#front .design"), [each.id for each in session.front]
    expect(design).to_contain_text(f"Evaluation {ids[5]} · balanced")
    expect(page.locator("#front circle")).to_have_count(11)
    page.locator(f"#front circle[data-id='{ids[8]}']").click()
    expect(design.locator("tr", has_text="parameter")).to_have_text("t0.8parameter")
    page.keyboard.press("ArrowRight")
    expect(design).to_contain_text(f"Evaluation {ids[9]}")
    expect(design).to_contain_text(NAME)

    session.add([1.25], [0.2, 0.9], {"g": 0})
    expect(page.locator("#front circle")).to_have_count(10)
    expect(design).to_contain_text(f"Evaluation {ids[9]}")
    session.revise(objectives={NAME: Objective(threshold=-5), "gain": "maximize"})
    expect(page.locator("#front")).to_contain_text("no feasible result is within the thresholds")
    assert page.title() != "run"


@pytest.mark.slow
@pytest.mark.parametrize(("count", "dots"), [(3, 33), (6, 0)])
def test_more_objectives_get_parallel_coordinates(page, site, name, count, dots):  # noqa: F811
    first = curve(site.client, name, count).front[0].id
    page.goto(f"{site.url}?session={name}")
    expect(page.locator("#front path.member")).to_have_count(11)
    expect(page.locator("#front circle")).to_have_count(dots)
    page.locator(f"#front path[data-id='{first}']").dispatch_event("click")
    expect(page.locator("#front .design")).to_contain_text(f"Evaluation {first}")
