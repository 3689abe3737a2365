"""Files as text, whatever their encoding and size."""

import codecs
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from oemde import live_databases

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16's mark, which it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BLOCK = 2**20
_OVERLAP = 2**16
_GROWTH = 3
_TAIL_BYTES = 3000
_TAIL_LINES = 30  # enough to reach past a backtrace to the error above it
_LINE_REACH = 150
_CURSOR_MOVE = re.compile(r"\x1b\[[0-9;]*[A-Hf]")
_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-~])")
_WINDOWS_1252 = "oemde-windows-1252"  # the name of a handler for decoding errors
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def encoding_of(start: bytes) -> str:
    """By the byte-order mark, which decodes as U+FEFF, or by the zeros in UTF-16's Latin letters."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2], start[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return "utf-8"


class Block(NamedTuple):
    """Whole lines of a file. The first of the lines that follow come along, for a match that runs on."""

    text: str
    start: int  # 1 if the text opens with the end of the line before, and 0 at the top of the file
    end: int  # where the lines that belong to the next block begin


def read_bytes(path: Path) -> bytes:
    with _open(path) as file:
        return file.read()


def blocks_from_end(path: Path) -> Iterator[Block]:
    """A file from its end to its top, so that a late answer is found at once, and in little memory."""
    with _open(path) as file:
        encoding = encoding_of(file.read(200))
        end = file.seek(0, os.SEEK_END)
        following = ""
        while end:
            start = _line_start(file, end - _BLOCK, encoding)
            file.seek(start)
            lines = _plain(file.read(end - start), encoding)
            opening = "\n" if start else ""
            yield Block(opening + lines + following, len(opening), len(opening) + len(lines))
            following = lines[:_OVERLAP] + following
            if len(following) >= _OVERLAP:
                following = following[: following.rfind("\n", 0, _OVERLAP) + 1]
            end = start


def whole(path: Path) -> str:
    data = read_bytes(path)
    return _plain(data, encoding_of(data))


def longer_endings(path: Path) -> Iterator[Block]:
    """Ever more of a file's end, and at last all of it."""
    with _open(path) as file:
        encoding = encoding_of(file.read(200))
        end = file.seek(0, os.SEEK_END)
        size = _BLOCK
        while True:
            size *= _GROWTH
            start = file.seek(_line_start(file, end - size, encoding))
            opening = "\n" if start else ""
            lines = opening + _plain(file.read(), encoding)
            yield Block(lines, len(opening), len(lines))
            if not start:
                return


def tail(path: Path) -> str:
    """The last lines, fit for a message."""
    try:
        with _open(path) as file:
            encoding = encoding_of(file.read(200))
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4)
            lines = _plain(file.read(2 * _TAIL_BYTES), encoding).splitlines()
    except OSError:
        return ""
    return _CONTROL.sub("\ufffd", "\n".join([line.rstrip() for line in lines if line.strip()][-_TAIL_LINES:]))


def line_at(text: str, position: int) -> str:
    """The line around a position, fit for a message."""
    before = text[max(position - _LINE_REACH, 0) : position].rpartition("\n")[2]
    after = text[position : position + _LINE_REACH].partition("\n")[0]
    return _CONTROL.sub("\ufffd", (before + after).strip())


def _open(path: Path) -> BinaryIO:
    """Every file that a study names is opened here."""
    if live_databases.includes(path):
        raise PermissionError(errno.EACCES, "it is a file of the database that this run is using", str(path))
    return path.open("rb")


def _line_start(file: BinaryIO, position: int, encoding: str) -> int:
    """The offset of a line that starts at or before this one."""
    line_ends = ["\n".encode(encoding), "\r".encode(encoding)]
    unit = len(line_ends[0])
    position -= position % unit
    while position > 0:
        start = file.seek(max(position - _OVERLAP, 0))
        data = file.read(position - start)
        for line_end in line_ends:
            found = data.rfind(line_end)
            while found > 0 and found % unit:  # the halves of two other characters
                found = data.rfind(line_end, 0, found + unit - 1)
            if found >= 0:
                return start + found + unit
        position = start
    return 0


def _plain(data: bytes, encoding: str) -> str:
    """With Unix line ends and no colour codes. Bytes that are not UTF-8 are taken as Windows-1252."""
    text = data.decode(encoding, _WINDOWS_1252 if encoding == "utf-8" else "replace")
    # A search for one character is many times faster than a substitution that finds nothing.
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = _ESCAPE.sub("", _CURSOR_MOVE.sub("\n", text))
    return text.replace("\ufeff", "").replace("\0", " ")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_1252, _as_windows_1252)
