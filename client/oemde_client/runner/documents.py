"""Finds the last JSON document in a file that may be a long log."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from oemde_client.runner import text

_START = re.compile(r'^[ \t]*(?=\{\s*(?:["}]|\Z))|\A\s*(?=\[)', re.MULTILINE)
# An object straight after an object, or a line that is a list after a list.
_NEXT_DOCUMENT = re.compile(r"\}[ \t]*(?=\{)|\]\s*(?=\[.*\][ \t]*$)", re.MULTILINE)
_LIST_AT_TOP = re.compile(r'\s*\[\s*(?:[-\d"{\[\]]|true|false|null)')
# What stands before and after an object that is part of a larger document.
_OPENS = re.compile(r'(?:[,\[]|"\s*:)\s*\Z')
_GOES_ON = re.compile(r"\s*[,\]}]")
_LOOK_BACK = 200


class Document(NamedTuple):
    content: Any
    start: int
    end: int


def last(path: Path) -> Document | None:
    """The last document that starts a line, so that a log may surround it. Raises `ValueError` if broken."""
    for index, block in enumerate(text.blocks_from_end(path)):
        if "{" not in block.text and block.start:
            continue
        if index == 0 and not block.start:
            return _last_in(block.text, 0)
        try:
            found = _last_in(block.text, block.start)
        except ValueError:
            if index == 0:
                raise
            return _across_blocks(path)  # it may go on in the next block
        if found and _stands_alone(found, block):
            return found
        if found or (not block.start and _LIST_AT_TOP.match(block.text)):
            return _across_blocks(path)
    return None


def _across_blocks(path: Path) -> Document | None:
    for ending in text.longer_endings(path):
        found = _last_in(ending.text, ending.start)
        if not ending.start or (found and _stands_alone(found, ending)):
            return found
    return None


def _stands_alone(found: Document, block: text.Block) -> bool:
    """Whether the rest of the file cannot make it a part of something larger."""
    before = block.text[max(found.start - _LOOK_BACK, 0) : found.start]
    if not isinstance(found.content, dict) or (block.start and not before.strip()):
        return False
    return not (_OPENS.search(before) or _GOES_ON.match(block.text, found.end))


def _last_in(lines: str, position: int) -> Document | None:
    decoder = json.JSONDecoder()
    found = None
    while match := _START.search(lines, position):
        position = match.end() + 1
        try:
            while match:
                content, position = decoder.raw_decode(lines, match.end())
                found = Document(content, match.end(), position)
                match = _NEXT_DOCUMENT.match(lines, position - 1)
        except (ValueError, RecursionError) as error:
            if match and lines[match.end()] == "{":  # a line such as "[info] ..." is only the log
                line = text.line_at(lines, getattr(error, "pos", match.end()))
                raise ValueError(f"{getattr(error, 'msg', error)}, near {line!r}") from None
    return found
