"""The function in place of SciPy's `least_squares`, held to SciPy's own answers."""

import inspect

import numpy as np
import pytest
from scipy import optimize

from oemde_client.adapters.scipy import least_squares
from oemde_core import InvalidInputError

TIMES = np.linspace(0, 4, 30)
DATA = np.random.default_rng(1).normal(2 * np.exp(-TIMES), 0.02) + (np.arange(30) == 5)


def misfit(x, times, *, data):
    return x[0] * np.exp(-x[1] * times) - data


def call(function, **keywords):
    return function(
        misfit, [1, 2], **{"bounds": (0, 5), "args": (TIMES,), "kwargs": {"data": DATA}} | keywords
    )


def test_it_has_scipy_s_arguments_in_their_order():
    theirs = list(inspect.signature(optimize.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize(
    "keywords",
    [{}, {"loss": "soft_l1", "f_scale": 0.1}, {"bounds": optimize.Bounds([0, 1.5], 5)}],
    ids=["plain", "robust", "on a bound"],
)
def test_it_gives_scipy_s_answer_and_stops_by_itself(keywords):
    ours, theirs = call(least_squares, seed=1, **keywords), call(optimize.least_squares, **keywords)
    assert (ours.success, ours.status) == (True, 2)
    assert ours.nfev < 80
    assert theirs.keys() <= ours.keys()
    assert ours.active_mask.tolist() == theirs.active_mask.tolist()
    for field in ("x", "cost", "fun", *(() if "loss" in keywords else ("jac",))):
        assert ours[field] == pytest.approx(theirs[field], abs=1e-3)


@pytest.mark.parametrize(("width", "seed"), [(1e3, 1), (1e4, 1), (1e4, 2)])
def test_in_a_wide_box_it_does_not_take_a_lost_search_for_a_minimum(width, seed):
    times = np.linspace(0, 4, 40)
    data = np.random.default_rng(1).normal(2 * np.exp(-0.9 * times), 0.02)
    with np.errstate(all="ignore"):
        ours = least_squares(
            misfit, [1, 1], bounds=(-width, width), args=(times,), kwargs={"data": data}, seed=seed
        )
    assert ours.x == pytest.approx([2, 0.9], abs=0.02) or (ours.success, ours.status) == (False, -3)


def test_it_starts_at_x0_and_a_callback_can_stop_it():
    def stop(intermediate_result):
        raise StopIteration

    result = call(least_squares, callback=stop)
    assert (result.x.tolist(), result.nfev, result.status, result.success) == ([1, 2], 1, -2, False)


def test_an_error_in_the_function_carries_the_result_so_far():
    values = iter([[3.0], [1.0]])
    with pytest.raises(StopIteration) as caught:
        least_squares(lambda x: next(values), 1, bounds=(0, 2))
    assert caught.value.result.cost == 0.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"bounds": (0, np.inf)}, "finite bounds"), ({"loss": "l3"}, "loss"), ({"maxfev": 9}, "no option")],
)
def test_a_bad_argument_is_named(keywords, message):
    with pytest.raises(InvalidInputError, match=message):
        call(least_squares, **keywords)
