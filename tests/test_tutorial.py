"""The tutorial, followed from top to bottom in a real shell."""

import csv
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.M | re.S)


def edit(folder, diff):
    """Each run of lines with a blank or a minus before them gives way to those with a blank or a plus."""
    heading, changes = diff.split("\n", 1)
    file = folder / heading.removeprefix("--- ")
    text = file.read_text()
    for hunk in re.findall(r"(?:[ -].*\n)+(?:\+.*\n)+", changes):
        lines = hunk.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)


def form(line):
    """Without the ids and numbers, which the page says may differ."""
    return re.sub(r"\d+-[a-z]{4}\b|\d[\d.]*(e-?\d+)?", "#", line)


@pytest.mark.slow
def test_tutorial_gives_what_it_shows(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/tutorial", tmp_path / "examples/tutorial")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    folder, printed, bests = tmp_path, "", []
    for language, code in BLOCKS:
        if language == "sh":
            script = f"exec 2>&1\n{code}pwd"
            done = subprocess.run(["sh", "-ec", script], cwd=folder, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout
            printed = done.stdout
            folder = tmp_path / printed.splitlines()[-1]
        elif language == "toml":
            (folder / "sink.toml").write_text(code)
        elif language == "diff":
            edit(folder, code)
        else:
            remaining = map(form, printed.splitlines())
            for line in code.splitlines():
                pattern = re.escape(form(line)).replace(r"\.\.\.", ".*")
                is_printed = line == "..." or any(re.fullmatch(pattern, each) for each in remaining)
                assert is_printed, f"{line!r} is not in:\n{printed}"
            if shown := re.search(r"^best: ([\d.]+)", code, re.M):
                bests.append((float(re.search(r"^best: ([\d.]+)", printed, re.M)[1]), float(shown[1])))

    assert len(bests) == 2
    assert all(found == pytest.approx(shown, rel=0.01) for found, shown in bests), bests
    assert "parameters.thickness" in (folder / "sink.html").read_text("utf-8")
    with (folder / "sink.csv").open(encoding="utf-8", newline="") as export:
        assert len(list(csv.DictReader(export))) == 110
