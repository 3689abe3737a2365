"""Residuals go through the wire and both stores, and come back only when they are asked for."""

import math
import uuid

import numpy as np
import pytest

from oemde_client import Client
from oemde_core import InvalidInputError, Optimizer, Outcome, Real, Receipt, minimize
from tests.support import Server

pytestmark = pytest.mark.parametrize("store", ["sqlite", "postgres"])

TIMES = np.linspace(0, 3, 25)
SPACE = {"a": Real(0, 5), "k": Real(0.01, 10, log=True)}


def decay(params):
    return params["a"] * np.exp(-params["k"] * TIMES) - 2 * np.exp(-0.7 * TIMES) + 0.01 * np.sin(40 * TIMES)


@pytest.fixture
def create(server):
    with Client(server.address) as client:
        yield lambda budget=50, goal="least_squares": client.create_session(
            uuid.uuid4().hex, SPACE, budget, goal=goal, seed=1
        )


def test_the_value_is_the_sum_of_squares_and_a_plain_listing_has_no_residuals(create):
    session = create()
    (candidate,) = session.ask()
    assert session.tell(candidate.id, (3, -4)) is Receipt.ACCEPTED
    assert session.tell(candidate.id, [3, -4]) is Receipt.DUPLICATE
    assert [(e.value, e.residuals) for e in (session.best, *session.evaluations())] == [(25, None)] * 2
    assert session.evaluation(candidate.id).residuals.tolist() == [3, -4]
    assert session.evaluations(vectors=True)[0].residuals.tolist() == [3, -4]


def test_the_largest_results_come_back_whole_over_several_pages(create):
    session, rng = create(), np.random.default_rng(0)
    told = [rng.normal(size=100_000) for _ in range(5)]
    for residuals in told:
        session.tell(session.ask()[0].id, residuals)
    assert np.array_equal([e.residuals for e in session.evaluations(vectors=True)], told)
    with pytest.raises(InvalidInputError, match="from 1 to 100,000 numbers, got 100,001"):
        session.tell(session.ask()[0].id, np.zeros(100_001))


def test_columns_are_kept(create):
    session = create(goal="minimize")
    session.add_many([([1, 1], Outcome(2.0, {}, columns={"stress": np.array([1.0, math.inf])}))])
    assert session.evaluation(session.best.id).columns["stress"].tolist() == [1, math.inf]


def test_another_count_is_refused_and_the_candidate_stays_open(create):
    session = create()
    with pytest.raises(InvalidInputError, match=r"points\[1\]: the number of residuals is 1, but .* have 2"):
        session.add_many([([1, 1], [1, 2]), ([2, 2], [1])])
    first, second = session.ask(2)
    session.tell(first.id, [1, 2, 3])
    with pytest.raises(InvalidInputError, match="the number of residuals is 2, but earlier results have 3"):
        session.tell(second.id, [1, 2])
    with pytest.raises(InvalidInputError, match="a list of residuals"):
        session.tell(second.id, 5.0)
    session.discard([first.id])
    assert session.tell(second.id, [1, 2]) is Receipt.ACCEPTED
    with pytest.raises(InvalidInputError, match="cannot be restored: the number of residuals is 3, but"):
        session.discard([first.id], undo=True)
    session.discard([second.id])
    with pytest.raises(InvalidInputError, match="cannot be restored"):
        session.discard([first.id, second.id], undo=True)
    assert session.discard([first.id], undo=True).counted == 1


def test_another_count_in_a_run_is_a_named_failure(create):
    session, counts = create(4), iter([3, 3, 2, 3])
    session.optimize(lambda params: np.full(next(counts), params["a"]))
    failures = [e.failure for e in session.evaluations()]
    assert failures == [None, None, "the number of residuals is 2, but earlier results have 3", None]


def test_values_cannot_become_a_fit_but_a_fit_can_become_values(create):
    plain, fit = create(3, "minimize"), create(3)
    plain.optimize(lambda params: params["a"])
    fit.optimize(decay)
    with pytest.raises(InvalidInputError, match="it has no residuals"):
        plain.revise(goal="least_squares")
    assert fit.revise(goal="minimize").counted == 3


def test_a_session_goes_as_a_local_optimizer_does_across_a_revision(create):
    session, local = create(), Optimizer(SPACE, 50, goal="least_squares", seed=1)
    for step in range(30):
        if step == 8:
            for each in (session, local):
                each.revise(SPACE | {"a": Real(0, 8)})
        (there,), (here,) = session.ask(), local.ask()
        assert there.params == here.params
        session.tell(there.id, decay(there.params))
        local.tell(here.id, decay(here.params))
        local = Optimizer.from_state(local.state())


@pytest.mark.slow
def test_a_fit_resumes_after_a_kill_and_ends_with_the_errors_of_an_unbroken_one(store, tmp_path, request):
    database = request.getfixturevalue("postgres").new_database() if store == "postgres" else tmp_path / "db"
    with Server(database) as server, Client(server.address) as client:
        session = client.create_session("fit", SPACE, 30, goal="least_squares", seed=1)
        for step in range(30):
            (candidate,) = session.ask()
            if step == 7:
                server.restart()
            session.tell(candidate.id, decay(candidate.params))
        fit = session.fit
    unbroken = minimize(decay, SPACE, 30, goal="least_squares", seed=1).fit
    assert fit.parameters == unbroken.parameters
    assert fit.parameters[0].standard_error > 0
    assert fit.correlations == pytest.approx(unbroken.correlations, abs=1e-6)
