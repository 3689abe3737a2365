"""Turns a study file into a problem."""

from oemde_client.runner.schema import StudyFile
from oemde_core import InvalidInputError, checks, study_keys
from oemde_core.problem import Problem


def problem(file: StudyFile) -> Problem:
    for name in file.metrics:
        if checks.label("a metric's name", name) in file.constraints:
            raise InvalidInputError(f"metrics.{name} is a constraint too, and those are recorded already")
    if file.objectives and "objective" in file.model_fields_set:
        raise InvalidInputError("give [objective] or several [objectives.NAME], not both")
    if len(file.objectives) == 1:
        raise InvalidInputError("objectives: add a second [objectives.NAME], or write the one as [objective]")
    for name in file.objectives:
        if name in file.metrics:
            raise InvalidInputError(f"metrics.{name} is an objective too, and those are recorded already")
        if "`" in name:
            raise InvalidInputError(f"objectives.{name}: a name cannot have a backquote")
    if file.simulation and file.objective.goal == "least_squares" and not file.objective.residuals:
        raise InvalidInputError('objective: a fit needs residuals, as in residuals = "sim.y - lab.y"')
    return study_keys.problem_of(file.model_dump(exclude_unset=True))
