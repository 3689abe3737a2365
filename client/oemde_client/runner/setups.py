"""A log of the `[simulation]` tables that a study was run with, for its report.

It lies beside the evaluations' folders and not in the session, whose readers need not see a command.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from oemde_core.status import Status

_LOG = ".setups.jsonl"
_HIDDEN = "(hidden)"
_SECRET = r"(?:pass(?:w(?:or)?d|phrase)?|pwd|secret|token|key|credentials?|authorization)"
_SECRET_OPTION = re.compile(rf"-(?:[\w.-]*[_.-]|api)?{_SECRET}", re.IGNORECASE)
_SECRET_VALUE = re.compile(
    rf"""({_SECRET}["']?\s*[=:]\s*(?:bearer\s+|basic\s+)?|-(?:api)?{_SECRET}\s+|://(?=[^\s/]+@))"""
    r"""(?:"[^"]*"|'[^']*'|(?<=://)[^\s/]+(?=@)|\S+)""",
    re.IGNORECASE,
)


class Setup(NamedTuple):
    after: int  # how many evaluations had finished
    table: dict[str, Any]
    changed: list[str]  # since the run before; only this shows an edited template or variable


def record(root: Path, status: Status, table: dict[str, Any], changed: Sequence[str]) -> None:
    """Add a run's table, if anything is new. Variables keep only their names."""
    table = dict(table)
    if "environment" in table:
        table["environment"] = dict.fromkeys(table["environment"], _HIDDEN)
    if "command" in table:
        table["command"] = _without_secrets(table["command"])
    if "commands" in table:
        table["commands"] = [_without_secrets(command) for command in table["commands"]]
    earlier = read(root, status)
    if not earlier or changed or earlier[-1].table != table:
        setup = Setup(status.evaluations, table, list(changed) if earlier else [])
        with (root / _LOG).open("a") as log:
            # The line end comes first, in case a crash has cut the last line short.
            log.write("\n" + json.dumps({"session": status.create_time, **setup._asdict()}))


def read(root: Path, status: Status) -> list[Setup]:
    """Oldest first, and none of an earlier session with the same name."""
    setups = []
    with suppress(OSError):
        for line in (root / _LOG).read_bytes().splitlines():
            with suppress(ValueError, KeyError, TypeError):
                saved = json.loads(line)
                if saved["session"] == status.create_time:
                    setups.append(Setup(int(saved["after"]), dict(saved["table"]), list(saved["changed"])))
    return setups


def _without_secrets(command: Sequence[str]) -> list[str]:
    """Hides what follows a word such as `--password` or `TOKEN=`, and the user and password in a URL."""
    return [
        _HIDDEN if _SECRET_OPTION.fullmatch(before) else _SECRET_VALUE.sub(rf"\1{_HIDDEN}", argument)
        for before, argument in zip(["", *command], command, strict=False)
    ]
