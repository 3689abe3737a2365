"""A table whose rows are the matches of a regex, for numbers that are strewn through a log."""

import re
from collections.abc import Mapping

import numpy as np

from oemde_client.runner import captures
from oemde_client.runner.numbers import UnreadableError
from oemde_core.arrays import Vector


def read(
    text: str, regex: str, groups: Mapping[str, int | str], decimal_comma: bool, source: str
) -> tuple[dict[str, Vector], int, int]:
    """The columns, where the first match starts, and where the last one ends."""
    columns: dict[str, list[float]] = {name: [] for name in groups}
    start, end = None, 0
    for match in re.finditer(regex, text, re.MULTILINE):
        start, end = match.start() if start is None else start, match.end()
        for name, group in groups.items():
            try:
                if not match[group]:
                    raise UnreadableError(f"the regex has nothing for the column {name}")
                columns[name].append(captures.number(match, decimal_comma, group))
            except UnreadableError as error:
                line = text.count("\n", 0, match.start()) + 1
                raise UnreadableError(f"line {line} of {source}: {error}") from None
    if start is None:
        raise UnreadableError(f"the regex {regex!r} matches nothing in {source}")
    return {name: np.array(column) for name, column in columns.items()}, start, end
