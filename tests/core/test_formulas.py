import contextlib
import math
import random
import re

import numpy as np
import pytest

from oemde_core import Choice, InvalidInputError
from oemde_core.formulas import COLUMN, NUMBER, Formula, UndefinedError, evaluation, kind_of, names_in

NUMBERS = {"a": 2.0, "b": -3.0, "zero": 0.0, "is": 4, "lambda": 5.0, "E": 6.0, "in": 7.0, "wall-t": 8.0}
COLUMNS = {"u.x": [0.0, 1.0, 2.0], "u.z": [1.0, -5.0, 3.0], "u.max z": [1.0, 2.0, 4.0], "one.z": [9.0]}
VALUES = NUMBERS | {name: np.array(rows) for name, rows in COLUMNS.items()} | {"fin": "plate", "size": "auto"}
SCOPE = dict.fromkeys([*NUMBERS, "absent"], NUMBER) | dict.fromkeys(COLUMNS, COLUMN)
SCOPE |= {"fin": kind_of(Choice(["none", "plate"])), "size": kind_of(Choice(["auto", 1, 2]))}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3^2", 19),
        ("-a^2", -4),
        ("2^3^2", 512),
        ("2 ** -1 * 4", 2),
        ("is + lambda * E - in", 27),
        ("`wall-t` / 2 + last(u.`max z`) + first(`u.max z`)", 9),
        ("a if fin == 'plate' else absent", 2),
        ('fin != "none" and b < a <= 2', 1),
        ("fin in ['none'] or in not in (7, 8)", 0),
        ("0 if size == 'auto' else size * 2", 0),
        ("'thick' if a > 1 else 'thin'", "thick"),
        ("max(abs(u.z))", 5),
        ("max(u.z, 2)", [2, 2, 3]),
        ("u.z - mean(u.x)", [0, -6, 2]),
        ("sum(u.z > 0)", 2),
        ("sum(a > 1 or u.z > 0)", 3),
        ("sum(not (a < 1 and 1 / u.x > 0))", 3),
        ("sum(u.z if a < 0 else 2)", 6),
        ("sum(not 5 < a < u.z) + sum(a > 1 or filter(u.z, u.z > 0) > 2)", 5),
        ("a > 1 or max(u.z) > interp(9, u.x, u.z)", 1),
        ("rms(u.z)", math.sqrt(35 / 3)),
        ("u.z / u.x if u.x != 0 else 0", [0, -5, 1.5]),
        ("one.z if a < 0 else sum(one.z) + u.x", [9, 10, 11]),
        ("zero != 0 and 1 / zero > 1", 0),
        ("interp(0.5, u.x, u.z)", -2),
        ("interp(-1.5, -u.x, u.z)", -1),
        ("interp(2.00001, u.x, u.z)", 3),
        ("interp(u.x / 2, u.x, u.z)", [1, -2, -5]),
        ("filter(u.z / u.x, u.x > 0)", [-5, 1.5]),
        ("first(filter(u.x, u.z == max(u.z)))", 2),
        ("integral(u.x, u.z)", -3),
        ("round(2.567, 2) + round(1234, -2) + round(0.6)", 1203.57),
        ("atan2(1, 0) / pi + log(exp(2)) + log10(100)", 4.5),
        ("+".join(["a"] * 4000), 8000),
    ],
    ids=lambda value: str(value)[:40],
)
def test_values(text, expected):
    formula = Formula(text, SCOPE)
    assert formula.evaluate(VALUES) == pytest.approx(expected)
    assert formula.kind.column == isinstance(expected, list)


def test_a_column_that_is_not_taken_may_be_missing_unless_its_rows_are_summed():
    assert Formula("max(a > 1 or u.z > 0)", SCOPE).evaluate(NUMBERS) == 1
    with pytest.raises(UndefinedError, match=r"'u\.z' has no rows"):
        Formula("sum(a > 1 or u.z > 0)", SCOPE).evaluate(NUMBERS)


def test_a_parameter_may_take_the_name_of_a_constant_or_a_function():
    assert Formula("pi + max(max, 1)", {"pi": NUMBER, "max": NUMBER}).evaluate({"pi": 1, "max": 3}) == 4
    assert names_in("max(u.z) + `a b` * a") == ["u.z", "a b", "a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + lamda", "at character 5 of 'a + lamda': there is no name 'lamda'; did you mean 'lambda'?"),
        ("max(z)", "did you mean 'u.z'?"),
        ("wall-t * 2", "write `wall-t` in backquotes"),
        ("fin == plate", "a choice stands in quotes"),
        ("fin == 'plat'", "'fin' is never 'plat'; did you mean 'plate'?"),
        ("fin in ['none', 1]", "'fin' is never '1'"),
        ("a == 'plate'", "since it is a number"),
        ("fin + 1", "'fin' is text"),
        ("fin < 'plate'", "'fin' is text"),
        ("ln(a)", "did you mean 'log'?"),
        ("a(b + 1)", "to multiply"),
        ("sqrt(a, b)", "sqrt takes 1 argument, got 2"),
        ("interp(u.x, u.z, 1)", "write interp(at, x, y)"),
        ("a = 2", "write == in place of ="),
        ("2 a", "expected an operator"),
        ("1,5 * a", "expected an operator"),
        ("(a + 1", "at the end of '(a + 1': expected ')'"),
        ("a if b", "expected 'else'"),
        ("1e999", "too large"),
        ("a.__class__", "there is no name"),
        ("__import__('os')", "there is no function"),
        (" ", "empty"),
        ("1+" * 10**6, "the limit is 10,000"),
        ("(" * 4000 + "1" + ")" * 4000, "nested more than 64 deep"),
        ("-" * 9000 + "1", "nested more than 64 deep"),
        ("2^" * 4000 + "1", "nested more than 64 deep"),
        ("(" * 60 + "1" + "*1+1<1 and 1 or 1)" * 60, "nested more than 64 deep"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_refused_with_its_place(text, message):
    with pytest.raises(InvalidInputError, match=re.escape(message)):
        Formula(text, SCOPE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + a / zero", "'a / zero' divides by zero"),
        ("max(u.z / u.x)", "divides by zero in row 1"),
        ("min(1, 1 / (1 / zero))", "divides by zero"),
        ("sqrt(u.z) > 0", "'sqrt(u.z)' has no finite value for -5.0 in row 2"),
        ("b ^ 0.5", "has no finite value for -3.0, 0.5"),
        ("9 ^ 9 ^ 9 ^ 9", "has no finite value"),
        ("absent + 1", "'absent' has no value"),
        ("size * 2", "is text"),
        ("u.z + one.z", "joins columns of 3 and 1 rows"),
        ("interp(2.01, u.x, u.z)", "outside the range of x, 0 to 2, for 2.01"),
        ("interp(0.5, 1 + u.x^30, u.z)", "outside the range"),
        ("max(filter(u.z, u.x > 9))", "leaves no rows"),
        ("u.x + filter(u.z, u.x > 1)", "joins columns of 3 and 1 rows"),
        ("interp(1, u.z, u.x)", "only rises or only falls"),
    ],
)
def test_a_step_with_no_value_is_named(text, message):
    with pytest.raises(UndefinedError, match=re.escape(message)):
        Formula(text, SCOPE).evaluate(VALUES)


def test_the_cost_is_bounded(monkeypatch):
    monkeypatch.setattr(evaluation, "MAX_OPERATIONS", 10_000)
    with pytest.raises(UndefinedError, match="past 10,000 operations"):
        Formula("u.z" + " + 1" * 20, SCOPE).evaluate({"u.z": np.ones(1000)})


def test_many_points_at_once_mark_those_with_no_value():
    values = {"fin": np.array(["none", "plate", "plate", None]), "a": np.array([np.nan, 4, np.nan, 1])}
    result = Formula("max(a) / 2 if fin == 'plate' else 7", SCOPE).evaluate_many(values, 4)
    np.testing.assert_array_equal(result, [7, 2, np.nan, np.nan])


def test_a_rule_comes_apart_into_linear_comparisons():
    rule = Formula("1 <= (a - 2*b) / 4 < sqrt(9) and a*b >= 2 and sum(a, b) == 1 and fin == 'none'", SCOPE)
    *comparisons, choice = (part.comparison() for part in rule.conjuncts())
    assert [(each.relation, each.excess.linear()) for each in comparisons] == [
        ("<=", ({"a": -0.25, "b": 0.5}, 1)),
        ("<", ({"a": 0.25, "b": -0.5}, -3)),
        ("<=", None),
        ("==", ({"a": 1, "b": 1}, -1)),
    ]
    assert comparisons[2].excess.evaluate(VALUES) == 8
    assert choice is None
    assert rule.names == ("a", "b", "fin")


def random_formula(rng, leaves, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(leaves)
    shapes = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "({}) ** 2",
        "-{}",
        "({})",
        "abs({})",
        "min({}, {})",
    ]
    shapes += [
        "({} if {} < {} else {})",
        "({} <= {} < {})",
        "(not {} > {})",
        "({} > 0 and {} > 0 or {} == 2)",
    ]
    return rng.choice(shapes).format(*(random_formula(rng, leaves, depth - 1) for _ in range(4)))


def test_random_formulas_agree_with_python_at_one_point_and_at_many():
    rng = random.Random(1)
    points = [{"a": a, "b": b} for a in (0.0, 2.0) for b in (-1.5, 2.0)]
    together = {name: np.array([point[name] for point in points]) for name in "ab"}
    for _ in range(300):
        text = random_formula(rng, ["a", "b", "2.0", "0.5"], 3)
        formula = Formula(text, SCOPE)
        for point, among_many in zip(points, formula.evaluate_many(together, 4), strict=True):
            try:
                expected = eval(text, {}, point)
            except ZeroDivisionError:
                assert math.isnan(among_many), text
                with pytest.raises(UndefinedError):
                    formula.evaluate(point)
            else:
                assert formula.evaluate(point) == among_many == pytest.approx(float(expected)), text


def test_damaged_formulas_give_a_finite_value_or_a_clear_error():
    rng = random.Random(2)
    leaves = ["a", "zero", "u.z", "one.z", "size", "absent", "1e308", "sum(u.x)", "interp(a, u.x, u.z)"]
    leaves += ["filter(u.z, u.x > a)", "filter(one.z, u.x > 0)", "(u.z if a < 0 else a)"]
    pieces = [*"()[],'\"`.^%=<e-\0\n²٣λ\ud800", " in ", " not ", " if ", "fin", "'none'", "round(", "**", ""]
    evaluated = 0
    for _ in range(3000):
        text = random_formula(rng, leaves, 2)
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :]
        with contextlib.suppress(InvalidInputError, UndefinedError):
            formula = Formula(text, SCOPE)
            formula.linear()
            value = formula.evaluate(VALUES)
            assert formula.kind.texts or np.isfinite(value).all(), text
            evaluated += 1
    assert evaluated > 300
