"""Details of what commands print, each of which could mislead."""

import re
import tomllib
from pathlib import Path

import pytest

from oemde_core import InvalidInputError, Optimizer

ROOT = Path(__file__).parents[2]


def test_a_shortened_text_keeps_its_closing_quote():
    with pytest.raises(InvalidInputError, match=r"got 'x+\.\.\.'$"):
        Optimizer([(0, 1)], "x" * 200)


@pytest.mark.parametrize(("factor", "heading"), [(1, "ID t cost"), (2, "ID t cost params.t")])
def test_a_front_has_no_two_columns_of_one_name(cli, client, name, factor, heading):
    session = client.create_session(name, {"t": (0, 1)}, 3, objectives={"t": "maximize", "cost": "minimize"})
    session.optimize(lambda p: (factor * p["t"], p["t"]))
    assert cli("front", name).stdout.splitlines()[0].split() == heading.split()


def test_a_check_prints_a_centre_without_round_off(cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        name = "centre"
        max_evaluations = 5
        simulation = { command = ["echo", "f = {{t}}"] }
        parameters = { t = { min = 0.1, max = 2 } }
        objective = { after = "f =" }
        """
    )
    printed = cli("run", tmp_path / "study.toml", "--check", "--folder", tmp_path / "runs").stdout
    assert "parameter t = 1.05\n" in printed


def test_each_hint_to_install_names_a_requirement_of_an_extra_and_so_needs_no_checkout():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    sources = [
        path.read_text() for part in ("cli", "client", "server") for path in (ROOT / part).rglob("*.py")
    ]
    hints = re.findall(r'pip install((?: "[^"]+")+)', "".join(sources))
    named = set(re.findall(r'"([^"]+)"', "".join(hints)))
    assert named
    assert named <= {each for extra in extras.values() for each in extra}
