"""A formula that is parsed and checked, and what can be asked of it."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from oemde_core.arrays import Vector
from oemde_core.formulas import linear
from oemde_core.formulas.checking import Checker, Scope, with_constants
from oemde_core.formulas.evaluation import EVERY_ROW, Evaluator, ManyPointsEvaluator, Values
from oemde_core.formulas.parsing import Node, parse

Relation = Literal["<", "<=", "=="]
_RELATIONS: dict[str, Relation] = {"<": "<", ">": "<", "<=": "<=", ">=": "<=", "==": "=="}


class Comparison(NamedTuple):
    """`left relation right`. It holds where `excess`, which is left - right, has that relation to 0."""

    left: "Formula"
    relation: Relation
    right: "Formula"
    excess: "Formula"


class Formula:
    """`scope` has the names that the text may use. A mistake raises InvalidInputError, with its place."""

    def __init__(self, text: str, scope: Scope, *, _tree: Node | None = None) -> None:
        self.text = text
        self.tree = _tree or with_constants(parse(text), scope)
        self.kind = Checker(text, scope).kind(self.tree)
        self.names = tuple(dict.fromkeys(linear.names(self.tree)))
        self.length = self.tree.end - self.tree.start  # of this part of the text
        self._scope = {name: scope[name] for name in self.names}
        self._columns = {name for name, kind in self._scope.items() if kind.column}

    def __repr__(self) -> str:
        return f"Formula({self.text[self.tree.start : self.tree.end]!r})"

    def evaluate(self, values: Mapping[str, Any]) -> float | str | Values:
        """The value at one point: a finite number, a text or a column. True is 1.0, and false 0.0.

        Raises UndefinedError if there is none. A name may be missing from `values` while only a branch
        that is not taken uses it.
        """
        with np.errstate(all="ignore"):
            evaluator = Evaluator(self.text, values, self._columns)
            result = (evaluator.value if self.kind.texts else evaluator.number)(self.tree, EVERY_ROW)
        if result.ndim:
            return result
        value = result.item()
        return value if isinstance(value, str) else float(value)

    def evaluate_many(self, values: Mapping[str, Any], count: int) -> Vector:
        """The number at each of `count` points, and NaN where there is none. The scope has no columns.

        A name has `count` values, or one for all. Choices that may be text come in an array of objects.
        NaN or None stands for a value that is missing.
        """
        if not count:
            return np.zeros(0)
        with np.errstate(all="ignore"):
            evaluator = ManyPointsEvaluator(self.text, values, count)
            result = evaluator.number(self.tree, EVERY_ROW)
        return np.where(evaluator.undefined, np.nan, result)

    def linear(self) -> linear.Linear | None:
        """The formula as a weighted sum of its names, if it is one."""
        numbers = not any(kind.texts or kind.column for kind in self._scope.values())
        return linear.linear(self.text, self.tree) if numbers else None

    def conjuncts(self) -> list["Formula"]:
        """The conditions that must all hold: `a < b < c and d` gives `a < b`, `b < c` and `d`."""
        return [self.part(node) for node in _conjuncts(self.tree)]

    def disjuncts(self) -> list["Formula"]:
        """The conditions of which one must hold: `a or b` gives `a` and `b`."""
        if self.tree.form != "or":
            return [self]
        return [part for node in self.tree.operands for part in self.part(node).disjuncts()]

    def comparison(self) -> Comparison | None:
        """The formula as one comparison of numbers, if it is one. `a >= b` is given as `b <= a`."""
        tree = self.tree
        if tree.form != "compare" or len(tree.signs) > 1 or tree.signs[0] not in _RELATIONS:
            return None
        operands = tree.operands[::-1] if tree.signs[0].startswith(">") else tree.operands
        left, right = map(self.part, operands)
        if left.kind.texts or right.kind.texts:
            return None
        excess = self.part(Node("arithmetic", tree.start, tree.end, operands=operands, signs=("-",)))
        return Comparison(left, _RELATIONS[tree.signs[0]], right, excess)

    def part(self, node: Node) -> "Formula":
        """The formula of one of its nodes."""
        return Formula(self.text, self._scope, _tree=node)


def _conjuncts(node: Node) -> list[Node]:
    if node.form == "and":
        return [part for operand in node.operands for part in _conjuncts(operand)]
    if node.form == "compare":
        return [
            Node("compare", left.start, right.end, operands=(left, right), signs=(sign,))
            for left, sign, right in zip(node.operands, node.signs, node.operands[1:], strict=False)
        ]
    return [node]
