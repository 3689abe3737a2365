"""The ngspice example of a fit, checked against the values that its data were made with."""

import json

import pytest

from tests.support import ROOT, need, oemde

TRUTH = {"is": 2e-14, "n": 1.12, "rs": 0.8, "isr": 3e-9, "ikf": 0.05}
LEAST = 0.0026554  # by SciPy's least_squares


@pytest.mark.slow
def test_a_study_file_a_deck_and_the_data_alone_give_intervals_that_hold_the_truth(tmp_path):
    need("ngspice")
    done = oemde("run", ROOT / "examples/diode/diode.toml", "--json", cwd=tmp_path)

    assert done.returncode == 0, done.stderr
    status = json.loads(done.stdout)
    assert status["best"]["value"] == pytest.approx(LEAST, rel=1e-3)
    assert status["fit"]["warnings"] == []
    for each in status["fit"]["parameters"]:
        assert each["low"] < TRUTH[each["name"]] < each["high"] < 2 * each["low"]
