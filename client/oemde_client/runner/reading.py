"""Finds one number in a simulator's output."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oemde_client.runner import captures, documents, labels, numbers, text
from oemde_client.runner.folders import STDOUT
from oemde_client.runner.numbers import UnreadableError
from oemde_core.checks import shown, suggestion


@dataclass(frozen=True)
class Source:
    """The line that a number was read from."""

    file: str  # in the evaluation's folder
    line_number: int  # counted from 1
    line: str  # its text
    matches: int  # of the label or the regex in the whole file; the last one is read


@dataclass(frozen=True)
class Reading:
    after: str | None = None
    regex: str | None = None
    json: str | None = None
    file: str | None = None
    decimal_comma: bool = False

    def read(self, folder: Path) -> float:
        with output_file(folder, self.file) as path:
            if self.after:
                return self._after(path, self.after)
            if self.regex:
                return self._matched(path, self.regex)
            return self._in_json(path, self.json) if self.json else self._last_line(path)

    def source(self, folder: Path) -> Source | None:
        """None for JSON, where the path says it all. This reads the whole file, unlike `read`."""
        if self.json:
            return None
        name = self.file or STDOUT
        pattern = labels.pattern(self.after) if self.after else self.regex
        line = None
        line_number = 1
        matches = 0
        for block in text.blocks_from_end(folder / name):
            if pattern:
                found = re.compile(pattern, re.MULTILINE).finditer(block.text, block.start)
                positions = [
                    max(m.start(), m.start(min(m.re.groups, 1))) for m in found if m.start() < block.end
                ]
                matches += len(positions)
            else:
                positions = [end] if (end := len(block.text[: block.end].rstrip())) else []
                matches = 1
            if line is not None:
                line_number += block.text.count("\n", block.start, block.end)
            elif positions:
                line = text.line_at(block.text, positions[-1])
                line_number += block.text.count("\n", block.start, positions[-1])
        return None if line is None else Source(name, line_number, line, matches)

    @property
    def _where(self) -> str:
        return self.file or "standard output"

    def _after(self, path: Path, label: str) -> float:
        match = _last(path, labels.pattern(label))
        if not match:
            raise UnreadableError(f"the label {label!r} is not in {self._where}")
        rest = re.sub(r"^\s*[=:]", "", match.string[match.end() :].partition("\n")[0])
        try:
            return numbers.leading(rest, self.decimal_comma)[0]
        except UnreadableError as error:
            raise UnreadableError(f"after {label!r}, {error}") from None

    def _matched(self, path: Path, pattern: str) -> float:
        match = _last(path, pattern)
        if not match or match[min(match.re.groups, 1)] is None:
            raise UnreadableError(f"the regex {pattern!r} matches nothing in {self._where}")
        return captures.number(match, self.decimal_comma)

    def _last_line(self, path: Path) -> float:
        lines = (block.text.rstrip().rpartition("\n")[2] for block in text.blocks_from_end(path))
        line = next(filter(None, lines), None)
        if not line:
            raise UnreadableError(f"{self._where} is empty")
        try:
            return numbers.only(line, self.decimal_comma)
        except UnreadableError as error:
            raise UnreadableError(f"the last line of {self._where} must be one number, but {error}") from None

    def _in_json(self, path: Path, keys: str) -> float:
        node, rest = self._document(path), keys
        while rest:
            if isinstance(node, list):
                node = {str(i - shift): item for i, item in enumerate(node) for shift in (0, len(node))}
            known = node if isinstance(node, dict) else {}
            key, _, rest = (rest, "", "") if rest in known else rest.partition(".")
            if key not in known:
                raise UnreadableError(f"the JSON in {self._where} has no {keys!r}{suggestion(key, known)}")
            node = known[key]
        if isinstance(node, str):
            return numbers.only(node, self.decimal_comma)
        if isinstance(node, bool) or not isinstance(node, int | float):
            raise UnreadableError(f"{keys!r} is {shown(node)}, not a number")
        return numbers.only(repr(node))

    def _document(self, path: Path) -> Any:
        try:
            document = documents.last(path)
        except ValueError as error:
            raise UnreadableError(f"the JSON in {self._where} is broken: {error}") from None
        if document is None:
            raise UnreadableError(f"there is no JSON in {self._where}")
        return document.content


@contextmanager
def output_file(folder: Path, file: str | None) -> Iterator[Path]:
    """The path of a file, or of standard output. Trouble with opening it becomes an UnreadableError."""
    try:
        yield folder / (file or STDOUT)
    except FileNotFoundError:
        raise UnreadableError(f"the program wrote no file {file or STDOUT}") from None
    except OSError as error:
        raise UnreadableError(f"cannot read {file or 'standard output'}: {error.strerror}") from None


def _last(path: Path, pattern: str) -> re.Match[str] | None:
    compiled = re.compile(pattern, re.MULTILINE)
    for block in text.blocks_from_end(path):
        if last := deque(compiled.finditer(block.text, block.start), maxlen=1):
            return last[0]
    return None
