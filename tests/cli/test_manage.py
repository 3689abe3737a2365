"""`list`, `status`, `pause`, `resume` and `delete`, and finding a database."""

import json
import math
import os
import pty
import subprocess

import pytest

from oemde_core import Choice, Real
from tests.support import OEMDE, oemde

BOX = [(-5, 5)] * 2


def test_status_and_list_give_the_counts_and_the_best(cli, client, name):
    session = client.create_session(name, {"r": Real(0, 1), "c": Choice(["\x1b[2J"])}, 9)
    assert cli.json("status", name)["best"] is None
    good, bad, _ = session.ask(3)
    session.tell(good.id, 0.1 + 0.2, {"odd": math.nan})
    session.fail(bad.id)
    status = cli.json("status", name)
    assert [status[key] for key in ("state", "evaluations", "failed", "running")] == ["running", 2, 1, 1]
    assert (status["best"]["value"], status["best"]["params"]) == (0.1 + 0.2, good.params)
    text = cli("status", name).stdout
    assert f"r = {good.params['r']!r}" in text
    assert "\x1b" not in text
    assert status.pop("summary")
    assert status == cli.json("status", name, "--brief")
    assert status in cli.json("list")["sessions"]
    assert [name, "running", "2/9", "1", "1", "0.3"] in map(str.split, cli("list").stdout.splitlines())


def test_resume_undoes_a_pause_and_raises_the_budget(cli, client, name):
    session = client.create_session(name, BOX, 2)
    assert cli.json("pause", name)["state"] == "paused"
    assert cli.json("resume", name)["state"] == "running"
    session.optimize(sum)
    assert "--max-evaluations above 2" in cli("resume", name).stderr
    assert "handed out already" in cli.error("resume", name, "--max-evaluations", 1)
    assert cli.json("resume", name, "--max-evaluations", 3)["state"] == "running"
    assert session.ask()


def test_a_script_deletes_only_with_yes(cli, client, name):
    client.create_session(name, BOX, 2)
    assert "--yes" in cli.error("delete", name, input="y\n")
    assert cli.json("delete", name, "--yes")["deleted"]
    assert name in cli.error("delete", name, "--yes")
    assert not cli.json("delete", name, "--yes", "--missing-ok")["deleted"]


@pytest.mark.parametrize(("answer", "code"), [(b"\n", 1), (b"y\n", 0)])
def test_a_terminal_is_asked_before_a_delete(client, server, name, answer, code):
    client.create_session(name, BOX, 2)
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    done = oemde("delete", name, "--server", server.address, stdin=terminal)
    os.close(keyboard)
    os.close(terminal)
    assert (done.returncode, "for good?" in done.stderr) == (code, True)
    assert (name in [status.name for status in client.sessions()]) == bool(code)


@pytest.mark.slow
def test_commands_share_a_database_with_no_server(tmp_path):
    missing = oemde("list", cwd=tmp_path)
    assert (missing.returncode, missing.stderr[:36]) == (1, "oemde: there is no database oemde.db")
    study = 'name = "s"\nmax_evaluations = 1\n[parameters]\n"é" = { min = 0, max = 1 }\n'
    (tmp_path / "s.toml").write_text(study + '[simulation]\ncommand = ["true"]\n')
    assert oemde("create", "s.toml", cwd=tmp_path).returncode == 0
    db = "--db", tmp_path / "oemde.db"
    (candidate,) = json.loads(oemde("ask", "s", "--json", *db).stdout)["candidates"]
    assert oemde("tell", "s", candidate["id"], "-3.5", *db).stdout == "accepted\n"
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    status = subprocess.check_output([*OEMDE, "status", "s"], cwd=tmp_path, env=ascii_only, text=True)
    assert "finished" in status
    assert "best: -3.5" in status
