"""The study as it was run, in a report."""

import json
import re
import sys

import pytest

from oemde_client.runner import Study, setups
from tests.cli.conftest import Commands


def reported(site, name, tmp_path, folder):
    path = tmp_path / "report.html"
    Commands(site.server.address)("report", name, "-o", path, "--folder", folder)
    page = path.read_text("utf-8")
    return page, json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["study"]


def test_a_report_has_each_command_that_was_run_and_no_value_of_a_variable(site, name, tmp_path):
    def run(budget, mesh):
        command = [sys.executable, "-S", "-c", "print('mass', {{a}})", mesh]
        (tmp_path / "s.toml").write_text(
            f'name = "{name}"\nmax_evaluations = {budget}\n[parameters]\na = {{ min = 1, max = 2 }}\n'
            f'[simulation]\ncommand = {json.dumps(command)}\nenvironment = {{ LICENCE = "27000@vault" }}\n'
            '[objective]\nafter = "mass"\n'
        )
        Study(tmp_path / "s.toml", tmp_path / "runs").run(site.client)

    for budget, mesh in enumerate(["coarse", "coarse", "fine"], 1):
        run(budget, mesh)
    page, study = reported(site, name, tmp_path, tmp_path / "runs")
    first, second = study.split("# From evaluation ")[1:]
    assert re.match(r'1\n\[simulation\]\ncommand = .*"coarse"\]\n', first)
    assert re.match(r'3\n# Changed: simulation.command\n\[simulation\]\ncommand = .*"fine"\]\n', second)
    assert 'environment = { LICENCE = "(hidden)" }' in second
    assert 'objective: { after = "mass" }' in second
    assert "27000@vault" not in page
    assert "command is not shown" in reported(site, name, tmp_path, tmp_path / "elsewhere")[1]

    site.client.session(name).delete()
    run(1, "fine")
    assert "coarse" not in reported(site, name, tmp_path, tmp_path / "runs")[1]


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (["--password", "s3", "deck"], ["--password", "(hidden)", "deck"]),
        (["--api-key=s3", "DB_TOKEN=s3"], ["--api-key=(hidden)", "DB_TOKEN=(hidden)"]),
        (["solve --token 's 3' deck"], ["solve --token (hidden) deck"]),
        (["Authorization: Bearer s3"], ["Authorization: Bearer (hidden)"]),
        (["ftp://me:s3@host/deck"], ["ftp://(hidden)@host/deck"]),
        (["--keyword", "deck.key", "--bypass", "2"], ["--keyword", "deck.key", "--bypass", "2"]),
    ],
)
def test_what_looks_like_a_secret_in_a_command_is_never_written(client, name, tmp_path, command, shown):
    status = client.create_session(name, [(0, 1)], 1).status()
    setups.record(tmp_path, status, {"commands": [["solver", *command]]}, [])
    assert setups.read(tmp_path, status)[0].table == {"commands": [["solver", *shown]]}
