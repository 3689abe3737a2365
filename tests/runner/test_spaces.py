"""Steps, starts, conditions, rules and tolerances in a study file."""

import json

import pytest

from oemde_client.runner import Study
from oemde_core import InvalidInputError

FINNED = """
name = "{name}"
max_evaluations = 20
seed = 1
parameter_constraints = [{rules}]
[parameters]
t = {{ min = 0.1, max = 2, step = 0.1, start = 0.7 }}
fin = {{ choices = ["none", "plate"], start = "none" }}
h = {{ min = 0.204, max = 1, when = "fin == 'plate'" }}
[derived]
h_mm = "round(1000 * h)"
[simulation]
command = ["sh", "-c", "echo {{{{t}}}} {{{{fin}}}} {{{{h:.2f}}}} {{{{h_mm}}}} >> ../../seen"]
[objective]
formula = "{objective}"
[constraints.thickness]
formula = "t"
min = 1
max = 1
tolerance = 0.35
"""


@pytest.fixture
def finned(tmp_path, name):
    def finned(rules='"t + h <= 1.5"', objective="t - (h if fin == 'plate' else 0)"):
        (tmp_path / "study.toml").write_text(FINNED.format(name=name, rules=rules, objective=objective))
        return Study(tmp_path / "study.toml", tmp_path)

    return finned


def test_the_simulator_sees_only_distinct_points_on_the_steps_that_keep_the_rules(
    finned, client, tmp_path, caplog
):
    best = finned().run(client).best
    rows = [tuple(line.split()) for line in (tmp_path / "seen").read_text().splitlines()]
    assert rows[0] == ("0.7", "none", "0.21", "210")
    assert len(set(rows)) == len(rows) == 20
    for t, fin, h, _ in rows:
        assert len(t) <= 3
        assert float(t) + float(h) * (fin == "plate") <= 1.5 + 1e-12
        assert fin == "plate" or h == "0.21"
    assert best.feasible
    assert best.params["t"] < 1
    assert "does not apply" not in caplog.text


def test_params_lack_what_does_not_apply_and_a_formula_that_counts_it_is_warned_of(finned, caplog):
    trial = finned(objective="t + h").check()
    assert trial.params == json.loads((trial.folder / "params.json").read_text()) == {"t": 0.7, "fin": "none"}
    assert trial.value == pytest.approx(0.91)
    assert "objective uses h" in caplog.text


def test_a_check_at_a_point_that_breaks_a_rule_is_refused(finned, tmp_path):
    with pytest.raises(InvalidInputError, match=r"breaks the parameter constraint 't \+ h <= 1.5'"):
        finned().check(at={"fin": "plate", "h": "0.9"})
    assert not (tmp_path / "seen").exists()


def test_a_check_moves_what_has_no_start_to_keep_the_rules(finned):
    assert finned().check(at={"fin": "plate", "t": "1.2"}).params == {"t": 1.2, "fin": "plate", "h": 0.3}


def test_a_check_gives_a_parameter_that_comes_to_apply_its_centre_and_refuses_one_that_does_not(finned):
    assert finned().check(at={"fin": "plate"}).params["h"] == 0.6
    with pytest.raises(InvalidInputError, match="h does not apply at this point, but only when fin =="):
        finned().check(at={"h": "0.5"})


def test_rules_that_leave_nothing_make_no_session(finned, client, name):
    with pytest.raises(InvalidInputError, match=r"no point within the bounds keeps 't > 2'"):
        finned(rules='"t > 2"').create(client)
    assert name not in [status.name for status in client.sessions()]
