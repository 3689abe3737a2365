"""Finds the measured and the simulated curve in a formula of residuals, so that they can be drawn."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oemde_core.arrays import Vector
from oemde_core.curves import Curve
from oemde_core.formulas.evaluation import UndefinedError
from oemde_core.formulas.formula import Formula
from oemde_core.formulas.parsing import Node
from oemde_core.formulas.sheet import Cell, Sheet, section_of


class _Part(NamedTuple):
    cell: Cell
    formula: Formula

    @property
    def label(self) -> str:
        return self.formula.text[self.formula.tree.start : self.formula.tree.end]

    def rows(self, values: Mapping[str, Any], count: int) -> Vector | None:
        known = {name: values[place] for name, place in self.cell.uses.items() if place in values}
        try:
            rows = self.formula.evaluate(known)
        except (UndefinedError, KeyError):  # in a branch that was not taken
            return None
        return np.asarray(rows, np.float64) if np.shape(rows) == (count,) else None


def curve_of(sheet: Sheet, place: str, values: Mapping[str, Any]) -> Curve:
    """The sides of its innermost difference of data and simulation, or else of its innermost ratio.

    They are drawn over the first argument of the simulation's `interp`, or else over the row's number.
    """
    residuals = np.atleast_1d(values[place])
    count = len(residuals)
    curve = Curve(np.arange(1.0, count + 1), residuals, x_label="row")
    pairs = (pair for sign in "-/" for part in _parts(sheet, place) if (pair := _sides(sheet, part, sign)))
    for measured, simulated in pairs:
        both = measured.rows(values, count), simulated.rows(values, count)
        if both[0] is not None and both[1] is not None:
            curve = curve._replace(measured=both[0], simulated=both[1], y_label=measured.label)
            break
    for cell, formula in _parts(sheet, place):
        if formula.tree.form == "call" and formula.tree.word == "interp":
            at = _Part(cell, formula.part(formula.tree.operands[0]))
            if (x := at.rows(values, count)) is not None:
                return curve._replace(x=x, x_label=at.label)
    return curve


def _parts(sheet: Sheet, place: str) -> Iterator[_Part]:
    """Each operation in this value and in those that it uses, innermost first."""
    for cell in (sheet.cells[each] for each in sheet.needed_by([place])):
        if cell.formula and cell.kind.column:
            yield from (_Part(cell, cell.formula.part(node)) for node in _operations(cell.formula.tree))


def _operations(node: Node) -> Iterator[Node]:
    for operand in node.operands:
        yield from _operations(operand)
    if node.form == "arithmetic":  # in a - b - c, each of a - b and (a - b) - c
        left = node.operands[0]
        for sign, right in zip(node.signs, node.operands[1:], strict=True):
            yield (left := replace(node, end=right.end, operands=(left, right), signs=(sign,)))
    elif node.form == "call":
        yield node


def _sides(sheet: Sheet, part: _Part, sign: str) -> tuple[_Part, _Part] | None:
    """The measured side, which uses only data, and the other."""
    cell, formula = part
    if formula.tree.signs != (sign,):
        return None
    left, right = (_Part(cell, formula.part(operand)) for operand in formula.tree.operands)
    is_measured = []
    for side in (left, right):
        sources = sheet.needed_by(cell.uses[name] for name in side.formula.names)
        is_measured.append({section_of(at) for at in sources if not sheet.cells[at].formula} == {"data"})
    if is_measured[0] == is_measured[1]:
        return None
    return (left, right) if is_measured[0] else (right, left)
