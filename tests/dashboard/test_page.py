"""The page, in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from oemde_core import Constraint, Real
from tests.cli.conftest import Commands
from tests.dashboard.conftest import AWKWARD, MARKUP, awkward_session
from tests.operations.common import BOX, READ, WRONG
from tests.support import need

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
OWN = re.compile(r"(blob:)?http://127\.0\.0\.1:|file:|data:")
BLUE_PIXELS = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .filter((red, i, all) => i % 4 == 0 && all[i + 2] - red > 120).length"""


@pytest.fixture(scope="module")
def browser():
    need("chromium")
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=FLAGS, timeout=240_000
        )


@pytest.fixture
def page(browser):
    """It must meet no script error and no breach of its policy, and ask nothing of another host."""
    with browser.new_context() as context:
        context.set_default_timeout(90_000)
        opened, faults = context.new_page(), []
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        opened.on("request", lambda request: OWN.match(request.url) or faults.append(request.url))
        yield opened
    assert not faults


def test_page_follows_a_session_from_empty_to_deleted(page, site, name):
    session = site.client.create_session(name, {"r": (0, 1)}, 50)
    page.goto(f"{site.url}?session={name}")
    expect(page.locator("#key")).to_have_text("No value yet.")
    first, second, third = session.ask(3, worker="node7")
    session.tell(first.id, 12.5)
    session.fail(second.id, "no mesh")
    session.add({"r": 1}, 3.25)
    expect(page.locator("#tiles strong").first).to_have_text("3.25")
    expect(page.locator("#parameters")).to_contain_text("at max")
    expect(page.locator("#workers")).to_contain_text(f"node7working{third.id}")
    expect(page.locator("#failures pre")).to_have_text("no mesh")
    for chart in ("#by-evaluations", "#by-seconds"):
        assert page.locator(f"{chart} canvas").evaluate(BLUE_PIXELS) > 100
    session.delete()
    expect(page.locator("#notice")).to_contain_text("There is no session")
    expect(page.locator("#session")).to_be_hidden()


def test_page_shows_steps_conditions_rules_and_tolerances(page, site, name):
    space = {"t": Real(0, 1, step=0.25), "h": Real(0, 1, when="t > 0.5")}
    limits = {"m": Constraint(max=1, tolerance=0.5)}
    session = site.client.create_session(name, space, 9, constraints=limits, parameter_constraints=["h < t"])
    session.add({"t": 0.25}, 1.0, {"m": 1.25})
    page.goto(f"{site.url}?session={name}")
    for text in ("by 0.25", "only when t > 0.5", "Every candidate keeps: h < t"):
        expect(page.locator("#parameters")).to_contain_text(text)
    expect(page.locator("#metrics")).to_contain_text("within 0.5 met")


def test_charts_draw_values_of_any_size(page, site, name):
    session = site.client.create_session(name, BOX, 5)
    session.add([0, 1], 1000.0000000001)
    page.goto(f"{site.url}?session={name}")
    for x, value in enumerate([1000, 1e-120, 0, -1.7e308], 1):
        session.add([x, 0], value)
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")  # polls at once
        expect(page.locator("#tiles")).to_contain_text(f"{x + 1} added")
        assert page.locator("#by-evaluations canvas").evaluate(BLUE_PIXELS) > 100


def test_users_text_stays_text_on_a_narrow_page_and_the_csv_is_the_export(page, site):
    session = awkward_session(site.client)
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(site.url)
    page.get_by_role("link", name=AWKWARD).click()
    expect(page.locator("h1")).to_have_text(AWKWARD)
    for part in ("parameters", "metrics", "workers", "failures"):
        expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    assert page.title() == f"{AWKWARD} · oemde"
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert download.value.path().read_bytes() == Commands(site.server.address)("export", AWKWARD).stdout_bytes
    session.delete()


def test_token_is_typed_or_comes_in_the_link_and_reaches_no_url(page, locked, name):
    locked.client.create_session(name, [BOX[0]] * 60, 5)
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    page.goto(locked.url)
    page.get_by_label("Token").fill(WRONG)
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_have_text("The server does not know this token")
    page.get_by_label("Token").fill(READ)
    page.keyboard.press("Enter")
    expect(page.get_by_role("link", name=name)).to_be_visible()

    page.evaluate("sessionStorage.clear()")
    page.goto(f"{locked.url}?session={name}#token={READ}")
    expect(page.locator("#parameters tbody tr")).to_have_count(40)
    page.get_by_text("Show all").click()
    expect(page.locator("#parameters tbody tr")).to_have_count(60)
    with page.expect_download():
        page.get_by_text("Download CSV").click()
    assert READ not in page.url + "".join(url.partition("#")[0] for url in urls)


def test_report_is_one_file_with_the_advice_the_pictures_the_study_and_its_revisions(page, site, tmp_path):
    name = f"</script></title></noscript><!-- {MARKUP} \\1"
    limits = {f"m {MARKUP}": Constraint(min=1)}
    session = site.client.create_session(name, {"r": Real(0, 5)}, 30, constraints=limits, seed=1)
    session.fail(session.ask()[0].id, f"</script>{MARKUP}")
    session.revise({"r": Real(0, 6)}, constraints=limits)
    session.optimize(lambda p: (3 * p["r"], {f"m {MARKUP}": p["r"]}))
    oemde, path = Commands(site.server.address), tmp_path / "report.html"
    assert "end the name with .html" in oemde.error("report", name, "-o", tmp_path / "study.toml")
    oemde("report", name, "--output", path)
    session.delete()

    page.context.set_offline(True)
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_have_text(name)
    expect(page.locator("#advice")).to_contain_text(f"The limit on m {MARKUP} holds the design")
    expect(page.locator("#metrics")).to_contain_text("would gain about 3 per unit")
    expect(page.locator("#slopes .slope")).to_have_text(["3", "1"])
    expect(page.locator("#failures pre")).to_have_text(f"</script>{MARKUP}")
    expect(page.locator("#study")).to_contain_text("r = { min = 0.0, max = 6.0 }")
    expect(page.locator("#revisions")).to_contain_text("parameters.r")
    expect(page.get_by_text("Download CSV")).to_be_hidden()
    assert page.locator("#by-evaluations canvas").evaluate(BLUE_PIXELS) > 100
    assert (page.locator("main img").count(), page.title()) == (0, f"{name} · oemde")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert [each.name for each in tmp_path.iterdir()] == ["report.html"]
