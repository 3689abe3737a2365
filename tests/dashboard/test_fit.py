"""A fit in the status, on the page and in the figure."""

import numpy as np
import pytest
from playwright.sync_api import expect

from oemde_core import Outcome, Real, curves
from tests.commands import Commands
from tests.dashboard.conftest import MARKUP
from tests.dashboard.test_page import browser, page  # noqa: F401
from tests.dashboard.test_plot import texts

TIMES = np.linspace(0, 10, 25)
DATA = 2 * np.exp(-TIMES + 0.01 * np.cos(29 * TIMES**2))
LABEL = f"$\\y$ {MARKUP}"


@pytest.fixture
def fitted(client, name):
    session = client.create_session(
        name, {"a": Real(1, 5), "idle": Real(0, 1)}, 35, goal="least_squares", seed=1
    )
    session.optimize(lambda params: np.log(params["a"] * np.exp(-TIMES) / DATA))
    return session


def add_curve(session):
    simulated = 2 * np.exp(-TIMES)
    curve = curves.Curve(TIMES, np.zeros(25), DATA, simulated, "t", LABEL)
    session.add_many([([2, 0.123], Outcome(0.0, {}, None, np.zeros(25), curves.to_columns([curve])))])


def test_the_status_gives_the_errors_and_says_what_the_data_leave_open(fitted, site):
    cli = Commands(site.server.address)
    text, document = cli("status", fitted.name).stdout, cli.json("status", fitted.name)
    a, idle = document["fit"]["parameters"]
    assert f"± {a['standard_error']:.2g}, 95% from" in text
    assert "warning: the data do not determine idle" in text
    assert (idle["determination"], idle["standard_error"]) == ("undetermined", None)
    assert document["fit"]["correlations"] == [[1, None], [None, None]]
    assert document["summary"]["advice"]["action"] == "pin_parameter"


def test_the_figure_has_the_curves(fitted, site, tmp_path):
    add_curve(fitted)
    Commands(site.server.address)("plot", fitted.name, "--output", tmp_path / "a.svg")
    drawn = texts(tmp_path / "a.svg")
    assert {"measured", "simulated", "residual", LABEL, "0.01"} <= set(drawn.splitlines())


@pytest.mark.slow
def test_the_page_draws_the_residuals_and_then_the_curves(fitted, site, page):  # noqa: F811
    page.goto(f"{site.url}?session={fitted.name}")
    expect(page.locator("#fit")).to_contain_text("not determined by the data")
    assert page.locator("#fit .residuals").get_attribute("d").count("M") == 25
    add_curve(fitted)
    expect(page.locator("#fit svg")).to_contain_text(LABEL)
    assert page.locator("#fit .simulated").get_attribute("d").count("L") == 24
