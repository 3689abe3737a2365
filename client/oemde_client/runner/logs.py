"""Searches what a simulator printed to standard output and standard error."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from oemde_client.runner import text
from oemde_client.runner.folders import STDERR, STDOUT

_MOST_SUSPECTS = 5
_ALARMS = (
    *("error", "fatal", "fail", "abort", "diverg", "converg", "singular", "segmentation", "nan"),
    *("exception", "exceeded", "too ", "reached"),
)
_ALARM = re.compile(
    r"(?<![^\W_])(?:errors?|fatal|fail(?:ed|ures?|s)?|abort\w*|diverg(?:ed|es|ing|ence)|singular|nan"
    r"|segmentation|exception|exceeded|too (?:small|many)|max\w*\.? (?:number of )?iterations reached"
    r"|(?:not|no|non|never|un)[ _-]?converg\w+|convergence (?:\w+ )?not)(?![^\W_])",
    re.IGNORECASE,
)
# A count of none, or the size of a numerical error.
_HARMLESS = re.compile(
    r"\b(?:no|0|without) (?:errors?|failures?|failed)\b|\b(?:errors?|failures?|failed)\s*[=:]\s*0\b"
    r"|\berrors?\b(?! at | in )[\w ]{0,12}[=: ]\s*[-+]?\d*(?:\.\d|\de[-+]\d)",
    re.IGNORECASE,
)


def find(folder: Path, texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each of these texts that was printed, with a line that holds it."""
    unseen = list(texts)
    for _, block in _blocks(folder) if unseen else ():
        for wanted in list(unseen):
            if wanted in block.text:
                unseen.remove(wanted)
                yield wanted, text.line_at(block.text, block.text.index(wanted))
        if not unseen:
            return


def suspect_lines(folder: Path) -> list[str]:
    """The last few lines that look like errors, each after the name of its file."""
    found: dict[str, None] = {}
    for name, block in _blocks(folder):
        lines = block.text[: block.end]
        lowered = lines.lower()
        if not any(word in lowered for word in _ALARMS):  # far quicker than the regex
            continue
        for line in reversed(lines.split("\n")):
            if _ALARM.search(line) and _ALARM.search(_HARMLESS.sub("", line)):
                found[f"{name}: {text.line_at(line, 0)}"] = None
                if len(found) == _MOST_SUSPECTS:
                    return list(found)[::-1]
    return list(found)[::-1]


def ending(folder: Path) -> str:
    """To follow the reason for a failure."""
    for name, source in ((STDERR, "standard error"), (STDOUT, "standard output")):
        if end := text.tail(folder / name):
            return f"; {source} ends:\n{end}"
    return ""


def _blocks(folder: Path) -> Iterator[tuple[str, text.Block]]:
    for name in (STDERR, STDOUT):
        with suppress(FileNotFoundError):  # the program may have removed it
            for block in text.blocks_from_end(folder / name):
                yield name, block
