import json

import pytest

from oemde_client.runner import Study


@pytest.fixture
def write(tmp_path, name):
    """Writes a study whose simulator is a shell script, cheap to start. The script gets x as $1."""

    def write(script='echo "f = $1"', budget=20, top="", simulation="", tables="", x="min = 0, max = 1"):
        (tmp_path / "sim.sh").write_text(f"HERE={json.dumps(str(tmp_path))}\n{script}\n")
        path = tmp_path / "study.toml"
        path.write_text(
            f'name = "{name}"\nmax_evaluations = {budget}\nseed = 1\n{top}\n'
            f"[parameters]\nx = {{ {x} }}\n"
            f'[simulation]\ncommand = ["sh", "sim.sh", "{{{{x}}}}"]\nfiles = ["sim.sh"]\n{simulation}\n'
            f'[objective]\nafter = "f ="\n{tables}\n'
        )
        return path

    return write


@pytest.fixture
def study(write, tmp_path):
    return lambda *args, **options: Study(write(*args, **options), tmp_path / "oemde-runs")


@pytest.fixture(autouse=True)
def _short_wait_for_signals(monkeypatch):
    """Only for studies that run in the tests' own process."""
    monkeypatch.setattr("oemde_client.runner.interruption._UNUSUAL_SECONDS", 0.0)
