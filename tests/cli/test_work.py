"""`ask` and `tell`."""

import os
import re
import shlex
import subprocess
import threading

import pytest

from oemde_core import Choice, Constraint, Integer, Real
from tests.support import OEMDE, ROOT, need

BOX = [(-5, 5)] * 2


def test_ask_prints_the_id_and_exact_values(cli, client, name):
    space = {"r": Real(0, 1), "n": Integer(1, 9), "on": Choice([True]), "c": Choice([" é $(x) 'b' "])}
    session = client.create_session(name, space, 10)
    lines = cli("ask", name, "--count", 2, "--worker", "job 7").stdout.splitlines()
    held = session.evaluations(unfinished=True)
    assert [line.split("\t") for line in lines] == [
        [e.id, repr(e.params["r"]), str(e.params["n"]), "true", " é $(x) 'b' "] for e in held
    ]
    assert [e.worker for e in held] == ["job 7"] * 2
    assert re.fullmatch(r"\S+\ttrue\t\d\n", cli("ask", name, "--param", "on", "--param", "n").stdout)
    assert "did you mean 'on'" in cli.error("ask", name, "--param", "On")


@pytest.mark.parametrize("choice", ["", "a\tb", "a\nb"])
def test_a_choice_that_fits_no_line_is_refused_before_any_lease(cli, client, name, choice):
    session = client.create_session(name, {"c": Choice([choice])}, 5)
    assert "--json" in cli.error("ask", name)
    assert session.status().running == 0
    assert cli.json("ask", name)["candidates"][0]["params"] == {"c": choice}


def test_exit_codes_part_nothing_yet_from_finished(cli, client, name):
    session = client.create_session(name, BOX, 1)
    session.pause()
    assert "paused" in cli("ask", name, code=4).stderr
    session.resume()
    key = cli("ask", name).stdout.split()[0]
    assert cli("ask", name, "--wait", 0.05, code=4).stdout == ""
    cli("tell", name, key, 0)
    assert cli("ask", name, "--wait", "inf", code=3).stdout == ""
    assert cli.json("ask", name, code=3) == {"state": "finished", "stop_reason": "budget", "candidates": []}


def test_a_waiting_ask_gets_the_candidate_whose_lease_ran_out(cli, client, name):
    client.create_session(name, BOX, 1)
    first = cli("ask", name, "--lease", 0.2).stdout
    assert cli("ask", name, "--wait", 120).stdout == first


def test_a_waiting_ask_outlasts_a_pause(cli, client, name):
    session = client.create_session(name, BOX, 1)
    session.pause()
    timer = threading.Timer(0.2, session.resume)
    timer.start()
    assert cli("ask", name, "--wait", "inf").stdout
    timer.join()


@pytest.mark.parametrize(
    ("text", "value"),
    [("-3.5", -3.5), ("-1e-3", -1e-3), ("-.5", -0.5), ("0", 0), (" 1.5D+02\r", 150), ("-0.25d-1", -0.025),
     ("0.1-100", 1e-101), ("-inf", None), ("NaN", None)],
)  # fmt: skip
def test_tell_takes_numbers_as_programs_print_them(cli, client, name, text, value):
    session = client.create_session(name, BOX, 5)
    assert cli("tell", name, session.ask()[0].id, text).stdout == "accepted\n"
    assert [e.value for e in session.evaluations()] == [value]


def test_a_refused_tell_records_nothing(cli, client, name):
    session = client.create_session(name, BOX, 5, constraints={"gain": Constraint(min=1)})
    key = session.ask()[0].id
    for arguments, cause in [
        *(([text], "must be one number") for text in ("", "1,5", "1 2", "3k", "1_0", "--faild")),
        ([], "give one of"),
        (["1", "--give-back"], "give one of"),
        (["1"], "lacks 'gain'"),
        (["1", "--metric", "gain"], "NAME=VALUE"),
        (["1", "--metric", "gain="], "--metric 'gain'"),
        (["1", "--metric", "gain=1", "--metric", "gain=2"], "twice"),
    ]:
        assert cause in cli.error("tell", name, key, *arguments)
    assert "no candidate 'x'" in cli.error("tell", name, "x", "--failed", "")
    assert session.evaluations() == []


def test_tell_reports_metrics_failures_and_give_backs(cli, client, name):
    session = client.create_session(name, BOX, 5)
    good, bad, unused = (candidate.id for candidate in session.ask(3))
    told = "tell", name, good, "-2", "--metric", "a=b=-1D0"
    assert [cli.json(*told)["receipt"] for _ in range(2)] == ["accepted", "duplicate"]
    assert cli("tell", name, good, 7).stdout == "superseded\n"
    cli("tell", name, bad, "--failed", "-> no mesh", "--metric", "cells=0")
    cli("tell", name, unused, "--give-back")
    assert [(e.value, e.failure, e.metrics) for e in session.evaluations()] == [
        (-2, None, {"a=b": -1}),
        (None, "-> no mesh", {"cells": 0}),
    ]
    assert cli("ask", name).stdout.split()[0] == unused


def test_the_shell_worker_of_the_manual_finishes_a_session(client, server, tmp_path):
    need("sh")
    (script,) = re.findall(
        r"```sh\n(#!/bin/sh.*?)```", (ROOT / "docs/command-line.md").read_text(), re.DOTALL
    )
    hostile = "$(touch pwned); a  'b\\"
    name = f"shell-{tmp_path.name}"
    space = {"r1": Real(-9, -1), "turns": Integer(1, 9), "core": Choice([hostile])}
    session = client.create_session(name, space, 2)
    session.add({"r1": -2.5, "turns": 2, "core": hostile})
    session.add({"r1": -2.5, "turns": 9, "core": hostile})
    programs = {
        "worker.sh": script,
        "oemde": f'#!/bin/sh\nexec {shlex.join(OEMDE)} "$@"',
        "simulate": '#!/bin/sh\nprintf %s "$3" > core\n[ "$2" = 2 ] && echo "$1"D+01',
    }
    for file, text in programs.items():
        (tmp_path / file).write_text(text)
        (tmp_path / file).chmod(0o755)
    env = {**os.environ, "OEMDE_SERVER": server.address, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run(["./worker.sh", name], cwd=tmp_path, env=env, check=True, timeout=240)
    assert [(e.value, e.failure) for e in session.evaluations()] == [(-25, None), (None, "exit status 1")]
    assert (tmp_path / "core").read_text() == hostile
    assert not (tmp_path / "pwned").exists()
