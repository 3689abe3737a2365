"""From tokens to a tree, by precedence climbing. The precedences are Python's."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from oemde_core.checks import InvalidInputError
from oemde_core.formulas.tokens import Token, mistake, tokens

MAX_DEPTH = 64

Form: TypeAlias = Literal[
    "number", "text", "name", "call", "negate", "not", "arithmetic", "compare", "in", "and", "or", "if"
]

_IF, _OR, _AND, _NOT, _COMPARE, _ADD, _MULTIPLY, _NEGATE, _POWER = range(9)
_PRECEDENCE = {
    "if": _IF,
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!=", "in", "not"], _COMPARE),
    **dict.fromkeys("+-", _ADD),
    **dict.fromkeys("*/%", _MULTIPLY),
    "**": _POWER,
}
_CHAINS: dict[int, Form] = {_OR: "or", _AND: "and", _COMPARE: "compare"}
_CLOSING = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Node:
    """A chain such as a + b - c is one node, so that a long sum is not a deep tree."""

    form: Form
    start: int  # its place in the formula's text
    end: int
    word: str = ""  # a number's digits, a text, a name or a function
    operands: tuple["Node", ...] = ()  # of "if": the value, the condition, the other value
    signs: tuple[str, ...] = ()  # those between the operands of a chain
    depth: int = 1


def parse(text: str) -> Node:
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = tokens(text)
        self._index = 0
        self._nesting = 0

    def whole(self) -> Node:
        tree = self._expression(_IF)
        if self._next.kind != "end":
            raise self._expected("an operator, such as *")
        return tree

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    @property
    def _sign(self) -> str:
        """The next token as an operator. `in` is one only here, so that it stays free as a name."""
        token = self._next
        return token.value if token.kind == "sign" or token[:2] == ("name", "in") else ""

    def _take(self) -> Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _accept(self, sign: str) -> bool:
        if self._sign != sign:
            return False
        self._take()
        return True

    def _require(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._expected(repr(sign))

    def _expected(self, what: str) -> InvalidInputError:
        token = self._next
        found = f", found {self._text[token.start : token.end][:40]!r}" if token.kind != "end" else ""
        return mistake(self._text, token.start, f"expected {what}{found}")

    def _check_depth(self, depth: int, position: int) -> None:
        if depth > MAX_DEPTH:
            raise mistake(self._text, position, f"the formula is nested more than {MAX_DEPTH} deep")

    def _node(
        self, form: Form, start: int, *operands: Node, word: str = "", signs: tuple[str, ...] = ()
    ) -> Node:
        """A node that ends with the token last taken."""
        depth = 1 + max((operand.depth for operand in operands), default=0)
        self._check_depth(depth, start)
        return Node(form, start, self._tokens[self._index - 1].end, word, operands, signs, depth)

    def _expression(self, lowest: int) -> Node:
        """As much as is joined by operators of precedence `lowest` or higher."""
        start = self._next.start
        self._nesting += 1
        self._check_depth(self._nesting, start)
        left = self._operand(lowest)
        while (precedence := _PRECEDENCE.get(self._sign, -1)) >= lowest:
            if self._accept("if"):
                condition = self._expression(_OR)
                self._require("else")
                left = self._node("if", start, left, condition, self._expression(_IF))
            elif self._accept("**"):
                left = self._node("arithmetic", start, left, self._expression(_NEGATE), signs=("**",))
            elif self._sign in ("in", "not"):
                left = self._membership(start, left)
            else:
                left = self._chain(start, left, precedence)
        self._nesting -= 1
        return left

    def _chain(self, start: int, first: Node, precedence: int) -> Node:
        operands = [first]
        signs = []
        while _PRECEDENCE.get(self._sign) == precedence:
            if self._sign in ("in", "not"):
                raise self._expected("'and' or 'or'")
            signs.append(self._take().value)
            operands.append(self._expression(precedence + 1))
        return self._node(_CHAINS.get(precedence, "arithmetic"), start, *operands, signs=tuple(signs))

    def _membership(self, start: int, left: Node) -> Node:
        negated = self._accept("not")
        self._require("in")
        if self._sign not in _CLOSING:
            raise self._expected("a list, such as ['a', 'b']")
        node = self._node("in", start, left, *self._list())
        if _PRECEDENCE.get(self._sign, -1) >= _COMPARE:
            raise self._expected("'and' or 'or'")
        return self._node("not", start, node) if negated else node

    def _list(self) -> list[Node]:
        closing = _CLOSING[self._take().value]
        items = [self._expression(_IF)]
        while self._accept(",") and self._sign != closing:
            items.append(self._expression(_IF))
        self._require(closing)
        return items

    def _operand(self, lowest: int) -> Node:
        kind, word, start, _ = self._next
        if self._accept("+"):
            return self._expression(_NEGATE)
        if self._accept("-"):
            return self._node("negate", start, self._expression(_NEGATE))
        if lowest <= _NOT and self._accept("not"):
            return self._node("not", start, self._expression(_NOT))
        if self._accept("("):
            inner = self._expression(_IF)
            self._require(")")
            return inner
        if kind == "sign" or kind == "end":
            raise self._expected("a number, a name or '('")
        self._take()
        if kind == "number" and not math.isfinite(float(word)):
            raise mistake(self._text, start, "this number is too large for a double")
        if kind == "name" and self._sign == "(":
            return self._node("call", start, *self._list(), word=word)
        return self._node(kind, start, word=word)
