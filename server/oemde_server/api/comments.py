"""The comments of the .proto, which describe the JSON keys too. The generated stubs do not keep them."""

import re
from functools import cache
from importlib.resources import files

_NAME = re.compile(r"(?:message|enum|service) (\w+)|rpc (\w+)|[^=]*?(\w+) = \d+")


def comment(*names: str) -> str:
    """The comment above a message, or above one of a message's fields or of the service's calls."""
    return _comments().get(names, "")


@cache
def _comments() -> dict[tuple[str, ...], str]:
    found: dict[tuple[str, ...], str] = {}
    lines: list[str] = []
    outer = ""
    for line in map(str.strip, (files("oemde.v1") / "optimizer.proto").read_text("utf-8").splitlines()):
        if line.startswith("//"):
            lines.append(line.removeprefix("//").strip())
            continue
        if match := _NAME.match(line):
            outer = match[1] or outer
            found[(outer,) if match[1] else (outer, match[2] or match[3])] = " ".join(lines)
        lines = []
    return found
