"""The vectors of a result: a fit's residuals, and named columns such as the rows of a limit."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from oemde_core import checks
from oemde_core.arrays import Indices, Vector
from oemde_core.checks import InvalidInputError

MAX_RESIDUALS = 100_000
MAX_COLUMN_NUMBERS = 200_000  # in all the columns of one result
MAX_COLUMNS = 1000
SKETCH_SIZE = 2048


class Vectors(NamedTuple):
    """Those of one result, as in `Outcome`."""

    residuals: Vector | None = None
    columns: Mapping[str, Vector] | None = None

    @property
    def size(self) -> int:
        return sum(len(v) for v in (self.residuals, *(self.columns or {}).values()) if v is not None)


class Sketch(NamedTuple):
    """Residuals as a search keeps them: all of them, or `SKETCH_SIZE` sums of them with random signs.

    That is the CountSketch of Clarkson and Woodruff (2013). It is linear, and keeps the distance between
    two results to about 2%.
    """

    size: int  # how many residuals there were
    numbers: Vector
    autocorrelation: float  # of each residual with the next

    @classmethod
    def of(cls, residuals: Vector) -> "Sketch":
        size = len(residuals)
        autocorrelation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1.0))
        if size <= SKETCH_SIZE:
            return cls(size, residuals, autocorrelation)
        buckets, signs = _hashes(size)
        return cls(
            size, np.bincount(buckets, signs * residuals, SKETCH_SIZE).astype(np.float64), autocorrelation
        )


@lru_cache(maxsize=4)
def _hashes(size: int) -> tuple[Indices, Vector]:
    """From the raw bits, which no release of NumPy changes: saved states depend on them."""
    bits = np.random.PCG64(0).random_raw(size)
    return np.argsort(bits >> 1, kind="stable") % SKETCH_SIZE, 1.0 - 2.0 * (bits & 1)


def checked(field: str, given: Any, limit: int) -> Vector:
    """Real numbers in a list, an array of any shape, a Series or a tensor, as a flat copy."""
    wanted = f"{field} must be a list or an array of real numbers"
    try:
        array = np.asanyarray(given.detach() if hasattr(given, "detach") else given)
    except (TypeError, ValueError):
        raise InvalidInputError(f"{wanted}, got {checks.shown(given)}") from None
    if array.dtype.kind == "c":
        raise InvalidInputError(f"{wanted}; give the real and the imaginary parts one after the other")
    if not array.ndim or array.dtype.kind not in "fiuO":
        raise InvalidInputError(f"{wanted}, got {checks.shown(given)}")
    if not 1 <= array.size <= limit:
        raise InvalidInputError(f"{field} must be from 1 to {limit:,} numbers, got {array.size:,}")
    if array.dtype.kind == "O":
        return np.array([checks.number(f"{field}[{index}]", item) for index, item in enumerate(array.flat)])
    return np.array(np.ma.filled(array.astype(np.float64), math.nan)).ravel()


def checked_columns(columns: Mapping[str, Any] | None) -> dict[str, Vector] | None:
    if not columns:
        return None
    checks.whole("the number of columns", len(columns), high=MAX_COLUMNS)
    found = {
        checks.label("a column's name", name): checked(f"columns.{name}", column, MAX_COLUMN_NUMBERS)
        for name, column in columns.items()
    }
    if (total := sum(map(len, found.values()))) > MAX_COLUMN_NUMBERS:
        raise InvalidInputError(f"columns hold {total:,} numbers; the limit is {MAX_COLUMN_NUMBERS:,}")
    return found


def pack(vectors: Vectors) -> bytes | None:
    """JSON with each vector's name and length, a NUL, and little-endian doubles. Residuals have no name."""
    residuals, columns = vectors
    named = {**({} if residuals is None else {"": residuals}), **(columns or {})}
    if not named:
        return None
    header = json.dumps({name: len(vector) for name, vector in named.items()}).encode()
    return b"".join([header, b"\0", *(np.asarray(vector, "<f8").tobytes() for vector in named.values())])


def unpack(data: bytes | None) -> Vectors:
    if not data:
        return Vectors()
    header, _, body = bytes(data).partition(b"\0")
    lengths = json.loads(header)
    parts = np.split(np.frombuffer(body, "<f8"), np.cumsum(list(lengths.values()))[:-1])
    named = dict(zip(lengths, parts, strict=True))
    return Vectors(named.pop("", None), named or None)
