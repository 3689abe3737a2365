"""examples/diode, through ngspice."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fitting.problems import Problem
from oemde_client.runner import Study
from oemde_client.runner.folders import Workspace
from oemde_core.arrays import Vector

_STUDY = Path(__file__).parents[2] / "examples/diode/diode.toml"


def problem() -> Problem:
    """In the logarithms of the study's parameters. Its curve is the study's residuals, so its data are 0."""
    study = Study(_STUDY)
    simulation, space = study._simulation(), study._problem.space

    def simulate(logarithms: Vector) -> Vector:
        with TemporaryDirectory() as folder:
            finished = simulation.evaluate(space.params(np.exp(logarithms)), Workspace(Path(folder), "1", 0))
        assert finished
        assert finished.outcome.residuals is not None, finished.outcome.failure
        return finished.outcome.residuals

    return Problem(simulate, 0, [*map(math.log, space.cube.lower)], [*map(math.log, space.cube.upper)])
