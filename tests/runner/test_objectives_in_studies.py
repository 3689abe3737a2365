"""Several objectives in a study file, and the commands that show, save and read their results."""

import csv
import io
import json
from pathlib import Path

import pytest

from oemde_client.runner import Study
from oemde_core import InvalidInputError
from tests.commands import Commands

SCRIPT = 'echo "$1" >> "$HERE/log"; echo "f = $1"; echo "g = $1"'
COST = '[objectives.cost]\nafter = "f ="\n'
MISS = '[objectives.miss]\nformula = "abs(g - 0.6)"\n'
G = '[metrics.g]\nafter = "g ="\n'


@pytest.fixture
def cli(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Commands(server.address)


@pytest.fixture
def with_tables(write):
    """The study, with these tables in place of its [objective]."""

    def with_tables(tables, **options):
        path = write(SCRIPT, **{"budget": 16, "top": 'algorithm = "oemde"', **options})
        path.write_text(path.read_text().partition("[objective]")[0] + tables)
        return path

    return with_tables


def simulated(tmp_path):
    return [float(x) for x in (tmp_path / "log").read_text().split()]


def undominated(xs):
    return sorted(x for x in xs if not any(y < x and abs(y - 0.6) <= abs(x - 0.6) for y in xs))


def test_a_run_keeps_the_folders_of_its_front_and_the_command_lists_and_marks_it(
    cli, with_tables, name, tmp_path
):
    said = cli("run", with_tables(COST + MISS + G)).stdout
    front = cli.json("front", name)["front"]
    assert [each["params"]["x"] for each in front] == undominated(simulated(tmp_path))
    assert 2 < len(front) < 16
    assert f"front: {len(front)} of the results" in said
    assert {path.name for path in (tmp_path / "oemde-runs" / name).glob("[0-9]*")} == {e["id"] for e in front}

    assert (front[0]["marks"], front[-1]["marks"]) == (["best cost"], ["best miss"])
    (balanced,) = (each for each in front if each["marks"] == ["balanced"])
    assert json.loads((Path(balanced["folder"]) / "params.json").read_text()) == balanced["params"]
    header, *lines = cli("front", name).stdout.splitlines()
    assert header.split() == ["ID", "cost", "miss", "x"]
    assert [line.split()[0] for line in lines[: len(front)]] == [each["id"] for each in front]
    assert lines[front.index(balanced)].endswith("balanced")


def test_a_saved_front_and_an_export_are_imported_whole(cli, with_tables, client, name, tmp_path):
    cli("run", with_tables(COST + MISS + G))
    problem, front = client.session(name).status().problem, client.session(name).front
    for command, file in (("front", "front.csv"), ("front", "front.jsonl"), ("export", "all.csv")):
        cli(command, name, "--output", file)
        copy = client.create_session(f"{name} {file}", problem, 1)
        assert not cli("import", copy.name, file).stderr
        assert [(e.params, e.metrics) for e in copy.front] == [(e.params, e.metrics) for e in front]
    rows = list(csv.DictReader(io.StringIO((tmp_path / "front.csv").read_text())))
    assert rows[0]["marked_as"] == "best cost"


def test_a_table_of_objectives_by_their_names_needs_no_value_column(cli, with_tables, client, name):
    cli("create", with_tables(COST + MISS + G))
    assert "there is no column 'miss'" in cli.error("import", name, "-", input="x,cost\n0.5,1\n")
    assert "lacks the objective 'miss'" in cli.error("import", name, "-", input="x,cost,miss\n0.5,1,\n")
    cli("import", name, "-", input="x,miss,cost,failure\n0.1,2,1,\n0.2,1,2,\n0.3,3,3,\n0.4,,0,no mesh\n")
    assert [each.value for each in client.session(name).front] == [1, 2]


def test_a_column_called_value_is_an_objective_only_if_the_user_says_so(cli, with_tables, client, name):
    cli("create", with_tables(COST + MISS + G))
    table = "x,value,miss\n0.5,7,1\n"
    assert "there is no column 'cost'" in cli.error("import", name, "-", input=table)
    cli("import", name, "-", "--column", "cost=value", input=table)
    assert client.session(name).best.metrics == {"cost": 7, "miss": 1}


def test_a_revision_that_is_taken_back_costs_the_front_no_folder(cli, with_tables, name, tmp_path):
    cli("run", with_tables(COST + MISS + G))
    cli("run", with_tables('[objective]\nafter = "f ="\n' + G), "--revise")
    cli("run", with_tables(COST + MISS + G), "--revise")
    front = {each["id"] for each in cli.json("front", name)["front"]}
    assert len(front) > 2
    assert {path.name for path in (tmp_path / "oemde-runs" / name).glob("[0-9]*")} == front


def test_a_limit_becomes_an_objective_and_a_limit_again_with_no_simulation(cli, with_tables, name, tmp_path):
    lone = '[objective]\nafter = "f ="\n[constraints.miss]\nformula = "abs(g - 0.6)"\nmax = 0.2\n' + G
    best = cli.json("run", with_tables(lone))["best"]
    assert "one objective" in cli.error("front", name)
    assert "--revise" in cli.error("run", with_tables(COST + MISS + G))

    for tables, order in ((COST + MISS + G, 1), (MISS + COST + G, -1)):
        assert "16 of 16 results still count" in cli("run", with_tables(tables), "--revise").stderr
        front = cli.json("front", name)["front"][::order]
        assert [each["metrics"]["cost"] for each in front] == undominated(simulated(tmp_path))
    unknown = with_tables(COST + '[objectives.h]\nafter = "h ="')
    assert "objectives.h" in cli.error("run", unknown, "--revise")

    assert cli.json("run", with_tables(lone), "--revise")["best"] == best
    assert len(simulated(tmp_path)) == 16


def test_a_shell_worker_tells_the_objectives_as_metrics(cli, with_tables, name):
    cli("create", with_tables(COST + MISS + G))
    first, second = (each["id"] for each in cli.json("ask", name, "--count", 2)["candidates"])
    cli("tell", name, first, "--metric", "miss=2", "--metric", "cost=1")
    cli("tell", name, second, "2", "--metric", "miss=1")
    assert [each["id"] for each in cli.json("front", name)["front"]] == [first, second]


def test_an_empty_front_says_why(cli, with_tables, name):
    cli("run", with_tables(f"{COST}threshold = -1\n{MISS}{G}", budget=3))
    assert "no feasible result is within the thresholds" in cli("front", name).stderr
    assert "relax a threshold" in cli("status", name).stdout


def test_a_check_shows_each_objective_and_where_it_was_read(cli, with_tables):
    lines = cli("run", with_tables(COST + MISS + G), "--check").stdout.splitlines()
    assert lines[1:3] == ["objective cost = 0.5", "  from stdout.txt, line 1 (1 match): f = 0.5"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (COST, "add a second"),
        (COST + MISS + G + '[objective]\nafter = "f ="', "not both"),
        (COST + MISS + 'goal = "least_squares"\n' + G, "objectives.miss: goal"),
        (COST + MISS + "treshold = 1\n" + G, "did you mean 'threshold'"),
        (COST + "[objectives.miss]", "say where the number is"),
        (COST + MISS + G + '[metrics.cost]\nafter = "f ="', "metrics.cost is an objective too"),
        (COST + MISS + G + '[constraints.cost]\nafter = "g ="\nmax = 1', "another value"),
    ],
)
def test_a_mistake_in_the_objectives_is_named(with_tables, tables, message):
    with pytest.raises(InvalidInputError, match=message):
        Study(with_tables(tables))


def test_an_objective_may_have_a_limit_and_the_name_of_a_parameter(with_tables, tmp_path):
    tables = f'[objectives.x]\nformula = "x"\n{COST}[constraints.cost]\nformula = "cost"\nmax = 0.2'
    trial = Study(with_tables(tables), tmp_path).check()
    assert (trial.metrics, list(trial.broken)) == ({"x": 0.5, "cost": 0.5}, ["cost"])
