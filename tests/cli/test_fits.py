"""A fit from the command line: `tell`, `export`, `import` and `status`."""

import numpy as np
import pytest

from oemde_core import Real

TIMES = np.linspace(0, 1, 12)
SPACE = {"slope": Real(-5, 5), "residuals": Real(0, 1)}


def line(params):
    return params["slope"] * TIMES - 2 * TIMES + 0.01 * np.cos(29 * TIMES)


@pytest.fixture
def create(client):
    return lambda name: client.create_session(name, SPACE, 30, goal="least_squares", seed=1)


@pytest.mark.parametrize("text", ["-1,2.5,3D0", "[-1, 2.5, 3]", "-1 2.5 3", "# misfit\n-1\n2.5\n3\n"])
def test_residuals_are_told_as_a_list_or_in_a_file(cli, create, name, text, tmp_path):
    session = create(name)
    (tmp_path / "r.txt").write_text(text)
    for candidate, source in zip(session.ask(3), [text, tmp_path / "r.txt", "-"], strict=True):
        cli("tell", name, candidate.id, "--residuals", source, input=text)
        assert session.evaluation(candidate.id).residuals.tolist() == [-1, 2.5, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1.5"], "a list of residuals"),
        (["--residuals", "1,5 2,5"], "may be a decimal mark"),
        (["--residuals", "1,,2"], "item 2 of --residuals"),
        (["--residuals", "absent.txt"], "there is no file absent.txt"),
    ],
)
def test_what_is_no_list_of_residuals_is_refused(cli, create, name, arguments, message):
    assert message in cli.error("tell", name, create(name).ask()[0].id, *arguments)


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_an_export_is_imported_with_its_residuals(cli, create, name, suffix, tmp_path):
    source, copy = create(name), create(f"{name}-copy")
    source.tell(source.ask()[0].id, np.random.default_rng(0).normal(size=20_000))
    source.tell(source.ask()[0].id, np.arange(20_000))
    source.fail(source.ask()[0].id, "no licence")
    cli("export", name, "-o", tmp_path / f"fit.{suffix}")
    cli("import", copy.name, tmp_path / f"fit.{suffix}")
    for there, here in zip(source.evaluations(vectors=True), copy.evaluations(vectors=True), strict=True):
        assert (there.params, there.value, there.failure) == (here.params, here.value, here.failure)
        assert np.array_equal(there.residuals, here.residuals)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("slope,params.residuals,value\n1,1,5\n", "there is no column 'residuals'"),
        ("slope,params.residuals,value,residuals\n1,1,14,[1 2]\n", "2 residuals sum to 5.0"),
        ("slope,params.residuals,residuals\n1,1,1 2\n2,1,1\n", "line 3: the number of residuals is 1"),
    ],
)
def test_an_import_with_residuals_missing_is_refused(cli, create, name, table, message):
    assert message in cli.error("import", create(name).name, "-", input=table)
