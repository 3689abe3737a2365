"""Conditional parameters and rules through a server, on the command line."""

import pytest

from oemde_cli.analysis.digest import Digest
from oemde_cli.dashboard import document
from oemde_core import Choice, Constraint, Optimizer, Real

NAMED = {
    "x0": Choice(["none", "plate"], start="none"),
    "x1": Real(0.2, 1, when="x0 == 'plate'"),
    "x2": Choice(["none", "round"], when="x1 > 0.5"),
    "x3": Real(0, 1, step=0.1),
}
OPTIONS = {"parameter_constraints": ["x1 + x3 <= 1"], "seed": 1}


def run(optimizer, count):
    candidates = []
    for _ in range(count):
        candidates += optimizer.ask()
        optimizer.tell(candidates[-1].id, float((candidates[-1].x[1] - 0.6) ** 2 - candidates[-1].x[3] / 9))
    return [(candidate.x.tolist(), candidate.params) for candidate in candidates]


def test_a_server_hands_out_the_points_of_a_local_search(client, name):
    session = client.create_session(name, NAMED, 15, **OPTIONS)
    assert run(session, 15) == run(Optimizer(NAMED, 15, **OPTIONS), 15)


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize("space", [NAMED, list(NAMED.values())], ids=["named", "unnamed"])
def test_an_export_leaves_out_what_does_not_apply_and_imports_again(
    cli, client, name, tmp_path, space, suffix
):
    points = run(client.create_session(name, space, 15, **OPTIONS), 15)
    path = tmp_path / f"history.{suffix}"
    cli("export", name, "--output", path)
    assert (",none,,,0.5," if suffix == "csv" else '{"x0": "none", "x3": 0.5}') in path.read_text()
    copy = client.create_session(f"{name}-copy", space, 15, **OPTIONS)
    cli("import", f"{name}-copy", path)
    assert [evaluation.x.tolist() for evaluation in copy.evaluations()] == [x for x, _ in points]


def test_an_import_names_the_rule_that_a_row_breaks_and_the_value_that_it_lacks(cli, client, name, tmp_path):
    client.create_session(name, NAMED, 15, **OPTIONS)
    (tmp_path / "old.csv").write_text("x0,x1,x3,value\nplate,0.4,0.7,1\nplate,,0.1,2\nnone,-,0.9,3\n")
    error = cli.error("import", name, tmp_path / "old.csv")
    assert "2 of 3 rows" in error
    assert "line 2: it breaks the parameter constraint 'x1 + x3 <= 1', with x1 = 0.4, x3 = 0.7" in error
    assert "line 3: parameters.x1 needs a value, since x0 == 'plate'" in error


def test_ask_keeps_a_field_for_what_does_not_apply(cli, client, name):
    client.create_session(name, NAMED, 15, **OPTIONS)
    assert cli("ask", name).stdout.rstrip().split("\t")[1:] == ["none", "0.2", "none", "0.5"]


def test_the_dashboard_does_not_advise_a_wider_range_for_what_does_not_apply(client, name):
    session = client.create_session(name, NAMED, 15, constraints={"m": Constraint(min=2, max=2)}, **OPTIONS)
    session.tell(session.ask()[0].id, 1.0, {"m": 2.0001})
    shown = document.session(Digest(session.status()))
    assert [row["value"] for row in shown["parameters"]["rows"]] == ["none", None, None, 0.5]
    assert (shown["parameters"]["on_bound"], shown["parameters"]["rules"]) == (0, ["x1 + x3 <= 1"])
    assert [(row["met"], row["tolerance"]) for row in shown["metrics"]["rows"]] == [(True, 0.0002)]
