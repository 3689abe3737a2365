"""`ask` and `tell` start without Typer's parser, and read their command line exactly as it does."""

import functools
import os
import subprocess
import sys
from unittest import mock

import typer
from hypothesis import given, settings
from hypothesis import strategies as st

from oemde_cli import plain_usage, work
from oemde_cli.app import app

TEXTS = st.sampled_from(
    ["s", "a b", "é=1", "1", "0", "2.5", "inf", "-3.5", "-1e-3", "1_0", "", "--", "-h", "~/a", "true"]
)
COMMANDS = typer.main.get_command(app).commands


@functools.cache
def by_typer(name):
    """The real declaration, around a function that gives back its arguments."""
    echo = functools.wraps(getattr(work, name))(lambda **arguments: arguments)
    single = typer.Typer(add_completion=False)
    single.command(context_settings=COMMANDS[name].context_settings)(echo)
    return functools.partial(typer.main.get_command(single).main, standalone_mode=False)


@st.composite
def usages(draw):
    name = draw(st.sampled_from(["ask", "tell"]))
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    parts = [["s"]] + ([["1-a"], [draw(TEXTS)]] if name == "tell" else [])
    for option in draw(st.lists(st.sampled_from(options), max_size=3)):
        words = [option.opts[0]] + ([] if option.is_flag else [draw(TEXTS)])
        parts.insert(draw(st.integers(0, len(parts))), words)
    variables = st.sampled_from(sorted(each.envvar for each in options if each.envvar))
    return (
        name,
        [word for part in parts for word in part],
        draw(st.dictionaries(variables, TEXTS, max_size=2)),
    )


def test_a_plain_usage_is_read_as_typer_reads_it():
    plain = []

    @settings(max_examples=300, derandomize=True, database=None, deadline=None)
    @given(usages())
    def compare(usage):
        name, words, variables = usage
        with mock.patch.dict(os.environ, variables):
            if arguments := plain_usage.arguments(getattr(work, name), words):
                plain.append(words)
                assert arguments == by_typer(name)(words) | {"context": None}

    compare()
    assert len(plain) > 60


def test_a_shell_workers_calls_import_nothing_that_is_slow_and_idle(server, client, name):
    client.create_session(name, {"r": (1, 9)}, 1)
    idle = {
        "pydantic",
        "rich",
        "sqlalchemy",
        "oemde_cli.app",
        "oemde_core.bbob",
        "oemde_core.algorithms.plus.ensemble",
    }

    def run(*words, code=0):
        command = [sys.executable, "-X", "importtime", "-m", "oemde_cli", *words, "--server", server.address]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == code, done.stderr[-500:]
        assert not idle & {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        return done.stdout.split()

    assert run("tell", name, run("ask", name, "--wait", "30")[0], "-1.5") == ["accepted"]
    assert run("ask", name, code=work.FINISHED) == []
