"""The changes in a study's outputs and formats that its session takes with no `--revise`."""

import logging
from contextlib import suppress
from dataclasses import replace

from oemde_client.session import Session
from oemde_core import OemdeError, Real, definitions
from oemde_core.formulas.sheet import FORMULA_MARK, section_of
from oemde_core.problem import Problem
from oemde_core.space import Space
from oemde_core.status import Status

_log = logging.getLogger("oemde.client")


def overlook_new_labels(status: Status, problem: Problem) -> Problem:
    """`problem` with the session's definitions, if neither has a formula and a number is read anew.

    A simulator's wording changes between versions, so this is a warning, as a changed template is.
    """
    was, now = status.problem.definitions, problem.definitions
    if not status.best or any(text.startswith(FORMULA_MARK) for text in (*was.values(), *now.values())):
        return problem
    ranking = [place for place in {**was, **now} if section_of(place) != "metrics"]
    changed = [place for place in ranking if was.get(place) != now.get(place)]
    if not changed or not all(place in was and place in now for place in changed):
        return problem
    _log.warning(
        "changed since the session's first results: %s. Earlier results still count; "
        "if they no longer hold, give the study another name",
        ", ".join(changed),
    )
    return replace(problem, definitions=was)


def take_harmless_changes(session: Session, problem: Problem) -> None:
    """Revise the session if that can change no result's rank."""
    status = session.status()
    was, now = status.problem.sheet, problem.sheet
    rounded = _with_formats_of(problem, status.problem)
    if any(rounded.differences(replace(problem, definitions={}))) or not now:
        return
    if was and status.best and not definitions.rank_alike(was, now):
        return
    _revise(session, status, replace(rounded, definitions=problem.definitions if was else {}))


def drop_removed_formats(session: Session, status: Status, problem: Problem) -> None:
    """A caller with no formats may join any session. A study that has dropped one must not keep its grid."""
    rounded = _with_formats_of(problem, status.problem)
    if rounded.space.parameters != status.problem.space.parameters:
        with suppress(OemdeError):  # this token may only work
            _revise(session, status, rounded)


def _with_formats_of(study: Problem, stored: Problem) -> Problem:
    """Only where the session knows of formats. Its results stay, since they are what the simulator saw."""
    if not study.definitions or not stored.space.names:  # the templates were not read
        return stored
    asked = dict(zip(study.space.names, study.space.parameters, strict=True))
    parameters = dict(zip(stored.space.names, stored.space.parameters, strict=True))
    for name, was in parameters.items():
        now = asked.get(name)
        if not (isinstance(was, Real) and isinstance(now, Real) and was.is_rounded):
            continue
        if replace(was, decimals=None, digits=None) == replace(now, decimals=None, digits=None):
            parameters[name] = now
    return replace(stored, space=Space(parameters))


def _revise(session: Session, status: Status, problem: Problem) -> None:
    revision = session.revise(problem)
    if status.best:
        _log.warning("the session takes these changes: %s", "; ".join(revision.changes))


def record_definitions(session: Session, status: Status, problem: Problem) -> None:
    """Give them to a session that has none, so that a later change is noticed."""
    if status.problem.definitions or not problem.definitions:
        return
    if status.best and any(text.startswith(FORMULA_MARK) for text in problem.definitions.values()):
        _log.warning(
            "the session has no record of how its earlier results were worked out. They are taken to follow "
            "this file's formulas; if they do not, give the study another name"
        )
    with suppress(OemdeError):  # the server is older, or this token may only work
        session.revise(replace(status.problem, definitions=problem.definitions))
