import numpy as np
import pandas
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize
from scipy.sparse import csr_array

from oemde_client.adapters.scipy import oemde
from oemde_core import Integer, InvalidInputError, Real
from tests.support import VARIANTS, sphere


def minimize(fun=sphere, x0=(3, -2), bounds=((-5, 5), (-5, 5)), options=(), **keywords):
    options = {"maxfev": 60, "seed": 1, **dict(options)}
    return scipy_minimize(fun, x0, method=oemde, bounds=bounds, options=options, **keywords)


@pytest.mark.parametrize("bounds", [[(-5, 5)] * 2, Bounds(-5, 5), Bounds([-5, -5], [5, 5])])
def test_it_starts_at_x0_passes_args_and_spends_exactly_maxfev(bounds):
    seen = []

    def shifted(x, shift):
        seen.append(x.tolist())
        x -= shift  # in place, which must do no harm
        return sphere(x)

    result = minimize(shifted, bounds=bounds, args=(2,))
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.nfev, len(seen), seen[0]) == (True, 0, 60, 60, [3, -2])
    assert result.x == pytest.approx([3, 3], abs=1e-2)
    assert result.fun == sphere(result.x - 2)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_algorithm_runs_and_the_reported_seed_repeats_it(variant):
    first = minimize(options={**VARIANTS[variant], "maxfev": 25, "seed": None})
    again = minimize(options={**VARIANTS[variant], "maxfev": 25, "seed": first.seed})
    assert (first.nfev, first.x.tolist()) == (25, again.x.tolist())


def test_target_ends_the_search_and_disp_prints_it(capsys):
    result = minimize(options={"target": 0.5, "disp": True})
    assert result.fun <= 0.5
    assert result.nfev < 60
    assert "target is reached" in capsys.readouterr().out


def test_both_kinds_of_callback_see_the_best_and_can_stop():
    points = []
    assert minimize(callback=points.append).x.tolist() == points[-1].tolist()
    assert list(map(sphere, points)) == sorted(map(sphere, points), reverse=True)

    def stop(intermediate_result):
        assert intermediate_result.fun == sphere(intermediate_result.x)
        if intermediate_result.nfev == 7:
            raise StopIteration

    result = minimize(callback=stop)
    assert (result.nfev, result.success, result.status) == (7, False, 99)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 1}, {"type": "ineq", "fun": lambda x: np.inf}],
        LinearConstraint(csr_array([[1, 1], [1, -1]]), [-np.inf, -3], [1, 3]),
        [NonlinearConstraint(lambda x: x @ x, -np.inf, 0.5)],
        NonlinearConstraint(lambda x: x, 0, 0.5),
    ],
)
def test_each_form_of_constraint_moves_the_optimum(constraints):
    result = minimize(constraints=constraints, options={"maxfev": 100})
    assert (result.success, result.maxcv) == (True, 0)
    assert result.x == pytest.approx([0.5, 0.5], abs=0.02)


def test_an_equality_holds_within_eq_tol():
    result = minimize(constraints=LinearConstraint([1, 1], 1, 1), options={"eq_tol": 0.2, "maxfev": 100})
    assert 1.15 < result.x.sum() <= 1.2 + 1e-12


def test_no_feasible_point_or_no_value_is_no_success():
    result = minimize(constraints={"type": "ineq", "fun": lambda x: -3}, options={"maxfev": 5})
    assert (result.success, result.status, result.maxcv) == (False, 2, 3)
    result = minimize(lambda x: np.nan, options={"maxfev": 5})
    assert (result.success, result.status, result.x.tolist()) == (False, 1, [3, -2])


def test_an_exception_in_the_objective_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": None}, "needs finite bounds"),
        ({"bounds": [(0, 5), (None, 5)]}, r"finite bounds, and x\[1\]"),
        ({"bounds": Bounds(0, np.inf)}, r"finite bounds, and x\[0\]"),
        ({"bounds": [(0, 1)] * 3}, "each of x0's 2"),
        ({"bounds": [(1, 0)] * 2}, "above max"),
        ({"options": {"maxiter": 5}}, "no option 'maxiter'; it has maxfev"),
        ({"options": {"maxfev": 0}}, "maxfev must be at least 1"),
        ({"options": {"algorithm": "best"}}, "algorithm must be one of"),
        ({"constraints": {"type": "less", "fun": sum}}, r"constraints\[0\]: type"),
        ({"constraints": [sum]}, "expected a LinearConstraint"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "keep_feasible needs"),
        ({"constraints": LinearConstraint([1, 1], 11, keep_feasible=True)}, "no point within the bounds"),
        ({"bounds": [Real(0, 5, start=1), (-5, 5)]}, "x0 is the start"),
        ({"bounds": [Real(0, 5, step=2), (-5, 5)]}, "not among the steps"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keywords, message):
    with pytest.raises(InvalidInputError, match=message):
        minimize(lambda x: pytest.fail("it was evaluated"), **keywords)


def test_what_is_not_used_as_given_warns():
    with pytest.warns(RuntimeWarning, match="does not use tol"):
        minimize(tol=1e-3, options={"maxfev": 1})
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        assert minimize(lambda x: (sphere(x), x), jac=True, options={"maxfev": 1}).fun == 13
    with pytest.warns(OptimizeWarning, match="outside the bounds"):
        assert minimize(x0=[9, 0], options={"maxfev": 1}).x.tolist() == [5, 0]


WRAPPERS = {
    "list": lambda v: [v],
    "tuple": lambda v: (v,),
    "0-d array": np.array,
    "1 by 1 array": lambda v: np.array([[v]]),
    "list of an array": lambda v: [np.array([v])],
    "Series": lambda v: pandas.Series([v], index=["loss"]),
    "DataFrame": lambda v: pandas.DataFrame({"loss": [v]}),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_number_alone_in_a_container_is_that_number(wrap):
    def solve(wrap):
        constraints = [
            {"type": "ineq", "fun": lambda x: wrap(x[0] - 2)},
            NonlinearConstraint(lambda x: [wrap(x[1]), x[0]], -4, 4),
        ]
        result = minimize(lambda x: wrap(sphere(x)), constraints=constraints, options={"maxfev": 20})
        return result.fun, result.x.tolist(), result.success

    assert solve(wrap) == solve(float)


@pytest.mark.parametrize(
    "returned", [[], [1.0, 2.0], ["1"], pandas.Series([1.0, 2.0]), np.array(1j)], ids=repr
)
def test_an_objective_that_is_not_one_number_is_refused(returned):
    with pytest.raises(InvalidInputError, match="the objective's value must be a number"):
        minimize(lambda x: returned)


def test_a_masked_value_is_a_failure_and_not_zero():
    assert minimize(lambda x: np.ma.masked if x[0] < 2 else sphere(x)).fun >= 1
    result = minimize(constraints={"type": "ineq", "fun": lambda x: np.ma.masked if x[0] < 2 else 1.0})
    assert result.x[0] >= 2


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interruption_carries_the_result_so_far(interruption):
    values = []

    def fun(x):
        if len(values) == 10:
            raise interruption
        values.append(sphere(x))
        return values[-1]

    with pytest.raises(interruption) as caught:
        minimize(fun)
    result = caught.value.result
    assert (result.fun, sphere(result.x), result.nfev, result.success) == (
        min(values),
        min(values),
        10,
        False,
    )


@pytest.mark.parametrize("matrix", [np.array, csr_array])
def test_a_linear_row_with_keep_feasible_is_never_broken_and_the_others_still_count(matrix):
    seen = []
    rows = LinearConstraint(matrix([[-1, -1], [1, 0]]), ub=[0, -1], keep_feasible=[False, True])
    with pytest.warns(OptimizeWarning, match="x0 breaks a constraint"):
        result = minimize(lambda x: seen.append(x) or sphere(x + 2), constraints=rows)
    assert seen[0] == pytest.approx([-1, -2])
    assert max(x[0] for x in seen) <= -1
    assert result.success
    assert result.x == pytest.approx([-1, 1], abs=0.05)


def test_bounds_may_be_parameters_and_a_rule_may_be_a_formula():
    seen = []
    bounds = [Real(-5, 5, step=0.1), Integer(-5, 5, when="x0 > 2")]
    options = {"parameter_constraints": ["x0^2 >= 4"]}
    result = minimize(lambda x: seen.append(x.tolist()) or sphere(x), bounds=bounds, options=options)
    assert all(abs(a) >= 2 and a == round(a, 1) and (a > 2 or b == -5) for a, b in seen)
    assert result.x.tolist() == [2.1, 1]
