"""A study file's `[data]` and `residuals`."""

import pytest

from oemde_client.runner import Study
from oemde_client.tables import measurements
from oemde_core import InvalidInputError, curves

#: The simulated curve is y = x t, at t = 0, 1, 2 and 3.
SCRIPT = """echo "f = $1"; echo curve; awk -v x="$1" 'BEGIN { for (t = 0; t < 4; t++) print t, x * t }'"""
TABLES = '[tables.sim]\nafter = "curve"\ncolumns = { t = 1, y = 2 }\n[metrics.f]\nafter = "f ="\n'
MISFIT = '"interp(lab.t, sim.t, sim.y) - lab.y"'


@pytest.fixture
def fit(write, tmp_path):
    def fit(data="t,y\n1,1\n2,2\n3,3\n", residuals=MISFIT, keys="", objective="", **options):
        (tmp_path / "lab.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        path = write(SCRIPT, tables=f'{TABLES}[data.lab]\nfile = "lab.csv"\n{keys}\n', **options)
        path.write_text(path.read_text().replace('after = "f ="', f"residuals = {residuals}\n{objective}", 1))
        return Study(path, tmp_path / "oemde-runs")

    return fit


def outcome(study):
    trial = study.check()
    assert trial.failure is None
    return study._outputs.read(trial.folder, trial.params).outcome


def test_the_residuals_of_several_formulas_stand_one_after_another(fit):
    study = fit(residuals=f'[{MISFIT}, "2 * (f - 1)"]')
    assert outcome(study).residuals.tolist() == [-0.5, -1, -1.5, -1]
    assert (study.check().value, study.check().residuals.rows) == (4.5, 4)


@pytest.mark.parametrize(
    "data",
    [
        "t;y\r\n1,5;0,25\r\n2;1\r\n",
        "\ufeffBench 4\n\nT\tnote\tY\ns\t\tmm\n1.5\tok\t0.25\n2\tµ\t1\n".encode("utf-16-le"),
        "# t y\n1.5  2.5D-1\n# moved the probe\n2 1",
        'note,"t","y"\n\xb5,1.5,0.25\n,,\n,2,1\n'.encode("cp1252"),
        '[{"t": 1.5, "y": 0.25}, {"y": 1, "t": 2}]',
    ],
)
def test_data_are_read_in_the_forms_that_people_save(data):
    data = data if isinstance(data, bytes) else data.encode()
    columns = measurements.read(data, {"t": "t", "y": "y"}, None, None).columns
    assert {name: column.tolist() for name, column in columns.items()} == {"t": [1.5, 2], "y": [0.25, 1]}


def test_a_gap_is_left_out_only_of_the_formulas_that_use_its_column(fit, caplog):
    other = '"interp(lab.t, sim.t, sim.y) - lab.z"'
    study = fit("t,y,z\n1,,1\n2,2,NaN\n3,3,n/a\n", f"[{MISFIT}, {other}]")
    assert outcome(study).residuals.tolist() == [-1, -1.5, -0.5]
    assert (
        "1 of 3 rows have no y, and the formulas that use it leave them out (lab.csv, line 2)" in caplog.text
    )


def test_a_table_that_is_matched_row_by_row_loses_the_rows_of_the_gaps(fit):
    study = fit("t,y\n0,0\n1,\n2,2\n3,3\n", '"sim.y - lab.y"')
    assert outcome(study).residuals.tolist() == [0, -1, -1.5]


def test_a_heading_can_be_given_a_name(fit):
    study = fit("Time (s),y\n2,2\n", keys='columns = { t = "Time (s)" }')
    assert outcome(study).residuals.tolist() == [-1]


@pytest.mark.parametrize(
    "residuals",
    [
        MISFIT,
        '"log(interp(lab.t, sim.t, sim.y) / lab.y) / lab.t"',
        '"(lab.y - interp(lab.t, sim.t, sim.y)) / lab.t"',
    ],
)
def test_the_measured_and_the_simulated_curve_are_found_in_the_formula(fit, residuals):
    result = outcome(fit("t,y\n1,4\n2,5\n", residuals))
    (curve,) = curves.of_result(result.residuals, result.columns)
    assert (curve.x_label, curve.y_label) == ("lab.t", "lab.y")
    assert [curve.x.tolist(), curve.measured.tolist(), curve.simulated.tolist()] == [[1, 2], [4, 5], [0.5, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": "t,y\n1,1\n2,2 mm\n"}, r"data.lab: lab.csv: line 3: y: '2 mm' is not a number"),
        ({"data": "t,v\n1,1\n"}, r"no column 'y' among \['t', 'v'\]; name its heading"),
        ({"data": "1,1\n2,2\n"}, "put a row of headings above the numbers"),
        ({"data": "t,y\n1,\n"}, "the column 'y' has no numbers"),
        ({"data": "t,y\n1,inf\n"}, "line 2: y: 'inf' is infinite"),
        ({"data": "t;y\n1;1,234\n"}, "decimal_comma = false or true"),
        ({"residuals": '"sim.yy - lab.y"'}, r"objective.residuals\[0\]: .*sim.y"),
        ({"objective": 'formula = "f"'}, "residuals cannot go with formula"),
        ({"objective": 'goal = "maximize"'}, "least_squares"),
    ],
)
def test_a_mistake_is_refused_before_any_run(fit, options, message):
    with pytest.raises(InvalidInputError, match=message):
        fit(**options)


def test_data_beyond_the_simulated_range_are_a_named_failure(fit):
    assert fit("t,y\n1,1\n4,4\n").check().failure.startswith("objective.residuals[0]: ")


def test_changed_data_are_noticed_but_the_same_data_in_another_form_are_not(fit, client):
    fit(budget=3).run(client)
    assert fit("t;y\n1,0;1\n2;2\n3;3\n", budget=4).run(client).evaluations == 4
    changed = fit("t,y\n1,1\n2,2\n3,4\n")
    with pytest.raises(Exception, match=r"data\.lab\.y is '3 measured rows"):
        changed.run(client)
    with pytest.raises(InvalidInputError, match="no result can support"):
        changed.revise(client)


def test_a_fit_goes_on_within_wider_bounds(fit, client):
    assert fit(budget=6, x="min = 0, max = 0.8").run(client).best.params == {"x": 0.8}
    wider = fit(budget=9, x="min = 0, max = 3")
    assert wider.revise(client).counted == 6
    assert wider.run(client).best.params["x"] == pytest.approx(1, abs=1e-4)


def test_residuals_of_recorded_numbers_are_worked_out_anew(fit, client, name):
    fit(residuals='["f - 0.2", "f - 0.4"]', budget=4).run(client)
    revised = fit(residuals='["f - 0.6", "f - 0.8", "0"]', budget=6)
    assert revised.revise(client).counted == 4
    best = revised.run(client).best
    assert client.session(name).evaluations(vectors=True)[0].residuals == pytest.approx([-0.1, -0.3, 0])
    assert best.params["x"] == pytest.approx(0.7, abs=1e-6)
