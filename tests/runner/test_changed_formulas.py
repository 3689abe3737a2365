"""A changed formula or reading is scored again or refused, and never mixed with earlier results."""

import re

import pytest

from oemde_client import ProblemMismatchError
from oemde_client.runner import Study
from oemde_core import InvalidInputError, Real

SCRIPT = r"""echo run >> "$HERE/runs"; printf 'f = %s\ng = 2\nnode z\n1 %s\n2 -3\n' $1 $1"""
TABLES = """
[metrics.f]
after = "f ="
[tables.u]
after = "node"
columns = { z = 2 }
[constraints.peak]
formula = "u.z"
max = 0.9
[derived]
given = "2 * x"
"""


@pytest.fixture
def edited(write, tmp_path):
    """The study with the objective f, and these replacements in its text."""

    def edited(*replacements, budget=6):
        path = write(SCRIPT, budget, tables=TABLES, simulation='environment = { GIVEN = "{{given}}" }')
        text = path.read_text().replace('after = "f ="', 'formula = "f"', 1)
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        path.write_text(text)
        return Study(path, tmp_path / "oemde-runs")

    return edited


def test_a_changed_formula_is_refused_and_then_scored_again_with_no_simulation(
    edited, client, name, tmp_path, caplog
):
    first = edited().run(client)
    change = ('formula = "f"', 'formula = "x - 3 * max(u.z)"')
    with pytest.raises(ProblemMismatchError, match=r"objective is 'f' in the session, but 'x - 3.*--revise"):
        edited(change).run(client)

    revision = edited(change).revise(client)

    assert (revision.changes, revision.counted) == (["objective: 'f' becomes 'x - 3 * max(u.z)'"], 6)
    assert (tmp_path / "runs").read_text().count("run") == 6
    best = edited(change, budget=9).run(client).best
    history = client.session(name).evaluations()
    assert [each.value for each in history] == pytest.approx([-2 * each.params["x"] for each in history])
    assert best.value == min(each.value for each in history if each.feasible)
    assert "changed since" not in caplog.text

    edited().revise(client)
    assert client.session(name).status().best.value <= first.best.value
    assert all(each.value == each.metrics["f"] for each in client.session(name).evaluations())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (
            ('"f ="', '"g ="'),
            "objective needs metrics.f, which is read in a way that earlier results were not",
        ),
        (('formula = "f"', 'formula = "mean(u.z)"'), "objective needs the rows of u.z"),
        (("z = 2", "z = 1"), "constraints.peak needs the rows of u.z"),
        (("max = 0.9", "min = -5"), "constraints.peak needs the rows of u.z"),
        (("2 * x", "2 * x + 1"), "derived.given fills a placeholder"),
    ],
)
def test_a_change_that_needs_new_simulations_is_refused_with_the_reason(edited, client, name, change, reason):
    edited(budget=2).run(client)

    with pytest.raises(ProblemMismatchError):
        edited(change).run(client)
    with pytest.raises(InvalidInputError, match=re.escape(reason)):
        edited(change).revise(client)
    assert client.session(name).revisions() == []


def test_a_mended_formula_gives_values_to_its_failures(edited, client, name):
    faulty = ('formula = "f"', 'formula = "f if x < 0.5 else f / 0"')
    edited(faulty).create(client).add_many(({"x": x}, None) for x in (0.25, 0.75))
    edited(faulty).run(client)
    session = client.session(name)
    assert any(each.failure for each in session.evaluations())

    edited().revise(client)

    assert all(each.value == each.metrics["f"] for each in session.evaluations())
    assert session.retry(failed=True).changes == []


def test_new_wording_and_a_new_metric_need_no_flag(edited, client, name):
    edited(budget=2).run(client)
    edited(("2 * x", "(2*x)"), ("tables.u", "tables.w"), ("u.z", "w.z"), budget=3).run(client)
    assert client.session(name).revisions() == []

    more = '[metrics.g]\nafter = "g ="\n[metrics.twice]\nformula = "2 * f"\n[derived]'
    edited(("[derived]", more), budget=4).run(client)

    history = client.session(name).evaluations()
    assert [each.metrics.get("g") for each in history] == [None, None, None, 2]
    assert all(each.metrics["twice"] == 2 * each.value for each in history)


def test_a_session_with_no_value_yet_takes_a_mended_label(edited, client):
    edited(('"f ="', '"typo ="')).create(client)

    assert edited(budget=6).run(client).failed == 0


def test_a_study_with_no_formula_runs_on_with_a_warning_when_a_label_changes(write, client, tmp_path, caplog):
    Study(write(SCRIPT, 2), tmp_path / "oemde-runs").run(client)
    path = write(SCRIPT.replace("f =", "force:"), 4)
    path.write_text(path.read_text().replace('after = "f ="', 'after = "force:"'))

    status = Study(path, tmp_path / "oemde-runs").run(client)

    assert (status.evaluations, status.failed) == (4, 0)
    assert "first results: objective. Earlier results still count" in caplog.text


def test_a_session_with_no_definitions_resumes_with_its_lease_and_is_guarded_from_then_on(
    edited, client, name, caplog
):
    constraints = edited()._problem.constraints
    session = client.create_session(name, {"x": Real(0, 1)}, 6, seed=1, constraints=constraints)
    session.add_many([({"x": 0.5}, (0.5, {"peak": 0.5, "f": 0.5}))])
    (held,) = session.ask(1)

    edited().create(client)
    assert "no record of how its earlier results were worked out" in caplog.text
    session.tell(held.id, 0.25, {"peak": 0.25, "f": 0.25})
    assert session.ask(1)

    change = ('formula = "f"', 'formula = "4 * f"')
    with pytest.raises(ProblemMismatchError):
        edited(change).create(client)
    edited(change).revise(client)
    assert [each.value for each in client.session(name).evaluations()] == [2, 1]
