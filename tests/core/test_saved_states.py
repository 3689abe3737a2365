"""A saved optimizer opens in later releases, and what is saved changes only with its version."""

import hashlib
import json
import pickle

import numpy as np
import pytest

from oemde_core import InvalidInputError, Optimizer
from oemde_core.algorithms import ALGORITHMS, state_version
from oemde_core.front import Front
from oemde_core.outcomes import FAILED, Score
from oemde_core.replay import Replay, Scored
from oemde_core.search import STATE_VERSION
from tests.fixtures import released
from tests.fixtures.problems import BUDGET, CASES, PAPER, PLUS

# For each part of a saved search: its version, and a digest of the names and types that it saves.
FORMS = {
    "search": (2, "bc7298d7"),
    "oemde-plus": (3, "eff79e1b"),
    **dict.fromkeys(["oemde", "oiemde", "emde", "mdevm", "mde", "ode"], (1, "123687c8")),
    "ujade": (1, "eae0c4fd"),
    "pajde": (1, "00b3b509"),
    "steady": (1, "7b023a15"),
}


def run(optimizer, case, count):
    points = []
    for _ in range(count):
        (candidate,) = optimizer.pending[:1] or optimizer.ask()
        assert optimizer.tell(candidate.id, *case.function(candidate.x)) == "accepted"
        points.append(candidate.x.tolist())
    return points


def started(name, count):
    optimizer = Optimizer(CASES[name].space, BUDGET, seed=1, **CASES[name].options)
    return optimizer, run(optimizer, CASES[name], count)


def form(saved, place=""):
    if isinstance(saved, dict) and "__array__" in saved:
        yield f"{place}: {saved['dtype']}"
    elif isinstance(saved, dict):
        for name, value in saved.items():
            yield from form(value, f"{place}.{name}")
    else:
        yield place


@pytest.mark.parametrize("part", ["search", "oemde-plus", *PAPER])
def test_what_is_saved_changes_only_with_its_version(part):
    places = set()
    for name in PLUS if part == "oemde-plus" else ["oemde" if part == "search" else part]:
        optimizer, _ = started(name, 0)
        for _ in range(3):
            run(optimizer, CASES[name], 40)
            state = optimizer.state()
            algorithm = state["search"].pop("algorithm")
            del state["problem"]  # which refuses the fields that it does not know
            places.update(form(state if part == "search" else algorithm))
    recipe = ALGORITHMS.get(part, ALGORITHMS["oemde"])
    version = STATE_VERSION if part == "search" else state_version(recipe)
    digest = hashlib.sha256(json.dumps(sorted(places)).encode()).hexdigest()[:8]
    assert (version, digest) == FORMS[part], "raise STATE_VERSION if what is saved changed, and update FORMS"


def check_goes_on(optimizer, name):
    case, ids = CASES[name], released.ids("local")[name]
    assert {c.id: c.x.tolist() for c in optimizer.pending} == ids["open"]
    assert [str(number) for number, *_ in optimizer.state()["outcomes"]] == ids["told"]
    best = optimizer.best
    assert best.value == case.function(best.x)[0]
    points = run(optimizer, case, 500 if name == "large" else 60)
    if name in PAPER:
        assert points == started(name, case.results + 60)[1][case.results :]
    else:
        released.check_improved(case, best, optimizer.best)


@pytest.mark.parametrize("name", CASES)
def test_a_released_state_keeps_its_results_and_goes_on(name):
    check_goes_on(Optimizer.from_state(json.loads(released.read("states.json"))[name]), name)


def test_a_released_pickle_keeps_its_results_and_goes_on():
    for name, optimizer in pickle.loads(released.read("optimizers.pickle")).items():
        check_goes_on(optimizer, name)


@pytest.mark.parametrize("name", ["constrained", "oemde"])
def test_a_released_state_can_be_revised_with_the_points_that_it_holds(name):
    optimizer = Optimizer.from_state(json.loads(released.read("states.json"))[name])
    best, kept = optimizer.best, len(optimizer.evaluations())
    assert optimizer.revise([(-9, 9)] * len(best.x)).counted == kept
    assert optimizer.best.id == best.id
    run(Optimizer.from_state(optimizer.state()), CASES[name], 10)


def test_the_points_that_a_released_state_holds_are_found():
    state = Optimizer.from_state(json.loads(released.read("states.json"))["constrained"]).state()
    assert len(state["origins"]) >= 0.9 * len(state["outcomes"])


@pytest.mark.parametrize("name", PLUS)
def test_an_older_state_of_an_algorithm_is_rebuilt_from_the_history(name):
    case = CASES[name]
    saved, earlier = started(name, case.results)
    saved.ask(3)
    state = saved.state()
    state["search"] |= {"algorithm": "in a form that is long gone", "algorithm_version": 0}
    for _, proposal in state["open"]:
        proposal[-1] = [99.0]  # a note that only the old algorithm could read
    optimizer = Optimizer.from_state(state)
    assert (optimizer.evaluated, optimizer.best.id) == (saved.evaluated, saved.best.id)
    later = run(optimizer, case, 1)
    optimizer = Optimizer.from_state(optimizer.state())  # with two of the old candidates still open
    later += run(optimizer, case, 500 if name == "large" else 60)
    released.check_improved(case, saved.best, optimizer.best)
    assert len(set(map(tuple, earlier + later))) == len(earlier + later)


@pytest.mark.parametrize("key", ["version", "algorithm_version"])
def test_a_newer_state_is_refused(key):
    state = started("mixed", 5)[0].state()
    state["search"][key] += 1
    with pytest.raises(InvalidInputError, match="newer release"):
        Optimizer.from_state(state)


def test_a_replay_is_the_best_and_the_latest_results_with_the_best_last():
    values = np.random.default_rng(1).permutation(5000).tolist()
    replay = Replay(2, Front(()))
    for number, value in enumerate(values):
        replay.add(Scored(number, np.zeros(2), Score(0.0, value) if value % 7 != 6 else FAILED))
    numbers = [result.number for result in replay.results()]
    best = [values.index(value) for value in range(200) if value % 7 != 6][:100]
    assert sorted(numbers) == sorted({*best, *range(4000, 5000)})
    assert numbers[-1] == best[0]


def test_a_long_history_forgets_its_oldest_points_but_not_the_best(monkeypatch):
    monkeypatch.setattr("oemde_core.history._MAX_COORDINATES", 20)
    optimizer = Optimizer([(0, 100)] * 2, 100, seed=1)
    for value in range(50):
        optimizer.add([value, 0], value)
    assert sorted(number for number, *_ in optimizer.state()["origins"]) == [1, *range(42, 51)]
    assert Optimizer.from_state(optimizer.state()).best.x.tolist() == [0, 0]
