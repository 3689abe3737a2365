"""`oemde run --revise`, `retry`, `discard` and `revisions`."""

import csv
import io

import pytest

from oemde_core import Choice, Real
from tests.commands import Commands


@pytest.fixture
def cli(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Commands(server.address)


def runs(tmp_path):
    return (tmp_path / "log").read_text().split()


LOGGED = 'echo "$1" >> "$HERE/log"; echo "f = $1"; echo "g = $1"'


def test_a_changed_study_is_refused_without_the_flag_and_taken_in_with_it(cli, write, name, tmp_path):
    cli("run", write(LOGGED, budget=8), "--revise")
    wider = write(LOGGED, budget=16, x="min = -1, max = 1")
    assert "--revise" in cli.error("run", wider)

    said = cli("run", wider, "--revise").stderr
    assert "parameters.x: min 0.0 becomes -1.0" in said
    assert "8 of 8 results still count" in said
    assert len(set(runs(tmp_path))) == len(runs(tmp_path)) == 16
    assert cli.json("run", wider)["best"]["value"] < 0
    assert "nothing to revise" in cli("run", wider, "--revise").stderr
    assert [each["action"] for each in cli.json("revisions", name)["revisions"]] == ["revise"]


def test_a_limit_on_a_recorded_metric_needs_no_simulation_and_one_on_another_is_refused(cli, write, tmp_path):
    cli("run", write(LOGGED, budget=8, tables='[metrics.g]\nafter = "g ="'))
    unknown = write(LOGGED, budget=8, tables='[constraints.h]\nafter = "h ="\nmin = 0.4')
    assert "constraints.h" in cli.error("run", unknown, "--revise")

    limited = write(LOGGED, budget=8, tables='[constraints.g]\nafter = "g ="\nmin = 0.4')
    best = cli.json("create", limited, "--revise")["best"]
    assert best["value"] == min(x for x in map(float, runs(tmp_path)) if x >= 0.4)
    assert len(runs(tmp_path)) == 8


def test_a_session_from_before_formats_rounded_resumes_with_no_flag(cli, client, write, name):
    session = client.create_session(name, {"x": Real(0, 1)}, 4, seed=1)
    session.add({"x": 0.123456}, 0.123456)
    path = write(budget=4)
    path.write_text(path.read_text().replace("{{x}}", "{{x:.2f}}"))

    assert cli.json("run", path)["evaluations"] == 4
    assert [revision.changes for revision in session.revisions()] == [
        ["the study's readings and formulas are recorded, and change no result"]
    ]
    assert "5 of 5 results still count" in cli("run", path, "--revise").stderr
    assert session.status().problem.space.parameters[0].decimals == 2


def test_retry_simulates_what_an_outage_failed(cli, write, name, tmp_path):
    path = write(
        f'[ -e "$HERE/up" ] || [ $1 -gt 2 ] || exit 1; {LOGGED}', x="min = 1, max = 4, integer = true"
    )
    assert cli.json("run", path)["best"]["value"] == 3
    (tmp_path / "up").touch()

    assert "2 points are queued" in cli("retry", name).stdout
    assert (
        cli.json("run", path).items() >= {"evaluations": 6, "excluded": 2, "stop_reason": "exhausted"}.items()
    )
    assert sorted(runs(tmp_path)) == ["1", "2", "3", "4"]
    assert "nothing to retry" in cli("retry", name, "--failed").stdout


def test_discard_takes_an_id_or_its_number_and_can_be_undone(cli, write, name):
    best = cli.json("run", write(budget=5))["best"]
    assert "4 of 5 results still count" in cli("discard", name, best["id"]).stdout
    assert cli.json("status", name)["best"]["value"] > best["value"]
    assert cli.json("discard", name, best["id"].partition("-")[0], "--undo")["ids"] == [best["id"]]
    assert cli.json("status", name)["best"] == best
    assert "no candidate" in cli.error("discard", name, "99")


def test_a_study_stops_with_no_gain_and_resume_gives_it_as_many_again(cli, write, name):
    path = write('echo "f = 1"', top="patience = 3")
    assert cli.json("run", path).items() >= {"evaluations": 4, "stop_reason": "stalled"}.items()
    cli("resume", name)
    assert cli.json("run", path)["evaluations"] == 7


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_an_export_marks_what_does_not_count_and_an_import_leaves_it_out(cli, client, name, form):
    session = client.create_session(name, {"fin": Choice(["a", "b"]), "t": Real(0, 9, start=1)}, 9)
    session.add_many([(["ab".index(kind), t], t) for kind, t in [("a", 1), ("b", 1), ("b", 2)]])
    session.revise({"fin": Choice(["b", "c"])})

    rows = list(csv.DictReader(io.StringIO(cli("export", name).stdout)))
    assert [(row["fin"], row["t"], row["excluded_because"][:5]) for row in rows] == [
        ("a", "1.0", "unfit"),
        ("b", "", ""),
        ("b", "2.0", "unfit"),
    ]
    copy = client.create_session(f"{name}-copy", session.status().problem, 9)
    cli("export", name, "--output", f"all.{form}")
    assert "skipped 2 of the rows" in cli("import", copy.name, f"all.{form}").stderr
    assert [evaluation.params for evaluation in copy.evaluations()] == [{"fin": "b"}]


def test_the_count_of_failures_follows_a_changed_formula(cli, write):
    def study(formula):
        metrics = f'[metrics.g]\nafter = "g ="\n[constraints.root]\nformula = "{formula}"\nmax = 9'
        return write(LOGGED, tables=metrics, x="min = 1, max = 4, integer = true")

    assert cli.json("run", study("sqrt(g - 2.5)"))["failed"] == 2
    assert cli.json("create", study("sqrt(g - 3.5)"), "--revise")["failed"] == 3


def test_a_script_that_reads_fields_by_position_is_stopped_until_it_names_the_new_tag(cli, client, name):
    session = client.create_session(name, {"a": Real(0, 1), "b": Real(5, 6)}, 10)
    held, *_ = cli("ask", name).stdout.split()
    session.revise({"b": Real(5, 6), "a": Real(0, 1)})
    tag = session.status().tag
    assert f"--tag {tag}" in cli.error("ask", name)
    assert cli("tell", name, held, "1").stdout.strip() == "accepted"
    _, b, a = cli("ask", name, "--tag", tag).stdout.split()
    assert float(a) <= 1 < float(b)
    session.revise({"b": Real(5, 6), "a": Real(0, 1), "c": Real(0, 1, start=0)})
    assert "was revised" in cli.error("ask", name, "--tag", tag)
    assert "another session" in cli.error("ask", name, "--tag", "aeio")
    assert session.status().running == 1
