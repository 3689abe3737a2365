"""A fit finds the least sum of squares in few evaluations, whatever its space, and says how well it did."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks.fitting import coverage
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Optimizer, Real, minimize
from oemde_core.algorithms.least_squares.quality import t_quantile

TIMES = np.linspace(0, 4, 40)
SPACE = {"a": Real(0, 5), "k": Real(0.01, 10, log=True), "c": Real(-2, 3)}
WIDE_SPACE = {"a": Real(0, 1000), "k": Real(0, 50), "c": Real(-1e4, 1e4)}


def curve(a, k, c, times=TIMES):
    return a * np.exp(-k * times) + c


DATA = np.random.default_rng(1).normal(curve(2, 0.9, 0.3), 0.02)
BEST, COVARIANCE = optimize.curve_fit(lambda _, *x: curve(*x), TIMES, DATA, [2, 1, 0])
LEAST = ((curve(*BEST) - DATA) ** 2).sum()


def decay(p):
    return curve(p["a"], p["k"], p["c"]) - DATA


def printed(numbers):
    return np.array([float(f"{number:.4e}") for number in numbers])


def fit(function, space=SPACE, budget=60, **options):
    return minimize(function, space, budget, goal="least_squares", seed=1, **options)


def determinations(result):
    return {each.name: each.determination.value for each in result.fit.parameters}


def test_residuals_need_far_fewer_evaluations_than_their_sum():
    target = 1.001 * LEAST
    on_the_sum = minimize(lambda p: (decay(p) ** 2).sum(), SPACE, 50, target=target, seed=1)
    assert fit(decay, target=target).nfev <= min(20, on_the_sum.nfev / 2)


@pytest.mark.parametrize("shown", [np.asarray, printed])
def test_errors_and_correlations_are_those_of_the_exact_jacobian(shown):
    result = fit(lambda p: shown(curve(**p)) - DATA)
    errors = np.sqrt(COVARIANCE.diagonal())
    assert result.fun == pytest.approx(LEAST, rel=2e-3)
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.01)
    assert result.correlations == pytest.approx(COVARIANCE / np.outer(errors, errors), abs=0.005)
    assert (result.fit.degrees_of_freedom, result.fit.warnings) == (37, [])
    a, k, _ = result.fit.parameters
    assert a.high - a.value == pytest.approx(2.026 * a.standard_error, rel=1e-3)
    assert k.low * k.high == pytest.approx(k.value**2)


@pytest.mark.parametrize("shown", [np.asarray, printed])
@pytest.mark.parametrize("data", [DATA, curve(2, 0.9, 0.3)], ids=["noisy data", "exact data"])
def test_parameters_that_the_data_cannot_tell_apart_get_no_interval(shown, data):
    space = SPACE | {"b": Real(0.5, 3), "unused": Real(0, 1)}
    result = fit(lambda p: shown(curve(p["a"] * p["b"], p["k"], p["c"])) - data, space, 90)
    lost = [name for name, state in determinations(result).items() if state != "determined"]
    assert lost == ["a", "b", "unused"]
    assert result.fit.warnings[0].startswith("the data do not determine a, b, unused:")
    assert result.standard_errors["a"] == math.inf
    if data is DATA:
        assert result.standard_errors["k"] == pytest.approx(COVARIANCE[1, 1] ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"space": SPACE | {"c": Real(0.4, 3)}},
        {"constraints": {"c": Constraint(min=0.4)}},
        {"parameter_constraints": ["c >= 0.4"]},
    ],
    ids=["bound", "limit", "rule"],
)
def test_a_parameter_that_is_held_gets_no_interval_and_the_others_are_fitted_for_it(options):
    result = fit(lambda p: (decay(p), {"c": p["c"]}), **options)
    best, covariance = optimize.curve_fit(lambda _, a, k: curve(a, k, 0.4), TIMES, DATA, [2, 1])
    assert result.success
    assert result.x == pytest.approx([*best, 0.4], rel=1e-4)
    assert determinations(result) == {"a": "determined", "k": "determined", "c": "on_bound"}
    assert math.isnan(result.standard_errors["c"])
    assert result.standard_errors["k"] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.02)


def test_a_bound_that_a_parameter_has_only_drifted_to_gives_its_partner_no_interval():
    space = SPACE | {"b": Real(0.5, 3)}
    start = dict(zip("akcb", [BEST[0] / 3, *BEST[1:], 3], strict=True))
    result = fit(lambda p: printed(curve(p["a"] * p["b"], p["k"], p["c"])) - DATA, space, 50, start=[start])
    assert determinations(result)["a"] == determinations(result)["b"] == "undetermined"


def test_an_equality_leaves_its_parameters_one_error():
    result = fit(decay, parameter_constraints=["a + c == 2.3"])
    best, covariance = optimize.curve_fit(lambda _, a, k: curve(a, k, 2.3 - a), TIMES, DATA, [2, 1])
    assert result.x[:2] == pytest.approx(best, rel=1e-4)
    assert result.standard_errors["c"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.02)
    assert result.correlations[0, 2] == pytest.approx(-1)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_errors_hold_in_a_box_that_is_far_too_wide_however_long_the_search_goes_on(seed):
    result = minimize(decay, WIDE_SPACE, 200, goal="least_squares", seed=seed)
    assert list(result.standard_errors.values()) == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=0.02)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_data_are_not_blamed_for_a_box_that_is_far_too_wide(seed):
    result = minimize(lambda p: printed(curve(**p)) - DATA, WIDE_SPACE, 100, goal="least_squares", seed=seed)
    assert "undetermined" not in determinations(result).values()


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_fit_that_rounding_makes_exact_is_determined(seed):
    data = curve(2, 0.9, 0.3).round(3)
    result = minimize(lambda p: curve(**p).round(3) - data, SPACE, 100, goal="least_squares", seed=seed)
    assert set(determinations(result).values()) == {"determined"}


@pytest.mark.parametrize("width", [50, 100, 200])
def test_the_curvature_of_a_wide_box_is_not_taken_for_noise(width):
    data = np.random.default_rng(1).normal(curve(2, 0.9, 0), 0.02)
    target = ((curve(2, 0.9, 0) - data) ** 2).sum()
    assert fit(lambda x: curve(*x, 0) - data, [(0, width)] * 2, 28, target=target).fun <= target


@pytest.mark.parametrize(
    ("model", "truth", "bounds"),
    [
        (lambda a, k: curve(a, k, 0), [2, 0.9], (0, 3000)),
        (lambda a, k: curve(a, -k, 0), [-2, -0.9], (-3000, -0.001)),
        (lambda a, k, middle: a * special.expit(k * (TIMES - middle)), [3, 2.5, 2], (0, 100)),
        (lambda a, power: a * (TIMES + 0.1) ** power, [1.5, 1.7], (0, 50)),
    ],
    ids=["decay", "negative", "logistic", "power law"],
)
def test_small_values_are_found_in_a_box_that_is_nearly_all_flat_or_steep(model, truth, bounds):
    result = fit(lambda x: model(*x) - model(*truth), [bounds] * len(truth), 100, target=1e-6)
    assert result.x == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_lucky_draw_of_two_residuals_does_not_hide_their_noise(seed):
    rng, times = np.random.default_rng(seed), np.array([0.5, 2])

    def residuals(x):
        return curve(2, x[0], 0, times) - curve(2, 1, 0, times) + rng.normal(0, 0.01, 2)

    result = minimize(residuals, [(0, 4)], 80, goal="least_squares", noisy=True, seed=seed)
    assert set(determinations(result).values()) == {"determined"}


def test_a_rough_simulator_that_fails_now_and_then_still_gets_its_errors():
    rng = np.random.default_rng(5)
    result = fit(lambda p: rng.normal(decay(p), 0.01) if rng.random() > 0.1 else math.nan)
    assert list(result.standard_errors.values()) == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=0.25)


@pytest.mark.parametrize("width", [100, 300])
def test_distant_results_do_not_spoil_the_errors(width):
    data = np.random.default_rng(1).normal(curve(2, 0.9, 0), 0.02)
    space = {"a": Real(0, width, start=1), "k": Real(0, width, start=1)}
    result = fit(lambda p: curve(**p, c=0) - data, space, 70)
    _, covariance = optimize.curve_fit(lambda _, a, k: curve(a, k, 0), TIMES, data, [2, 1])
    assert list(result.standard_errors.values()) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)


@pytest.mark.parametrize(
    ("factor", "state"),
    [(Integer(1, 6), "undetermined"), (Real(1, 4, step=0.25), "undetermined"), (Choice([1, 2]), "fixed")],
)
def test_a_parameter_that_trades_against_a_discrete_one_gets_no_interval(factor, state):
    result = fit(lambda p: decay(p | {"a": p["a"] * p["n"]}), SPACE | {"n": factor}, 70)
    assert determinations(result) == {"a": "undetermined", "k": "determined", "c": "determined", "n": state}


def test_errors_that_take_a_coarse_step_as_exact_say_so():
    result = fit(decay, SPACE | {"a": Integer(0, 9)}, 50)
    assert determinations(result) == {"a": "fixed", "k": "determined", "c": "determined"}
    assert result.fit.warnings[-1].startswith("the errors take a as exact")


def test_a_second_fit_that_is_as_good_is_named():
    result = fit(lambda p: decay(p | {"a": p["a"] ** 2}), SPACE | {"a": Real(-2, 3)}, 130)
    (warning,) = result.fit.warnings
    assert warning.startswith("another result fits as well with a far outside")


@pytest.mark.parametrize("width", [1e4, 1e5])
def test_residuals_that_blow_up_give_no_false_interval(width):
    optimizer = Optimizer([Real(-width, width, start=1)] * 2, 40, goal="least_squares", seed=2)
    while batch := optimizer.ask():
        with np.errstate(all="ignore"):
            optimizer.tell(batch[0].id, curve(*batch[0].x, 0.3) - DATA)
        assert not any(error < 1e-4 for error in optimizer.fit.standard_errors.values())


def test_a_fit_cut_short_gives_no_false_interval():
    result = fit(decay, budget=5)
    assert set(determinations(result).values()) == {"unmeasured"}
    assert "A larger budget" in result.fit.warnings[0]


def test_a_model_that_misses_a_trend_is_named():
    result = fit(lambda x: x[0] + x[1] * TIMES - DATA, [(-5, 5)] * 2, 30)
    assert "may miss a trend" in result.fit.warnings[0]
    assert result.standard_errors.shape == (2,)


def test_very_many_residuals_are_fitted_exactly_from_a_small_state():
    times = np.linspace(0, 4, 100_000)
    data = np.random.default_rng(2).normal(curve(2, 0.9, 0.3, times), 0.3)
    best, covariance = optimize.curve_fit(lambda t, *x: curve(*x, t), times, data, [2, 1, 0])
    result, errors = fit(lambda p: curve(**p, times=times) - data, budget=40), np.sqrt(covariance.diagonal())
    assert (np.abs(result.x - best) < 0.05 * errors).all()
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.06)


def test_integers_and_choices_are_fitted_with_the_reals():
    shapes = {"line": lambda t: 1 - t / 4, "bell": lambda t: np.exp(-t * t), "decay": lambda t: np.exp(-t)}
    space = SPACE | {"a": Integer(0, 9), "shape": Choice(list(shapes))}
    result = fit(lambda p: p["a"] * shapes[p["shape"]](p["k"] * TIMES) + p["c"] - DATA, space, 150)
    assert (result.params["a"], result.params["shape"]) == (2, "decay")
    assert result.fun < 1.1 * LEAST
    assert determinations(result)["a"] == determinations(result)["shape"] == "fixed"


@pytest.mark.parametrize("trouble", ["a third crash", "the centre fails", "a penalty"])
def test_failures_do_not_stop_the_fit(trouble):
    rng = np.random.default_rng(3)

    def function(p):
        fails = rng.random() < 1 / 3 if trouble == "a third crash" else p["a"] > 2.2
        return np.full(40, 1e10 if trouble == "a penalty" else math.nan) if fails else decay(p)

    assert fit(function, budget=80, target=1.001 * LEAST).stop_reason == "target"


def test_it_slides_along_a_region_that_fails():
    result = fit(lambda p: decay(p) if p["a"] < 1.9 else math.nan, budget=100)
    best, _ = optimize.curve_fit(lambda _, k, c: curve(1.9, k, c), TIMES, DATA, [1, 0])
    assert result.fun < 1.3 * ((curve(1.9, *best) - DATA) ** 2).sum()


def test_outputs_that_never_change_determine_nothing():
    assert set(determinations(fit(lambda p: DATA, budget=25)).values()) == {"undetermined"}


def test_it_restarts_out_of_a_poor_local_fit():
    def wave(x):
        return x[0] * np.sin(x[1] * TIMES) - 2 * np.sin(2 * TIMES)

    assert fit(wave, [(0.5, 4), (0.5, 14)], 30).fun > 1
    assert fit(wave, [(0.5, 4), (0.5, 14)], 300, target=1e-9).stop_reason == "target"


def test_under_noise_the_recommended_point_is_near_the_true_fit():
    rng = np.random.default_rng(4)
    result = fit(lambda p: rng.normal(decay(p), 0.02), budget=100, noisy=True)
    assert (decay(result.params) ** 2).sum() < 1.1 * LEAST
    assert abs(result.fun - (LEAST + 40 * 0.02**2)) < 4 * result.standard_error < LEAST


def test_many_workers_need_few_rounds():
    optimizer = Optimizer(SPACE, 48, goal="least_squares", seed=1)
    while batch := optimizer.ask(8):
        for candidate in reversed(batch):
            optimizer.tell(candidate.id, decay(candidate.params))
    assert optimizer.best.value < 1.001 * LEAST


def test_the_start_gets_its_search_even_if_other_workers_find_lower_sums_first():
    def two_basins(x):
        return [10 * (x[0] - 0.7) if x[0] > 0.5 else 1 + 0.1 * x[0] ** 2]

    optimizer = Optimizer([Real(-1, 1, start=0.95)], 12, goal="least_squares", seed=1)
    while batch := optimizer.ask(3):
        for candidate in reversed(batch):
            optimizer.tell(candidate.id, two_basins(candidate.x))
    assert optimizer.best.x == pytest.approx([0.7], abs=1e-3)


def test_a_discard_after_the_end_leaves_the_errors():
    optimizer = Optimizer(SPACE, 120, goal="least_squares", seed=1)
    while batch := optimizer.ask():
        optimizer.tell(batch[0].id, decay(batch[0].params))
    optimizer.discard([optimizer.best.id])
    assert optimizer.fit.parameters[0].standard_error == pytest.approx(COVARIANCE[0, 0] ** 0.5, rel=0.01)


def test_another_count_of_residuals_is_a_named_failure():
    counts = iter([3, 2, 3])
    with pytest.warns(UserWarning, match="the number of residuals is 2, but earlier results have 3"):
        assert fit(lambda p: np.ones(next(counts)), budget=3).failed == 1


@pytest.mark.parametrize(
    ("returned", "message"),
    [(2.0, "a list of residuals"), ([], "from 1 to"), ([1j], "imaginary"), (["1"], "real numbers")],
)
def test_what_is_no_list_of_residuals_is_refused(returned, message):
    with pytest.raises(InvalidInputError, match=message):
        fit(lambda p: returned)


def test_the_t_quantile_is_scipy_s():
    freedoms = [1, 2, 3, 4, 5, 10, 1000]
    assert [t_quantile(n) for n in freedoms] == pytest.approx(stats.t.ppf(0.975, freedoms), rel=1e-3)


@pytest.mark.slow
def test_intervals_from_printed_outputs_hold_the_truth_about_as_often_as_they_say():
    given, covers = coverage.shares(range(1000, 1040), 50)
    assert given.mean() > 0.97
    assert 0.88 <= covers.mean() <= 0.99
