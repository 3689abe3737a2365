"""`make demo`, with the tests' own environment in place of a new one."""

import math
import re
import shutil
import subprocess
import sys

import pytest

from examples.demo.simulate import DAMPER_MASS, DECK_MASS, DECK_STIFFNESS, sway
from tests.support import ROOT, need


@pytest.mark.slow
def test_demo_finds_the_damper_that_theory_predicts(tmp_path):
    need("make")
    # The closed form for the least mean square response to a force with a flat spectrum, such as a knock.
    mu = DAMPER_MASS / DECK_MASS
    frequency = math.sqrt(DECK_STIFFNESS / DECK_MASS) * math.sqrt(1 + mu / 2) / (1 + mu)
    damping_ratio = math.sqrt(mu * (1 + 3 * mu / 4) / (4 * (1 + mu) * (1 + mu / 2)))
    stiffness, damping = DAMPER_MASS * frequency**2, 2 * damping_ratio * DAMPER_MASS * frequency
    shutil.copytree(ROOT / "examples/demo", tmp_path / "examples/demo")
    (tmp_path / ".venv-demo").symlink_to(sys.prefix)

    command = ["make", "-f", ROOT / "Makefile", "--assume-old=.venv-demo/.installed", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    printed = {label: float(value) for label, value in re.findall(r"(\w+)(?::| =) ([\d.]+)", done.stdout)}
    assert printed["stiffness"] == pytest.approx(stiffness, rel=0.03)
    assert printed["damping"] == pytest.approx(damping, rel=0.15)
    assert printed["best"] == pytest.approx(sway(stiffness, damping), rel=0.01)
    assert {path.name for path in tmp_path.iterdir()} == {".venv-demo", "examples", "build"}
