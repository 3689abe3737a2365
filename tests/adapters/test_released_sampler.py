"""A sampler that release 0.1.0 pickled goes on."""

import pickle

import optuna

from oemde_client.adapters.optuna import OemdeSampler
from tests.fixtures import released
from tests.fixtures.problems import objective


def test_a_released_sampler_goes_on_improving_and_the_papers_algorithm_exactly():
    for algorithm, (name, sampler, trials) in pickle.loads(released.read("samplers.pickle")).items():
        study = optuna.create_study(study_name=name, sampler=sampler)
        study.add_trials(trials)
        before = study.best_value
        study.optimize(objective, 40)
        assert study.best_value < before
        if algorithm:
            whole = optuna.create_study(sampler=OemdeSampler(seed=1, algorithm=algorithm))
            whole.optimize(objective, len(study.trials))
            assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]
