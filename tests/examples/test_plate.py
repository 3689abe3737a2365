"""The CalculiX example, checked against beam theory and the known optimum."""

import json

import numpy as np
import pytest

from oemde_client.runner import Study
from tests.support import ROOT, need, oemde

STUDY = ROOT / "examples/plate/plate.toml"
LIGHTEST = 1.5657  # kg, by SLSQP


@pytest.fixture(autouse=True)
def calculix():
    need("ccx")


def test_a_uniform_plate_weighs_and_bends_as_a_beam_does(tmp_path):
    trial = Study(STUDY, tmp_path).check(at={f"t{sheet}": 8 for sheet in range(1, 6)})

    volume = float((trial.folder / "plate.dat").read_text().split()[-1])
    assert trial.value == pytest.approx(7.85e-6 * volume)
    assert trial.metrics["deflection"] == pytest.approx(210 * 500**3 / (3 * 210e3 * 50 * 8**3 / 12), rel=0.03)
    assert {name: table.rows for name, table in trial.tables.items()} == {"u": 3, "s": 80}
    assert list(trial.broken) == ["deflection", "von_mises"]


@pytest.mark.slow
def test_a_study_file_and_a_deck_alone_find_the_lightest_plate(tmp_path):
    done = oemde("run", STUDY, "--json", cwd=tmp_path)

    assert done.returncode == 0, done.stderr
    best = json.loads(done.stdout)["best"]
    assert LIGHTEST - 1e-4 <= best["value"] <= LIGHTEST * 1.005
    assert best["metrics"]["deflection"] <= 12
    assert best["metrics"]["von_mises"] <= 65


@pytest.mark.slow
def test_the_front_of_mass_and_deflection_follows_beam_theory(tmp_path):
    done = oemde("run", STUDY.with_name("trade-off.toml"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    front = json.loads(oemde("front", "plate-trade-off", "--json", cwd=tmp_path).stdout)["front"]
    mass, deflection = np.array(
        [[each["metrics"][name] for each in front] for name in ("mass", "deflection")]
    )
    # A sheet bends by a weight over its thickness cubed, so the best thicknesses go as their fourth roots.
    weights = 4 * 210 / (210e3 * 50) * -np.diff(np.arange(500, -1, -100) ** 3)
    least = (weights**0.25).sum() ** 4 / (mass / 0.03925) ** 3
    is_free = mass < 2.8  # heavier plates have a sheet at its bound
    assert np.median((deflection / least)[is_free]) == pytest.approx(1, abs=0.04)
    assert is_free.sum() > 25
    assert 25 < deflection.max() <= 30
    assert mass.max() > 3.5
