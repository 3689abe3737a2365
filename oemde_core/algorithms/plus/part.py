"""How the parts of oemde-plus are saved."""

import math
from typing import Any

import numpy as np

from oemde_core.state import State


class Part:
    """Its public attributes are its state. To add, rename or redefine one, raise `Plus.STATE_VERSION`.

    Private attributes are settings, or caches that follow from the state. Large arrays keep their size
    and change a row at a time, since the store writes only what changed.
    """

    def state(self) -> State:
        return {name: _saved(value) for name, value in vars(self).items() if not name.startswith("_")}

    def restore(self, state: State) -> None:
        for name, saved in state.items():
            current = getattr(self, name)
            if isinstance(current, Part):
                current.restore(saved)
            else:
                setattr(self, name, float(saved) if isinstance(current, float) else saved)


def _saved(value: Any) -> Any:
    if isinstance(value, Part):
        return value.state()
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
