"""The `summary` in the answer to a GET of a session. Whoever starts the server says how it is made."""

from collections.abc import Callable
from typing import Any

from oemde_core.status import Status
from oemde_server.api.shapes import Describing, Schema, Shape

#: Reads a little more of a session's history. Once all is read, it gives the status and the summary.
Summarise = Callable[[str], tuple[Status, dict[str, Any]] | None]


class Summary(Shape):
    """Its keys depend on the kind of problem."""

    def schema(self, describing: Describing) -> Schema:
        return {"type": "object"}
