"""`oemde plot`."""

from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from oemde_core import Choice
from tests.cli.conftest import Commands
from tests.dashboard.conftest import AWKWARD, awkward_session
from tests.operations.common import BOX

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def cli(site):
    return Commands(site.server.address)


def texts(path):
    return "\n".join(node.text or "" for node in ElementTree.parse(path).iterfind(".//{*}text"))


def test_svg_keeps_users_text_as_text(cli, client, tmp_path):
    session = awkward_session(client)
    cli("plot", AWKWARD, "--output", tmp_path / "a.svg")
    session.delete()
    drawn = texts(tmp_path / "a.svg")
    assert AWKWARD[:50] in drawn
    assert "best 7; 3 of 50 evaluations, 1 failed" in drawn
    assert "best, while infeasible" in drawn
    assert "c = $\\" in drawn
    assert "mathdefault" not in drawn


def test_boolean_is_spelt_as_in_a_study_file(cli, client, name, tmp_path):
    session = client.create_session(name, {"stirred": Choice([True, False])}, 2)
    session.add({"stirred": True}, 1)
    cli("plot", name, "--output", tmp_path / "a.svg")
    assert "stirred = true" in texts(tmp_path / "a.svg")


def test_png_draws_the_largest_values(cli, client, name, tmp_path):
    session = client.create_session(name, BOX, 5, goal="maximize")
    session.add_many([([0, 0], -1.7e308), ([0, 1], 0), ([1, 1], 1.7e308)])
    cli("plot", name, "-o", tmp_path / "a.PNG")
    top = imread(tmp_path / "a.PNG", "png")[:400]
    assert (top[..., 2] - top[..., 0] > 0.5).sum() > 500  # the blue line


def test_empty_session_is_drawn_and_a_bad_folder_named(cli, client, name, tmp_path):
    client.create_session(name, BOX, 5)
    cli("plot", name, "-o", tmp_path / "a.svg")
    assert "No value yet" in texts(tmp_path / "a.svg")
    assert "No such file or directory" in cli.error("plot", name, "-o", tmp_path / "missing/a.svg")


def test_mistakes_name_their_cure(cli, monkeypatch, tmp_path):
    assert "end the name with .png or .svg" in cli.error("plot", "any", "-o", tmp_path / "a.jpg")
    assert "there is no session 'any'" in cli.error("plot", "any", "-o", tmp_path / "a.png")
    monkeypatch.setattr("oemde_cli.plot.find_spec", lambda name: None)
    assert 'pip install "matplotlib>=3.8"' in cli.error("plot", "any", "-o", tmp_path / "a.png")
    assert not list(tmp_path.iterdir())
