"""A fit's curves, which travel and are stored as columns of a result."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from oemde_core.arrays import Vector

MAX_CURVES = 12
_MAX_POINTS = 600  # of one curve
_COLUMN = re.compile(r"curve (\d\d?) (x|residuals|measured|simulated): (.*)")


class Curve(NamedTuple):
    """Residuals over `x`, with the two curves that they compare if those are known."""

    x: Vector
    residuals: Vector
    measured: Vector | None = None
    simulated: Vector | None = None
    x_label: str = ""
    y_label: str = ""

    def thinned(self) -> "Curve":
        """Of each stretch of a long curve, the rows with the least and the greatest residual."""
        if len(self.x) <= _MAX_POINTS:
            return self
        stretches = np.array_split(np.arange(len(self.x)), _MAX_POINTS // 2)
        ends = [(s[self.residuals[s].argmin()], s[self.residuals[s].argmax()]) for s in stretches]
        rows = np.unique(ends)
        return Curve._make(part[rows] if isinstance(part, np.ndarray) else part for part in self)


def _vectors(curve: Curve) -> dict[str, Vector]:
    return {name: value for name, value in curve._asdict().items() if isinstance(value, np.ndarray)}


def to_columns(curves: Iterable[Curve]) -> dict[str, Vector]:
    """They are named like "curve 1 measured: lab.y"."""
    columns = {}
    for number, curve in enumerate(curves, 1):
        for role, vector in _vectors(curve.thinned()).items():
            label = curve.x_label if role == "x" else curve.y_label
            columns[f"curve {number} {role}: {' '.join(label.split())[:80]}"] = vector
    return columns


def of_result(residuals: Vector | None, columns: Mapping[str, Vector]) -> list[Curve]:
    """The curves among a result's columns, or else its residuals over their numbers."""
    parts: dict[int, dict[str, tuple[Vector, str]]] = {}
    for name, column in columns.items():
        if match := _COLUMN.fullmatch(name):
            parts.setdefault(int(match[1]), {})[match[2]] = column, match[3]
    curves = []
    for _, part in sorted(parts.items())[:MAX_CURVES]:
        vectors = {role: column for role, (column, _) in part.items()}
        is_sound = len({len(v) for v in vectors.values()}) == 1 and np.isfinite([*vectors.values()]).all()
        if is_sound and {"x", "residuals"} <= part.keys():
            curves.append(Curve(**vectors, x_label=part["x"][1], y_label=part["residuals"][1]).thinned())
    if curves or residuals is None:
        return curves
    return [Curve(np.arange(1.0, len(residuals) + 1), residuals, x_label="residual").thinned()]
