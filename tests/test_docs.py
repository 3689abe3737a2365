"""The manual, taken at its word. Only addresses and the working folder differ from a reader's."""

import os
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from typing import NamedTuple

import pytest
import typer

import oemde_server
from oemde_cli.app import app
from oemde_client import Client
from oemde_client.runner import Study
from oemde_core import Choice, Integer, Real
from tests.commands import Commands
from tests.support import ROOT, Server, need

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for pattern in ("README.md", "CONTRIBUTING.md", "examples/README.md", "docs/*.md")
    for path in sorted(ROOT.glob(pattern))
}
TUTORIAL = "docs/tutorial.md"  # test_tutorial.py follows it, in a folder of its own
ADDRESS = "localhost:50051"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
# Lines that need another machine, a cluster or minutes, or that are part of a script, are only parsed.
NOT_RUN = re.compile(r"0\.0\.0\.0|head-node|--dask|bench paper|\$")
COMMAND = typer.main.get_command(app)


class Block(NamedTuple):
    page: str
    line: int
    code: str
    runs: bool  # unless its section says "Not run here"

    def __str__(self):
        return f"{self.page}:{self.line}"


def prose(text):
    return FENCE.sub("", text)


def blocks(language):
    found = []
    for page, text in PAGES.items():
        for fence in FENCE.finditer(text):
            if fence[1] == language:
                before = text[: fence.start()]
                section = HEADING.split(prose(before))[-1]
                found.append(
                    Block(page, before.count("\n") + 1, fence[2], "**Not run here:**" not in section)
                )
    assert found, f"the manual has no {language} block"
    return found


def command_lines():
    """What follows `oemde` where a shell block has it as the command."""
    pattern = r"(?:^ *|^exec |\$\(|&& )oemde (.*?)\)?$"
    return [
        block._replace(code=line)
        for block in blocks("sh")
        for line in re.findall(pattern, block.code, re.MULTILINE)
    ]


def resolve(words):
    """The command that the first words name, and the other words."""
    command = COMMAND
    while words and hasattr(command, "commands"):
        assert words[0] in command.commands, f"there is no command {words[0]!r}"
        command, words = command.commands[words[0]], words[1:]
    return command, words


def options(command):
    own = {name for parameter in command.params for name in parameter.opts}
    return own.union(["--help"], *map(options, getattr(command, "commands", {}).values()))


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """A client of a new `oemde serve`, in a working folder that has the examples."""
    ignored = shutil.ignore_patterns("node_modules", "build")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=ignored)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)  # as activation does
    with oemde_server.Server(tmp_path / "oemde.db") as server, Client(server.address) as client:
        yield client, server.address


@pytest.mark.slow
@pytest.mark.parametrize("block", blocks("python"), ids=str)
def test_python_block_runs_as_written(block, reader, tmp_path, capsys):
    if not block.runs:
        compile(block.code, str(block), "exec")
        return
    client, address = reader
    script = tmp_path / "example.py"
    script.write_text(block.code.replace(ADDRESS, address), encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")

    # A search survives a broken function, so the end of the script alone proves little.
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    shown = re.match(r"```\n\n```text\n(.*?)```", PAGES[block.page].partition(block.code)[2], re.DOTALL)
    if shown and "algorithm=" in block.code:  # the seed then fixes the points for good
        assert printed.startswith(shown[1])
    assert not re.search(r"\b(None|nan|inf)\b", printed)
    ends = [(status.evaluations - status.max_evaluations, status.failed) for status in client.sessions()]
    assert ends == [(0, 0)] * (ADDRESS in block.code)


def test_examples_do_not_take_each_others_sessions():
    names = re.findall(r'create_session\("(.*?)"', "".join(block.code for block in blocks("python")))
    assert sorted(names) == sorted(set(names))


def test_toml_blocks_make_sessions(reader, tmp_path):
    """The first on the study file's page is a whole study, and each of the others adds to it."""
    client, _ = reader
    studies = [block for block in blocks("toml") if block.page != TUTORIAL]
    in_order = sorted(studies, key=lambda block: block.page != "docs/study-file.md")
    whole, *parts = (block.code for block in in_order)
    for part in ["", *parts]:
        (tmp_path / "study.toml").write_text(whole + part, encoding="utf-8")
        session = Study("study.toml").create(client)
        (candidate,) = session.ask(1)
        assert list(candidate.params) == list(tomllib.loads(whole)["parameters"])
        session.delete()


@pytest.mark.slow
def test_commands_run_in_the_order_of_the_pages(reader, tmp_path):
    need("ngspice")
    client, address = reader
    space = {"r1": Real(1e2, 1e5, log=True), "turns": Integer(1, 40), "core": Choice(["air", "ferrite"])}
    coil = client.create_session("coil", space, max_evaluations=3, seed=1)  # the README's, cut short
    coil.optimize(lambda p: p["r1"])
    (earlier,) = blocks("csv")
    (tmp_path / "earlier.csv").write_text(earlier.code, encoding="utf-8")

    for line in command_lines():
        if not line.runs or line.page == TUTORIAL or NOT_RUN.search(line.code):
            continue
        words = shlex.split(line.code.replace(ADDRESS, address).replace("8080", "0"), comments=True)
        if words[0] == "serve":
            with Server("oemde.db", arguments=words[1:]) as server:
                assert "--http" not in words or server.process.stdout.readline().startswith("dashboard at ")
        else:
            Commands(None)(*words)

    assert client.session("filter-study").best.feasible
    assert coil.status().added == len(earlier.code.splitlines()) - 1
    assert all((tmp_path / file).stat().st_size for file in ("coil.csv", "filter.png", "copy.db"))


@pytest.mark.parametrize("line", command_lines(), ids=str)
def test_command_line_parses(line):
    command, words = resolve(shlex.split(line.code.replace("$SLURM_CPUS_PER_TASK", "8"), comments=True))
    # `tell` takes an unknown option for its value.
    assert {word for word in words if word.startswith("--")} <= options(command)
    command.make_context(command.name, words)


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_options_in_the_text_exist(page):
    # These two pages leave out the word `oemde`, and name no other program's options.
    reference = page in ("docs/command-line.md", "docs/study-file.md")
    for span in re.findall(r"`([^`]+)`", prose(PAGES[page])):
        words = span.rpartition("&& ")[2].split() or [""]
        if words[0] == "oemde" and "COMMAND" not in words:
            command, _ = resolve(words[1:])
        elif reference and words[0] in COMMAND.commands:
            command, _ = resolve(words)
        elif reference and span.startswith("--"):
            command = COMMAND
        else:
            continue
        assert set(re.findall(r"--[a-z-]+", span)) <= options(command), span


@pytest.mark.parametrize("page", PAGES)
def test_extras_exist(page):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for extras in re.findall(r'"\.\[(.*?)\]"', PAGES[page]):
        assert set(extras.split(",")) <= set(project["optional-dependencies"])


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_and_their_anchors_exist(page):
    for link in re.findall(r"\]\((?!https?://)(.*?)\)", prose(PAGES[page])):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), link
        if anchor:
            headings = HEADING.findall(prose(target.read_text(encoding="utf-8")))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], link


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md", "docs/oemde-plus.md"])
def test_source_files_that_maintainers_are_sent_to_exist(page):
    folders = ("benchmarks", "cli", "client", "oemde_core", "proto", "server", "tests")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", PAGES[page]):
        assert any(file.endswith(f"/{name}") for file in files), name
