"""An outcome is the triple that release 0.1.0 gave, and carries its vectors beside that."""

import pickle

import numpy as np

from oemde_core import Outcome


def test_an_outcome_unpacks_into_three_and_keeps_its_vectors():
    outcome = Outcome(5.0, {"m": 1.0}, residuals=np.array([1.0, 2.0]))
    value, metrics, failure = outcome
    assert (value, metrics, failure) == outcome == (5.0, {"m": 1.0}, None)
    for copy in (
        pickle.loads(pickle.dumps(outcome)),
        outcome._replace(metrics={}),
        Outcome(**outcome._asdict()),
    ):
        assert (copy.value, copy.residuals.tolist(), copy.columns) == (5.0, [1.0, 2.0], None)
    assert outcome._replace(residuals=None)._asdict() == {
        "value": 5.0,
        "metrics": {"m": 1.0},
        "failure": None,
    }
