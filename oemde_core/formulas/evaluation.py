"""The value of a checked tree.

Each step is told which rows it is `needed` for. So `a / b if b != 0 else 0` is defined in every row,
although NumPy works out the division for all of them.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oemde_core.arrays import Mask, Vector
from oemde_core.checks import OemdeError, shown
from oemde_core.formulas import functions
from oemde_core.formulas.parsing import Node

MAX_OPERATIONS = 10**9  # on single numbers, in one evaluation: some seconds

# Floats, or objects where there may be text. One value has no axis, and a column has one.
Values: TypeAlias = NDArray[Any]

EVERY_ROW: Mask = np.array(True)
# One number may decide these, and a column among their operands still gives the result its rows.
_MAY_SKIP = {"and", "or", "if", "compare", "in"}
_ARITHMETIC: dict[str, functions.Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": functions.remainder,
    "**": np.power,
}
_ORDERS: dict[str, functions.Function] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def _equal(left: Values, right: Values) -> Mask:
    if object in (left.dtype, right.dtype):
        return np.asarray(left == right)
    return functions.equal(left, right)


class UndefinedError(OemdeError):
    """A formula has no value for these inputs, as after a division by zero."""


class Evaluator:
    """For one point. It raises UndefinedError at the first step that has no value."""

    def __init__(self, text: str, inputs: Mapping[str, Any], columns: Collection[str] = ()) -> None:
        self._columns = columns
        self._text = text
        self._inputs = inputs
        self._operations = 0
        self._shapes: dict[int, tuple[int, ...] | UndefinedError] = {}  # by the id of a node

    def value(self, node: Node, needed: Mask) -> Values:
        if not needed.any():
            return np.array(0.0)
        match node.form:
            case "number":
                return np.array(float(node.word))
            case "text":
                return np.array(node.word, dtype=object)
            case "name":
                result = self._name(node, needed)
            case "negate":
                result = -self.number(node.operands[0], needed)
            case "not":
                result = self.number(node.operands[0], needed) == 0
            case "arithmetic":
                result = self._arithmetic(node, needed)
            case "compare" | "in":
                result = self._comparison(node, needed)
            case "and" | "or":
                result = self._logic(node, needed)
            case "if":
                result = self._conditional(node, needed)
            case "call":
                result = self._call(node, needed)
        if self._columns and node.form in _MAY_SKIP and not (np.ndim(result) or needed.ndim):
            with suppress(UndefinedError):  # a branch that is not taken cannot fail
                result = np.broadcast_to(result, self._shape(node))
        self._operations += np.size(result)
        self._check_cost(node)
        result = np.asarray(result)
        return result if result.dtype == object else result.astype(np.float64, copy=False)

    def number(self, node: Node, needed: Mask) -> Vector:
        return self._as_numbers(node, self.value(node, needed), needed)

    def _shape(self, node: Node) -> tuple[int, ...]:
        """The shape of a value that need not be worked out. It raises if a column's length is unknown."""
        if id(node) not in self._shapes:
            try:
                self._shapes[id(node)] = self._find_shape(node)
            except UndefinedError as error:
                self._shapes[id(node)] = error
        if isinstance(shape := self._shapes[id(node)], UndefinedError):
            raise shape
        return shape

    def _find_shape(self, node: Node) -> tuple[int, ...]:
        operands = node.operands
        if node.form == "name" and node.word in self._columns:
            if not np.ndim(values := self._inputs.get(node.word, 0)) or not len(values):
                raise self._error(node, "has no rows")
            return (len(values),)
        if node.form == "call":
            if node.word == "filter":
                return self._filter(node, EVERY_ROW).shape
            if node.word in functions.OF_A_CURVE:
                operands = operands[:-2]
            elif node.word in functions.OF_A_COLUMN and len(operands) == 1:
                return ()
        return next(filter(None, map(self._shape, operands)), ())

    def _error(self, node: Node, reason: str) -> UndefinedError:
        return UndefinedError(f"{shown(self._text[node.start : node.end])} {reason}")

    def _check_cost(self, node: Node) -> None:
        if self._operations > MAX_OPERATIONS:
            raise self._error(node, f"takes the formula past {MAX_OPERATIONS:,} operations")

    def _refuse(self, node: Node, rows: Mask, reason: str, *arguments: Values) -> None:
        """The node has no value in these rows."""
        if rows.any():
            row = int(np.argmax(rows))
            given = ", ".join(shown(a[row] if a.ndim else a.item()) for a in arguments)
            place = f" in row {row + 1}" if rows.ndim else ""
            raise self._error(node, f"{reason}{' for ' if given else ''}{given}{place}")

    def _match_rows(self, node: Node, *arrays: Values) -> None:
        lengths = list(dict.fromkeys(len(array) for array in arrays if array.ndim))
        if len(lengths) > 1:
            raise self._error(node, f"joins columns of {lengths[0]:,} and {lengths[1]:,} rows")

    def _as_numbers(self, node: Node, values: Values, needed: Mask) -> Vector:
        if values.dtype != object:
            return values
        is_text = np.array([isinstance(value, str) for value in values.flat]).reshape(values.shape)
        self._refuse(node, is_text & needed, "is text, not a number,", values)
        return np.where(is_text, np.nan, values).astype(np.float64)

    def _name(self, node: Node, needed: Mask) -> Values:
        values = np.asarray(self._inputs.get(node.word))
        if values.dtype.kind in "OU":
            values = np.asarray(self._inputs.get(node.word), dtype=object)
            missing = np.asarray((values == np.array(None)) | (values != values))
        else:
            missing = ~np.isfinite(values)
        if not values.size:
            raise self._error(node, "has no rows")
        self._match_rows(node, values, needed)
        self._refuse(node, missing & needed, "has no value")
        return values

    def _apply(
        self, node: Node, function: functions.Function, arguments: list[Vector], needed: Mask
    ) -> Vector:
        self._match_rows(node, *arguments)
        result = np.asarray(function(*arguments))
        undefined = ~np.isfinite(result) & needed
        if undefined.any():
            if function in (np.divide, functions.remainder):
                self._refuse(node, undefined & (arguments[1] == 0), "divides by zero")
            self._refuse(node, undefined, "has no finite value", *arguments)
        return result

    def _arithmetic(self, node: Node, needed: Mask) -> Vector:
        result = self.number(node.operands[0], needed)
        for sign, operand in zip(node.signs, node.operands[1:], strict=True):
            result = self._apply(node, _ARITHMETIC[sign], [result, self.number(operand, needed)], needed)
            self._operations += result.size
        return result

    def _comparison(self, node: Node, needed: Mask) -> Mask:
        left = self.value(node.operands[0], needed)
        holds = np.array(node.form == "compare")
        for index, operand in enumerate(node.operands[1:]):
            undecided = needed & (~holds if node.form == "in" else holds)
            right = self.value(operand, undecided)
            self._match_rows(node, left, right)
            self._operations += left.size
            if node.form == "in":
                holds = holds | _equal(left, right)
                continue
            sign = node.signs[index]
            if sign in _ORDERS:
                first = self._as_numbers(node.operands[index], left, undecided)
                second = self._as_numbers(operand, right, undecided)
                holds = holds & np.where(_equal(first, second), "=" in sign, _ORDERS[sign](first, second))
            else:
                holds = holds & (_equal(left, right) == (sign == "=="))
            left = right
        return holds

    def _logic(self, node: Node, needed: Mask) -> Mask:
        """`and` goes on while its operands are true, and `or` while they are false."""
        going_on = node.form == "and"
        undecided = EVERY_ROW
        for operand in node.operands:
            undecided = undecided & ((self.number(operand, needed & undecided) != 0) == going_on)
            self._operations += undecided.size
        return undecided if going_on else ~undecided

    def _conditional(self, node: Node, needed: Mask) -> Values:
        value, condition, other = node.operands
        holds = self.number(condition, needed) != 0
        return np.where(holds, self.value(value, needed & holds), self.value(other, needed & ~holds))

    def _call(self, node: Node, needed: Mask) -> Vector:
        name = node.word
        if name == "filter":
            return self._filter(node, needed)
        if name in functions.OF_A_CURVE:
            result = self._of_a_curve(node, needed)
        elif name in functions.OF_A_COLUMN and len(node.operands) == 1:
            result = self._of_a_column(node, needed)
        else:
            function = functions.OF_SEVERAL.get(name) or functions.ROW_BY_ROW[name][0]
            return self._apply(node, function, [self.number(each, needed) for each in node.operands], needed)
        self._refuse(node, ~np.isfinite(result) & needed, "has no finite value")
        return result

    def _filter(self, node: Node, needed: Mask) -> Vector:
        column, condition = node.operands
        kept = self.number(condition, EVERY_ROW) != 0
        if not kept.any():
            raise self._error(node, "leaves no rows")
        values, kept = np.broadcast_arrays(self.number(column, kept), kept)
        self._match_rows(node, values[kept], needed)
        return np.asarray(values[kept])

    def _of_a_column(self, node: Node, needed: Mask) -> Vector:
        column = self.number(node.operands[0], EVERY_ROW)
        if node.word == "sum" and not column.ndim:  # only a sum depends on how many rows have that value
            column = np.broadcast_to(column, self._shape(node.operands[0]))
        return np.asarray(functions.OF_A_COLUMN[node.word](np.atleast_1d(column)))

    def _of_a_curve(self, node: Node, needed: Mask) -> Vector:
        x, y = (self.number(operand, EVERY_ROW) for operand in node.operands[-2:])
        self._match_rows(node, x, y)
        x, y = np.broadcast_arrays(np.atleast_1d(x), y)
        if node.word == "integral":
            return functions.integral(x, y)
        if x[0] > x[-1]:
            x, y = x[::-1], y[::-1]
        if (np.diff(x) < 0).any():
            raise self._error(node, "needs an x that only rises or only falls")
        at = self.number(node.operands[0], needed)
        reason = f"is outside the range of x, {x[0]:.7g} to {x[-1]:.7g},"
        self._refuse(node, functions.outside(at, x) & needed, reason, at)
        return np.asarray(np.interp(at, x, y))


class ManyPointsEvaluator(Evaluator):
    """Each row is a point, and there are no columns. A point that has no value is marked in `undefined`."""

    def __init__(self, text: str, inputs: Mapping[str, Any], count: int) -> None:
        super().__init__(text, inputs)
        self.undefined: Mask = np.zeros(count, dtype=bool)

    def _check_cost(self, node: Node) -> None:
        """The formula's length bounds the cost of a point, and the caller chose their number."""

    def _refuse(self, node: Node, rows: Mask, reason: str, *arguments: Values) -> None:
        self.undefined |= rows

    def _of_a_column(self, node: Node, needed: Mask) -> Vector:
        value = self.number(node.operands[0], needed)
        return np.abs(value) if node.word == "rms" else value
