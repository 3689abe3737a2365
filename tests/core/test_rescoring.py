import random
import re

import numpy as np
import pytest

from oemde_core import InvalidInputError, definitions
from oemde_core.formulas import NUMBER
from oemde_core.formulas.sheet import Sheet
from oemde_core.outcomes import Outcome
from oemde_core.rescoring import Rescorer

OLD = {
    "tables.u.z": "column 4",
    "derived.metres": "=t / 1000",
    "placeholders.metres": "=metres",
    "objective": "after f",
    "constraints.tip": "=abs(u.z)",
    "constraints.band": "=u.z",
    "metrics.g": "after g",
}
LIMITS = {"tip": (None, 12.0), "band": (-9.0, 2.0)}
METRICS = {"tip": 8.0, "band": 3.0, "g": 0.0, "band.min": -8.0, "band.max": 3.0}
TOLD = Outcome(5.0, METRICS)


def sheet(changes=None, limits=None):
    definitions = {place: text for place, text in (OLD | (changes or {})).items() if text}
    return Sheet({"t": NUMBER}, definitions, LIMITS | (limits or {}))


def rescored(changes, told=TOLD, limits=None, old=None):
    return Rescorer(sheet(old), sheet(changes, limits))({"t": 2.0}, told)


@pytest.mark.parametrize(
    ("changes", "value", "metrics"),
    [
        ({}, 5, {}),
        ({"objective": "=t + tip"}, 10, {}),
        ({"objective": "=2 * f", "metrics.f": "after f"}, 10, {"f": 5}),
        ({"objective": "=10 * max(abs(u.z)) + min(u.z)"}, 72, {}),
        ({"objective": "=max(d)", "derived.d": "=abs( v.y )", "tables.v.y": "column 4"}, 8, {}),
        ({"objective": "=1 if t > 0 else mean(u.z)"}, 1, {}),
        ({"constraints.tip": "=max(abs(u.z)) / 2"}, 5, {"tip": 4}),
        ({"derived.metres": "=0.001 * t"}, 5, {}),
        ({"metrics.g": None}, 5, {}),
    ],
)
def test_what_follows_from_metrics_and_parameters_is_scored_again(changes, value, metrics):
    assert rescored(changes) == Outcome(value, METRICS | metrics)


def test_the_worst_row_follows_the_limits():
    assert rescored({}, limits={"band": (-1.0, 2.0)}).metrics["band"] == -8
    assert rescored({}, limits={"band": (-1.0, None)}).metrics["band"] == -8
    with pytest.raises(InvalidInputError, match=r"constraints\.tip needs the rows of u\.z"):
        rescored({}, limits={"tip": (1.0, None)})


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"objective": "after h"}, "objective is read in a way that earlier results were not"),
        ({"objective": "=g", "metrics.g": "after h"}, "objective needs metrics.g, which is read in a way"),
        ({"objective": "=mean(u.z)"}, "objective needs the rows of u.z"),
        ({"tables.u.z": "column 3"}, "constraints.tip needs the rows of u.z"),
        ({"derived.metres": "=t / 100"}, "derived.metres fills a placeholder"),
    ],
)
def test_what_needs_another_simulation_is_refused_with_the_reason(changes, reason):
    with pytest.raises(InvalidInputError, match=re.escape(reason)):
        rescored(changes)


def test_a_metric_that_a_worker_told_as_nan_counts_as_not_recorded():
    with pytest.raises(InvalidInputError, match=r"objective needs metrics\.g"):
        rescored({"objective": "=g"}, Outcome(5.0, METRICS | {"g": np.nan}))


def test_a_metric_that_is_read_otherwise_does_not_keep_its_old_values():
    assert "g" not in rescored({"metrics.g": "after h"}).metrics


def test_a_new_formula_with_no_value_is_a_failure():
    assert rescored({"objective": "=1 / g"}) == Outcome(None, METRICS, "objective: '1 / g' divides by zero")


def test_mending_a_formula_saves_its_failures_but_not_those_of_the_simulator():
    old, new = {"objective": "=1 / g"}, {"objective": "=1 / (1 + g)"}
    assert rescored(new, Outcome(None, METRICS, "objective: '1 / g' divides by zero"), old=old).value == 1

    for failure in ("exited with status 1", "tables.u: there are no rows"):
        assert rescored(new, Outcome(None, {}, failure), old=old) == Outcome(None, {}, failure)


def test_a_point_that_was_never_simulated_stays_a_failure():
    old = {"derived.metres": "=1 / (t - 2)", "constraints.tip": None, "constraints.band": None}
    failed = Outcome(None, {}, "derived.metres: '1 / (t - 2)' divides by zero")

    assert rescored(old | {"objective": "=t"}, failed, old=old) == failed


def test_only_changes_that_reach_a_result_are_differences():
    def places(changes):
        return [place for place, _, _ in definitions.differences(sheet(), sheet(changes))]

    assert places({"derived.metres": "=(t/1e3)", "derived.unused": "=1", "tables.v.y": "column 1"}) == []
    assert places({"derived.metres": "=t / 100"}) == ["derived.metres"]
    assert places({"tables.u.z": "column 3", "metrics.g": None}) == ["tables.u.z", "metrics.g"]


def test_a_result_that_is_scored_again_is_the_one_that_a_new_simulation_would_give():
    rng = random.Random(1)
    printed = {"column 4": np.array([-8.0, 3.0]), "column 3": np.array([1.0, 2.0]), "after f": 5.0}
    printed |= {"after g": 0.0, "after h": 7.0}
    terms = ["t", "g", "tip", "band", "2", "max(u.z)", "min(u.z)", "max(abs(u.z))", "mean(u.z)"]

    def random_sheet():
        one, two, three = rng.choices(terms, k=3)
        formulas = [f"={one} + {two}", f"={one} / {two}", f"={one} if {two} > 2 else {three}", "after f"]
        changes = {"objective": rng.choice(formulas), "metrics.g": rng.choice(["after g", "after h"])}
        changes["tables.u.z"] = rng.choice(["column 4"] * 4 + ["column 3"])
        return sheet(changes, {"band": rng.choice([(-9.0, 2.0), (-1.0, 9.0), (None, 2.0), (0.0, None)])})

    def simulated(sheet):
        given = {place: printed.get(text) for place, text in sheet.definitions.items()}
        return sheet.outcome(sheet.evaluate(sheet.cells, {"t": 2.0}, given.get))

    scored = 0
    for _ in range(400):
        old, new = random_sheet(), random_sheet()
        told, expected = simulated(old), simulated(new)
        try:
            outcome = Rescorer(old, new)({"t": 2.0}, told)
        except InvalidInputError:
            continue
        if not (told.failure and outcome.failure):
            assert outcome.value == expected.value
            scored += 1
        assert all(outcome.metrics.get(name, value) == value for name, value in expected.metrics.items())
    assert 50 < scored < 350
