"""A session's state as it is stored, and what a call changes beside it.

The state is a header and pages. The header is JSON, a NUL, and the bytes of the small arrays.
In the JSON an array is {"@": [its index, dtype, shape, offset]}; with a null offset its bytes are in pages.
"""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oemde_core import Recommendation, StopReason
from oemde_core.search import Search
from oemde_core.space import Space
from oemde_core.state import State
from oemde_server.records import Entry

PAGE_BYTES = 16_000
_INLINE_BYTES = 2048


@dataclass(frozen=True)
class Saved:
    revision: int = 0
    summary: dict[str, Any] = field(default_factory=dict)  # enough for a status, without the search
    header: bytes = b""
    arrays: dict[int, bytes] = field(default_factory=dict)  # the large ones, by index

    @property
    def paused(self) -> bool:
        return bool(self.summary["paused"])

    @property
    def stop_reason(self) -> StopReason | None:
        return StopReason(self.summary["stop_reason"]) if self.summary["stop_reason"] else None

    def recommended(self, space: Space) -> Recommendation | None:
        if "recommended" not in self.summary:
            return None
        coordinates, value, standard_error = self.summary["recommended"]
        x = np.array(coordinates)
        return Recommendation(x, space.params(x), value, standard_error)

    def next(self, search: Search, paused: bool) -> "Saved":
        """The revision after this one."""
        inline, arrays, indices = bytearray(), {}, itertools.count()

        def place(array: np.ndarray[Any, Any]) -> dict[str, Any]:
            index, offset, data = next(indices), None, array.tobytes()
            if len(data) > _INLINE_BYTES:
                arrays[index] = data
            else:
                offset = len(inline)
                inline.extend(data)
            return {"@": [index, array.dtype.str, array.shape, offset]}

        text = json.dumps(search.state(), default=place, separators=(",", ":"), check_circular=False)
        summary = {**vars(search.tally), "paused": paused, "stop_reason": search.stop_reason}
        if point := search.recommended:
            summary["recommended"] = [point.x.tolist(), point.value, point.standard_error]
        if fit := search.fit:
            summary["fit"] = fit.to_plain()
        return Saved(self.revision + 1, summary, b"".join([text.encode(), b"\0", inline]), arrays)

    def state(self) -> State:
        text, _, inline = self.header.partition(b"\0")

        def array(item: dict[str, Any]) -> Any:
            if "@" not in item:
                return item
            index, dtype, shape, offset = item["@"]
            data = self.arrays[index] if offset is None else inline
            return np.frombuffer(data, dtype, math.prod(shape), offset or 0).reshape(shape).copy()

        state: State = json.loads(text, object_hook=array)
        return state

    def pages_since(self, earlier: "Saved") -> Iterator[tuple[int, int, bytes, bytes]]:
        """Each page that differs: the array's index, the page's, the old bytes and the new."""
        for index in self.arrays.keys() | earlier.arrays.keys():
            old, new = earlier.arrays.get(index, b""), self.arrays.get(index, b"")
            if old != new:
                for page, start in enumerate(range(0, max(len(old), len(new)), PAGE_BYTES)):
                    was, now = old[start : start + PAGE_BYTES], new[start : start + PAGE_BYTES]
                    if was != now:
                        yield index, page, was, now


@dataclass
class Changes:
    new: dict[int, Entry] = field(default_factory=dict)
    changed: dict[int, Entry] = field(default_factory=dict)
    answers: dict[str, Any] = field(default_factory=dict)
    left_front: list[int] = field(default_factory=list)  # positions
    joined_front: dict[int, int] = field(default_factory=dict)  # numbers, by position
    forced: bool = False  # the state changed, though perhaps no candidate did

    def __bool__(self) -> bool:
        return bool(self.new or self.changed or self.forced)

    def touch(self, entry: Entry) -> None:
        if entry.number not in self.new:
            self.changed[entry.number] = entry
