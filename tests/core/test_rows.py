"""The search sees the rows of a limit on a column apart, and always as many."""

import numpy as np
import pytest

from oemde_core import Constraint, Optimizer, Outcome, Problem, Real, rows
from oemde_core.space import Space

SPACE = Space({"a": Real(0, 1)})
DEFINITIONS = {"objective": "=a", "tables.s.y": "{}", "constraints.stress": "=s.y", "constraints.mass": "{}"}
LIMITS = {"stress": Constraint(min=-5, max=10), "mass": Constraint(max=3)}
PROBLEM = Problem(SPACE, constraints=LIMITS, definitions=DEFINITIONS)


def score(worst, column):
    columns = None if column is None else rows.recorded({"stress": np.array(column, float)})
    return PROBLEM.score(Outcome(0.0, {"stress": worst, "mass": 1}, columns=columns))


@pytest.mark.parametrize("length", [2, 31, 1000, 1_000_000])
def test_each_end_of_a_column_has_its_own_excess_and_the_worst_row_alone_ranks(length):
    scored = score(12, [12, *[0] * (length - 2), 11])
    above = scored.excess[31:62]
    assert (scored.violation, len(scored.excess), scored.excess[-1]) == (2, 63, -2)
    assert (above[0], above[-1]) == (2, 1)
    assert min(above) == (1 if length == 2 else -10)


@pytest.mark.parametrize("column", [None, [1, 2]], ids=["no rows", "rows of an earlier formula"])
def test_without_its_rows_each_stretch_is_as_bad_as_the_worst(column):
    assert score(12, column).excess[31:62] == (2,) * 31


def test_a_search_goes_on_when_it_learns_that_a_limit_has_rows():
    optimizer = Optimizer(Problem(SPACE, constraints=LIMITS, seed=1), 12)
    while batch := optimizer.ask():
        optimizer.tell(batch[0].id, batch[0].x[0], {"stress": 20 - 20 * batch[0].x[0], "mass": 1})
        if optimizer.evaluated == 4:
            optimizer.revise(PROBLEM)
    assert optimizer.best.value == pytest.approx(0.5, abs=0.02)
