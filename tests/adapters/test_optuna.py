import math
import pickle
import threading

import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler
from optuna.trial import TrialState, create_trial

from oemde_client.adapters.optuna import OemdeSampler
from oemde_core import InvalidInputError

optuna.logging.set_verbosity(optuna.logging.ERROR)


def run(objective, trials, sampler=None, direction="minimize", **keywords):
    study = optuna.create_study(sampler=sampler or OemdeSampler(seed=1), direction=direction)
    study.optimize(objective, trials, **keywords)
    return study


def bowl(trial, low=-5, high=5):
    return sum((trial.suggest_float(name, low, high) - 1) ** 2 for name in "xy")


def mixed(trial):
    return (
        (trial.suggest_float("x", -5, 5) - 1) ** 2
        + (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2
        + (trial.suggest_float("share", 0.1, 0.7, step=0.1) - 0.7) ** 2
        + (trial.suggest_int("layers", -3, 30, step=3) / 3 - 4) ** 2
        + (math.log2(trial.suggest_int("width", 1, 1024, log=True)) - 5) ** 2
        + (trial.suggest_categorical("kind", ["a", None, 2.5]) is not None)
        + trial.suggest_int("pinned", 0, 0)
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_random_sampling_with_every_kind_of_distribution(seed):
    study = run(mixed, 150, OemdeSampler(seed=seed))
    assert study.best_value < run(mixed, 150, RandomSampler(seed)).best_value / 2
    for trial in study.trials:
        create_trial(params=trial.params, distributions=trial.distributions, value=0)  # checks each value
        assert type(trial.params["layers"]) is type(trial.params["width"]) is int


def test_a_study_that_maximizes_finds_the_maximum():
    assert run(lambda trial: -bowl(trial), 50, direction="maximize").best_value > -1e-3


def test_failed_and_pruned_trials_do_not_attract_or_end_the_search():
    def objective(trial):
        value = bowl(trial)
        if trial.params["y"] < -1:
            trial.report(-100, step=0)
            raise optuna.TrialPruned
        if trial.number < 55 or trial.params["x"] < -1:
            raise RuntimeError
        return value

    study = run(objective, 160, catch=RuntimeError)
    assert study.best_value < 1e-3
    assert {trial.state for trial in study.trials} == {
        TrialState.COMPLETE,
        TrialState.FAIL,
        TrialState.PRUNED,
    }


def needle(trial):
    """Flat but for a hollow that only a warm start can find."""
    return min(sum((trial.suggest_float(name, -100, 100) - 70) ** 2 for name in "wxyz"), 900)


@pytest.mark.parametrize("way", ["enqueued", "added", "resumed"])
def test_known_trials_are_a_warm_start(way):
    storage, near = optuna.storages.InMemoryStorage(), dict.fromkeys("wxyz", 75.0)
    study = optuna.create_study(storage=storage, sampler=OemdeSampler(seed=1))
    study.optimize(needle, 3)
    if way == "added":
        distributions = dict.fromkeys(near, FloatDistribution(-100, 100))
        study.add_trial(create_trial(params=near, distributions=distributions, value=100))
    else:
        study.enqueue_trial({"x": -50})
        study.enqueue_trial(near)
        study.optimize(needle, 2)
        assert (study.trials[3].params["x"], study.trials[4].params) == (-50, near)
    if way == "resumed":
        study = optuna.load_study(study_name=study.study_name, storage=storage, sampler=OemdeSampler(seed=1))
    study.optimize(needle, 80)
    assert study.best_value < 50


def test_threads_share_one_search():
    assert run(bowl, 120, n_jobs=3).best_value < 1e-3


@pytest.mark.parametrize("algorithm", ["oemde-plus", "oemde"])
def test_trials_that_run_together_get_different_points(algorithm):
    together = threading.Barrier(8)

    def objective(trial):
        value = bowl(trial)
        together.wait(120)
        return value

    study = run(objective, 48, OemdeSampler(algorithm=algorithm, seed=1), n_jobs=8)
    assert len({tuple(t.params.values()) for t in study.trials if t.state == TrialState.COMPLETE}) == 48


def test_a_conditional_parameter_is_optimised_too():
    def objective(trial):
        if trial.suggest_categorical("model", ["line", "bowl"]) == "line":
            return 20 + trial.suggest_float("slope", 0, 1)
        return bowl(trial)

    assert run(objective, 120).best_value < 1e-3


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        x = trial.suggest_float("x", 0, 5)
        return (x - 3) ** 2 + (trial.suggest_float("y", -1, x) - 2) ** 2

    study = run(objective, 80)
    assert study.best_value < 1e-3
    assert all(trial.params["y"] <= trial.params["x"] for trial in study.trials)


def test_the_search_follows_a_range_that_moves():
    study = run(lambda trial: bowl(trial, -9, -5), 20)
    study.optimize(lambda trial: bowl(trial, 0, 3), 60)
    assert study.best_value < 1e-3
    assert all(0 <= trial.params["x"] <= 3 for trial in study.trials[20:])


@pytest.mark.parametrize("way", ["set_constraint", "constraints_func"])
def test_constraints_move_the_optimum(way):
    def excess(trial):
        return [trial.params["x"] + trial.params["y"] - 1]

    def objective(trial):
        value = bowl(trial)
        if way == "set_constraint":
            trial.set_constraint("sum", *excess(trial))
        return value

    sampler = OemdeSampler(seed=1, constraints_func=excess if way == "constraints_func" else None)
    assert run(objective, 80, sampler).best_value == pytest.approx(0.5, abs=0.01)


def test_a_small_space_is_covered_before_any_repeat_and_the_study_goes_on():
    values = [trial.value for trial in run(lambda trial: trial.suggest_int("n", 1, 8), 12).trials]
    assert sorted(values[:8]) == list(range(1, 9))
    assert len(values) == 12


def test_a_pickled_study_goes_on_as_the_original_does():
    study = run(mixed, 15)
    copy = pickle.loads(pickle.dumps(study))
    for each in (study, copy):
        each.optimize(mixed, 15)
    assert [trial.params for trial in copy.trials] == [trial.params for trial in study.trials]


def test_one_sampler_serves_one_study_after_another():
    sampler = OemdeSampler(seed=1)
    run(bowl, 20, sampler)
    assert run(lambda trial: -bowl(trial), 50, sampler, "maximize").best_value > -1e-3


def test_several_objectives_give_trials_along_their_trade_off():
    def both(trial):
        x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
        return x**2 + y**2, -((x - 2) ** 2) - y**2

    study = optuna.create_study(sampler=OemdeSampler(seed=1), directions=["minimize", "maximize"])
    study.optimize(both, 40)
    along = [trial.params["x"] for trial in study.best_trials if abs(trial.params["y"]) < 0.2]
    assert len(along) > 15
    assert (min(along), max(along)) == pytest.approx((0, 2), abs=0.2)


def test_too_many_objectives_and_bad_settings_are_refused():
    study = optuna.create_study(sampler=OemdeSampler(), directions=["minimize"] * 11)
    with pytest.raises(InvalidInputError, match="2 to 10 objectives, got 11"):
        study.optimize(lambda trial: [bowl(trial)] * 11, 1)
    with pytest.raises(InvalidInputError, match="did you mean 'population'"):
        OemdeSampler(populaton=5)


HUGE = [
    IntDistribution(0, 2**63 - 1),
    IntDistribution(-(2**63), 2**63 - 1),
    IntDistribution(0, 2**64 - 1),
    IntDistribution(0, 2**128),
    IntDistribution(1, 2**63 - 1, log=True),
    IntDistribution(0, 2**62, step=4),
    IntDistribution(2**60, 2**60 + 2**40),
    IntDistribution(10**14, 10**16, log=True),
    FloatDistribution(0, 1e20, step=1),
]


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize("huge", HUGE, ids=str)
def test_a_huge_range_is_searched_to_its_ends_and_recorded_as_it_was_evaluated(huge, direction):
    seen = []

    def objective(trial):
        suggest = trial.suggest_int if isinstance(huge, IntDistribution) else trial.suggest_float
        seen.append(suggest("s", huge.low, huge.high, step=huge.step, log=huge.log))
        return (seen[-1] - huge.low) / (huge.high - huge.low)

    study = run(objective, 30, direction=direction)
    assert [trial.params["s"] for trial in study.trials] == seen
    assert all(huge.low <= s <= huge.high and (s - huge.low) % huge.step == 0 for s in seen)
    assert study.best_value == pytest.approx(1 if direction == "maximize" else 0, abs=1e-3)


def finned(trial):
    if trial.suggest_categorical("fin", [None, "plate"]) is None:
        return 1.0
    return 0.9 + 5 * sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "hw")


@pytest.mark.parametrize("algorithm", ["oemde-plus", "oemde"])
def test_trials_that_differ_only_in_what_they_do_not_ask_for_run_once(algorithm):
    study = run(finned, 60, OemdeSampler(seed=1, algorithm=algorithm))
    later = [trial.params["fin"] for trial in study.trials[5:]]  # the first are drawn at random
    assert later.count(None) <= 1
    assert study.best_value < 1


def test_an_objective_that_gains_a_parameter_is_not_answered_from_its_earlier_trials():
    study = run(lambda trial: 30 + trial.suggest_int("n", 0, 2), 6)  # too poor to draw the search
    study.optimize(lambda trial: (trial.suggest_int("n", 0, 2) - 2) ** 2 + bowl(trial), 80)
    assert min(trial.value for trial in study.trials[6:]) < 0.05


def test_parameter_constraints_are_refused_with_what_to_do():
    with pytest.raises(InvalidInputError, match="TrialPruned"):
        OemdeSampler(parameter_constraints=["x0 < 1"])
