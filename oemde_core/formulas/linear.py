"""A tree as a weighted sum of its names, where it is one."""

import math
from typing import NamedTuple

import numpy as np

from oemde_core.formulas.evaluation import EVERY_ROW, Evaluator, UndefinedError
from oemde_core.formulas.parsing import Node


class Linear(NamedTuple):
    """`constant + sum(coefficients[name] * name)`."""

    coefficients: dict[str, float]
    constant: float


class _NotLinearError(Exception):
    pass


def names(node: Node) -> list[str]:
    return [node.word] if node.form == "name" else [name for each in node.operands for name in names(each)]


def linear(text: str, tree: Node) -> Linear | None:
    try:
        with np.errstate(all="ignore"):
            result = _linear(text, tree)
    except (_NotLinearError, UndefinedError):
        return None
    return result if all(map(math.isfinite, [result.constant, *result.coefficients.values()])) else None


def _linear(text: str, node: Node) -> Linear:
    if not names(node):
        return Linear({}, float(Evaluator(text, {}).number(node, EVERY_ROW)))
    if node.form == "name":
        return Linear({node.word: 1.0}, 0.0)
    terms = [_linear(text, operand) for operand in node.operands]
    if node.form == "negate":
        return _weighted_sum(terms, [-1.0])
    if node.form == "call" and node.word in ("sum", "mean"):
        return _weighted_sum(terms, [1.0 if node.word == "sum" else 1 / len(terms)] * len(terms))
    if node.form != "arithmetic":
        raise _NotLinearError
    if node.signs[0] in ("+", "-"):
        return _weighted_sum(terms, [1.0, *(1.0 if sign == "+" else -1.0 for sign in node.signs)])
    result = terms[0]
    for sign, term in zip(node.signs, terms[1:], strict=True):
        result = _product(result, sign, term)
    return result


def _product(left: Linear, sign: str, right: Linear) -> Linear:
    if sign == "*" and not left.coefficients:
        return _weighted_sum([right], [left.constant])
    if sign == "*" and not right.coefficients:
        return _weighted_sum([left], [right.constant])
    if sign == "/" and not right.coefficients and right.constant:
        return _weighted_sum([left], [1 / right.constant])
    raise _NotLinearError


def _weighted_sum(terms: list[Linear], weights: list[float]) -> Linear:
    coefficients: dict[str, float] = {}
    constant = 0.0
    for term, weight in zip(terms, weights, strict=True):
        constant += weight * term.constant
        for name, coefficient in term.coefficients.items():
            coefficients[name] = coefficients.get(name, 0.0) + weight * coefficient
    return Linear(coefficients, constant)
