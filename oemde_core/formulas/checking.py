"""The mistakes that show without any values: unknown names, wrong calls, text in arithmetic."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from oemde_core.checks import InvalidInputError, shown, suggestion
from oemde_core.formulas import functions
from oemde_core.formulas.parsing import Node
from oemde_core.formulas.tokens import mistake
from oemde_core.parameters import Choice, Integer, Parameter

_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}
_ROUNDING = ("floor", "ceil", "round")
_KEEP_WHOLE = ("abs", "min", "max", "sum")
_OTHER_SPELLINGS = {"ln": "log", "avg": "mean", "average": "mean", "trapz": "integral", "int": "floor"}


@dataclass(frozen=True)
class Kind:
    """What a name or a formula may stand for."""

    column: bool = False
    numeric: bool = True
    texts: frozenset[str] = frozenset()
    truth: bool = False  # true or false, which count as 1 and 0
    whole: bool = False  # made of integers, by steps that keep it one


NUMBER = Kind()
COLUMN = Kind(column=True)

Scope: TypeAlias = Mapping[str, Kind]


def kind_of(parameter: Parameter) -> Kind:
    if not isinstance(parameter, Choice):
        return Kind(whole=isinstance(parameter, Integer))
    texts = frozenset(value for value in parameter.values if isinstance(value, str))
    truth = all(isinstance(value, bool) for value in parameter.values)
    whole = not any(isinstance(value, float) for value in parameter.values)
    return Kind(numeric=len(texts) < len(parameter.values), texts=texts, truth=truth, whole=whole)


def with_constants(node: Node, scope: Scope) -> Node:
    """The tree with numbers in place of `pi`, `true` and `false`, unless the scope has those names."""
    if node.form == "name" and node.word in _CONSTANTS and node.word not in scope:
        return replace(node, form="number", word=repr(_CONSTANTS[node.word]))
    if not node.operands:
        return node
    return replace(node, operands=tuple(with_constants(operand, scope) for operand in node.operands))


class Checker:
    def __init__(self, text: str, scope: Scope) -> None:
        self._text = text
        self._scope = scope

    def kind(self, node: Node) -> Kind:
        match node.form:
            case "number":
                return Kind(whole=node.word.isdecimal())
            case "text":
                return Kind(numeric=False, texts=frozenset({node.word}), whole=True)
            case "name":
                return self._name(node)
            case "call":
                return self._call(node)
            case "if":
                return self._conditional(node)
            case "compare" | "in":
                return self._comparison(node)
        kinds = self._numbers(node.operands)
        truth = node.form in ("and", "or", "not")
        whole = truth or (all(kind.whole for kind in kinds) and "/" not in node.signs)
        return Kind(column=any(kind.column for kind in kinds), truth=truth, whole=whole)

    def _mistake(self, node: Node, reason: str) -> InvalidInputError:
        return mistake(self._text, node.start, reason)

    def _quoted(self, node: Node) -> str:
        return shown(node.word if node.form == "text" else self._text[node.start : node.end])

    def _require_number(self, node: Node, kind: Kind) -> None:
        if not kind.numeric:
            raise self._mistake(node, f"{self._quoted(node)} is text, which only ==, != and in can take")

    def _numbers(self, nodes: Sequence[Node]) -> list[Kind]:
        """The kinds of nodes that must all be numeric."""
        kinds = [self.kind(node) for node in nodes]
        for node, kind in zip(nodes, kinds, strict=True):
            self._require_number(node, kind)
        return kinds

    def _name(self, node: Node) -> Kind:
        name = node.word
        if name in self._scope:
            return self._scope[name]
        columns = [
            known for known in self._scope if known.startswith(f"{name}.") or known.endswith(f".{name}")
        ]
        if any(name in kind.texts for kind in self._scope.values()):
            hint = f"; a choice stands in quotes, as {name!r}"
        elif columns:
            hint = f"; did you mean {columns[0]!r}?"
        elif name in functions.NAMES:
            hint = f"; the function is called as {name}(...)"
        else:
            hint = self._odd_name(node) or suggestion(name, [*self._scope, "pi"])
        listed = f"; the names are {shown(', '.join(self._scope))}" if self._scope else ""
        raise self._mistake(node, f"there is no name {shown(name)}{hint or listed}")

    def _odd_name(self, node: Node) -> str:
        """A hint, if the text here spells a name such as wall-thickness."""
        for known in self._scope:
            if len(known) > len(node.word) and self._text.startswith(known, node.start):
                return f"; write `{known}` in backquotes"
        return ""

    def _conditional(self, node: Node) -> Kind:
        value, condition, other = node.operands
        first, second = self.kind(value), self.kind(other)
        return Kind(
            column=self._numbers([condition])[0].column or first.column or second.column,
            numeric=first.numeric or second.numeric,
            texts=first.texts | second.texts,
            truth=first.truth and second.truth,
            whole=first.whole and second.whole,
        )

    def _comparison(self, node: Node) -> Kind:
        operands = [(operand, self.kind(operand)) for operand in node.operands]
        for index, right in enumerate(operands[1:]):
            left = operands[0 if node.form == "in" else index]
            if node.form == "in" or node.signs[index] in ("==", "!="):
                self._require_comparable(left, right)
            else:
                self._require_number(*left)
                self._require_number(*right)
        return Kind(column=any(kind.column for _, kind in operands), truth=True, whole=True)

    def _require_comparable(self, left: tuple[Node, Kind], right: tuple[Node, Kind]) -> None:
        (one, first), (other, second) = (right, left) if left[0].form == "text" else (left, right)
        if (first.numeric and second.numeric) or first.texts & second.texts:
            return
        choices = sorted(first.texts)
        hint = f"; its choices are {shown(choices)}" if choices else ", since it is a number"
        if other.form == "text":
            hint = suggestion(other.word, choices) or hint
        raise self._mistake(other, f"{self._quoted(one)} is never {self._quoted(other)}{hint}")

    def _call(self, node: Node) -> Kind:
        name, count = node.word, len(node.operands)
        if name not in functions.NAMES:
            hint = suggestion(_OTHER_SPELLINGS.get(name, name), functions.NAMES)
            hint = f"; to multiply, write {name} * (...)" if name in self._scope else hint
            listed = f"; the functions are {', '.join(functions.NAMES)}"
            raise self._mistake(node, f"there is no function {shown(name)}{hint or listed}")
        kinds = self._numbers(node.operands)
        columns = [kind.column for kind in kinds]
        whole = (name in _ROUNDING and count == 1) or (name in _KEEP_WHOLE and all(k.whole for k in kinds))
        if name == "filter":
            if count != 2 or not (kinds[1].column and kinds[1].truth):
                raise self._mistake(node, "write filter(column, condition), with a condition on a column")
            return COLUMN
        if name in functions.OF_A_CURVE:
            arguments = functions.OF_A_CURVE[name]
            if count != len(arguments) or not all(columns[-2:]):
                usage = f"{name}({', '.join(arguments)})"
                raise self._mistake(node, f"write {usage}, where x and y are columns of a table")
            return Kind(column=any(columns[:-2]))
        if name in functions.OF_A_COLUMN and count == 1:
            return Kind(whole=whole)
        if name not in functions.OF_SEVERAL:
            least, most = functions.ROW_BY_ROW[name][1:] if name in functions.ROW_BY_ROW else (1, 1)
            if not least <= count <= most:
                wanted = f"{least} or {most}" if least < most else f"{least}"
                raise self._mistake(node, f"{name} takes {wanted} argument{'s' * (most > 1)}, got {count}")
        return Kind(column=any(columns), whole=whole)
