"""Saved state: plain data, with arrays. Nothing is pickled."""

import base64
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from oemde_core.arrays import Points
from oemde_core.outcomes import Score

#: Values are None, booleans, finite numbers, text, lists of those, arrays, or other states.
#: Numbers that may be infinite go in arrays, since JSON has no word for them.
State: TypeAlias = dict[str, Any]


def save_rng(rng: np.random.Generator) -> list[str]:
    """As text, because its 128-bit integers would not survive every JSON reader."""
    state = rng.bit_generator.state
    numbers = state["state"]["state"], state["state"]["inc"], state["has_uint32"], state["uinteger"]
    return [f"{number:x}" for number in numbers]


def load_rng(saved: Sequence[str]) -> np.random.Generator:
    state, inc, has_uint32, uinteger = (int(text, 16) for text in saved)
    generator = np.random.PCG64(0)
    generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": inc},
        "has_uint32": has_uint32,
        "uinteger": uinteger,
    }
    return np.random.Generator(generator)


def save_sort_keys(scores: Sequence[Score | None]) -> Points:
    """A row of violation, value and any objectives for each score; NaN for one that is still to come."""
    if width := max((len(score.objectives) for score in scores if score), default=0):
        rows = np.full((len(scores), 2 + width), np.nan)
        for row, score in zip(rows, scores, strict=True):
            if score:
                row[: 2 + len(score.objectives)] = *score.key, *score.objectives
        return rows
    flat = [number for score in scores for number in (score.key if score else (np.nan, np.nan))]
    return np.array(flat, np.float64).reshape(-1, 2)


def load_sort_keys(saved: Points) -> list[Score]:
    return [
        Score(violation, value, objectives=tuple(several) if math.isfinite(value) else ())
        for violation, value, *several in saved.tolist()
    ]


def to_json(state: Any) -> Any:
    """Turn the arrays into text, exactly."""
    if isinstance(state, np.ndarray):
        data = base64.b64encode(state.tobytes()).decode()
        return {"__array__": data, "dtype": state.dtype.str, "shape": list(state.shape)}
    if isinstance(state, dict):
        return {key: to_json(value) for key, value in state.items()}
    return [to_json(item) for item in state] if isinstance(state, list | tuple) else state


def from_json(plain: Any) -> Any:
    if isinstance(plain, dict) and "__array__" in plain:
        data = base64.b64decode(plain["__array__"])
        return np.frombuffer(data, plain["dtype"]).reshape(plain["shape"]).copy()
    if isinstance(plain, dict):
        return {key: from_json(value) for key, value in plain.items()}
    return [from_json(item) for item in plain] if isinstance(plain, list) else plain
