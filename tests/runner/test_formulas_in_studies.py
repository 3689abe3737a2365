import json
import pickle
import re

import pytest

from oemde_cli.check import print_trial
from oemde_client.runner import Column, Study
from oemde_core import InvalidInputError
from tests.support import oemde

TABLE = r"printf 'f = %s\nnode  z\n1  -361.8\n2  52\n3  1.16\n' $1"
U = '[tables.u]\nafter = "node"\ncolumns = { node = 1, z = 2 }\n'


@pytest.fixture
def study_of(write, tmp_path):
    """A study whose objective is this formula, and in which f is what the script prints."""

    def study_of(formula, tables="", script=TABLE, **options):
        path = write(script, tables=f'[metrics.f]\nafter = "f ="\n{U}{tables}', **options)
        path.write_text(path.read_text().replace('after = "f ="', f'formula = "{formula}"', 1))
        return Study(path, tmp_path / "oemde-runs")

    return study_of


def limit(formula, bounds):
    return f'[constraints.c]\nformula = "{formula}"\n{bounds}\n'


def test_formulas_use_parameters_tables_and_each_other_in_any_order(study_of):
    tables = limit("objective + peak", "max = 1000") + '[metrics.peak]\nformula = "max(size)"\n'
    trial = study_of("twice + f", tables + '[derived]\ntwice = "k * x"\nk = 2\nsize = "abs(u.z)"').check()

    assert (trial.value, trial.metrics) == (1.5, {"c": 363.3, "f": 0.5, "peak": 361.8})
    assert trial.derived == {"k": 2, "twice": 1.0, "size": Column(3, 1.16, 361.8)}


@pytest.mark.parametrize(
    ("bounds", "worst", "broken"),
    [
        ("max = 12", 52, "52.0 is above max = 12.0 in row 2; 1 of 3 rows beyond the limit"),
        ("min = 2", -361.8, "-361.8 is below min = 2.0 in row 1; 2 of 3 rows beyond the limit"),
        ("min = -12\nmax = 12", -361.8, "-361.8 is below min = -12.0 in row 1; 2 of 3 rows"),
        ("min = -400\nmax = 12", 52, "52.0 is above max = 12.0 in row 2"),
        ("min = -400\nmax = 60", 52, None),
    ],
)
def test_a_limit_on_a_column_must_hold_in_every_row(study_of, bounds, worst, broken):
    trial = study_of("x", limit("u.z", bounds)).check()

    assert trial.metrics["c"] == worst
    assert trial.feasible == (broken is None) == (not trial.broken)
    assert broken is None or trial.broken["c"].startswith(broken)


@pytest.mark.parametrize(
    ("formula", "tables", "reason"),
    [
        ("1 / (x - 0.5)", "", "objective: '1 / (x - 0.5)' divides by zero"),
        (
            "x",
            limit("sqrt(u.z)", "max = 1"),
            "constraints.c: 'sqrt(u.z)' has no finite value for -361.8 in row 1",
        ),
        ("d", '[derived]\nd = "log(x - f)"', "derived.d: 'log(x - f)' has no finite value"),
        ("g", '[metrics.g]\nafter = "g ="', "metrics.g: the label 'g =' is not in standard output"),
        (
            "max(v.a)",
            '[tables.v]\nfile = "v.txt"\ncolumns = ["a"]',
            "tables.v: the program wrote no file v.txt",
        ),
    ],
)
def test_a_formula_with_no_value_fails_the_evaluation_and_keeps_the_metrics(
    study_of, formula, tables, reason
):
    trial = study_of(formula, tables).check()

    assert trial.value is None
    assert trial.failure.startswith(reason)
    assert trial.metrics["f"] == 0.5


def test_a_value_that_the_result_does_not_take_cannot_fail_it(study_of):
    trial = study_of("inverse if x > 0.6 else 7", '[metrics.inverse]\nformula = "1 / (x - 0.5)"').check()

    assert trial.value == 7
    assert trial.skipped == ["metrics.inverse: '1 / (x - 0.5)' divides by zero"]


@pytest.mark.parametrize(
    ("formula", "tables", "message"),
    [
        (
            "max(u.zz)",
            "",
            "objective: at character 5 of 'max(u.zz)': there is no name 'u.zz'; did you mean 'u.z'",
        ),
        ("u.z", "", "objective: the formula gives a column"),
        ("'a'", "", "objective: the formula can give text"),
        ("x", '[metrics.m]\nformula = "u.z"', "metrics.m: the formula gives a column"),
        ("x", '[derived]\nunused = "1 +"', "derived.unused: at the end"),
        ("a", '[derived]\na = "b"\nb = "objective"', "depends on itself"),
        ("x", '[derived]\nx = "1"', "derived.x is a parameter too"),
        ("x", '[metrics.x]\nafter = "x ="', "'x' could be parameters.x or metrics.x"),
        ("x", limit("x", 'max = 1\nafter = "c"'), "only one of after, regex, json and formula"),
        ("x", limit("x", 'max = 1\nfile = "c"'), "a formula reads no file"),
        (
            "x",
            "[tables.v]\ncolumns = { a = 0 }",
            "tables.v: columns.a must be a heading in quotes, or a number",
        ),
        ("x", '[tables.v]\ncolumns = ["a"]\nfile = "../a"', "must lie in the evaluation's own folder"),
        ("x", '[tables.v]\ncolumns = ["a"]\nregex = "(.)"', "the regex has no such group"),
        ("x", '[tables.v]\ncolumns = ["a"]\nafter = "a"\nwhich = 0', "which must be"),
        ("x", '[tables.v]\ncolumn = ["a"]', "did you mean 'columns'"),
    ],
)
def test_a_mistake_is_refused_as_the_study_is_read(study_of, formula, tables, message):
    with pytest.raises(InvalidInputError, match=re.escape(message)):
        study_of(formula, tables)


def test_a_limit_may_have_the_name_of_what_it_limits(study_of):
    tables = '[derived]\nmass = "4 * x"\n[constraints.mass]\nformula = "mass"\nmax = 1'

    assert study_of("mass + 1", tables).check().value == 3


def test_derived_values_reach_a_template_as_a_person_would_write_them(study_of, tmp_path):
    (tmp_path / "deck").write_text("{{third}} {{cells}} {{cells:3d}} {{thick}} {{kind}}")
    tables = "[derived]\nthird = 'x * 3'\ncells = 'ceil(x * 115)'\nthick = 'x > 1'\n"
    study = study_of("x", tables + "kind = \"'a' if thick else 'b'\"", simulation='templates = ["deck"]')

    assert (study.check(at={"x": 0.1}).folder / "deck").read_text() == "0.3 12  12 false b"


def test_a_placeholder_cannot_wait_for_the_output_or_round_in_silence(study_of, tmp_path, caplog):
    (tmp_path / "deck").write_text("{{d:.3f}}")
    with pytest.raises(InvalidInputError, match=r"derived\.d cannot fill a placeholder: it uses metrics\.f"):
        study_of("x", "[derived]\nd = 'f'", simulation='templates = ["deck"]').validate()

    study_of("x", "[derived]\nd = 'x / 1000'", simulation='templates = ["deck"]').validate()
    assert "give it more digits, or use round in derived.d" in caplog.text


def test_check_says_where_a_tables_end_is_a_guess_until_the_study_settles_it(study_of, capsys):
    script = f"{TABLE}; (echo 7 5; echo 3 6; echo; echo 4 7) > v"
    for keys, is_guess in {"": True, 'which = "all"': False}.items():
        table = f'[tables.v]\nfile = "v"\ncolumns = {{ y = 2 }}\n{keys}'
        print_trial(study_of("sum(v.y)", table, script=script).check(), as_json=False)
        assert ("line 4, '4 7' is read as a row" in capsys.readouterr().out) == is_guess


def test_check_says_when_a_heading_has_other_tables(study_of):
    assert study_of("x", script=f"{TABLE}; {TABLE}").check().tables["u"].other_headings == 1
    assert study_of("x").check().tables["u"].other_headings == 0


def test_a_table_left_by_a_run_by_hand_is_not_read(study_of, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/v.txt").write_text("1\n")
    study = study_of("max(v.a)", '[tables.v]\nfile = "case/v.txt"\ncolumns = { a = 1 }')
    study._path.write_text(
        study._path.read_text().replace('files = ["sim.sh"]', 'files = ["sim.sh", "case"]')
    )

    assert "wrote no file case/v.txt" in Study(study._path, tmp_path / "runs").check().failure


def test_a_session_records_formulas_and_they_can_go_to_another_machine(study_of, client):
    study = study_of("(f - 0.3)^2", limit("u.node * x", "max = 0.6"), budget=6)
    best = study.run(client).best

    assert best.value == (best.params["x"] - 0.3) ** 2
    assert best.metrics["c"] == 3 * best.params["x"]
    assert pickle.loads(pickle.dumps(study._simulation())).outputs.sheet.outputs[0] == "objective"


def test_check_takes_a_point_and_shows_tables_formulas_and_broken_limits(study_of, tmp_path):
    path = study_of(
        "2 * d",
        limit("u.z", "max = 12") + "[derived]\nd = 'x + 1'",
        x="min = 0, max = 1 }\ny = { choices = [1, 'a']",
    )._path
    done = oemde("run", path, "--check", "--at", "x=0.25", "y=a", cwd=tmp_path)

    for line in (
        "parameter y = 'a'",
        "table u: 3 rows, in lines 3 to 5 of stdout.txt",
        "  u.z from -361.8 to 52.0",
        "derived d = 1.25",
        "objective = 2.5 (infeasible)",
        "constraint c is broken: 52.0 is above max = 12.0 in row 2",
    ):
        assert line in done.stdout
    as_json = json.loads(oemde("run", path, "--check", "--json", "--at", "x=1,y=1", cwd=tmp_path).stdout)
    assert (as_json["params"], as_json["tables"]["u"]["rows"]) == ({"x": 1, "y": 1}, 3)


@pytest.mark.parametrize(
    ("at", "message"), [({"X": 1}, "did you mean 'x'"), ({"x": "2"}, "outside"), ({"x": "a"}, "number")]
)
def test_check_refuses_a_point_that_is_not_in_the_space(study_of, at, message):
    with pytest.raises(InvalidInputError, match=message):
        study_of("x").check(at=at)
