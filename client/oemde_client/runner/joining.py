"""The changes in a study file's outputs that its session takes with no `--revise`."""

import logging
from contextlib import suppress
from dataclasses import replace

from oemde_client.session import Session
from oemde_core import OemdeError, definitions
from oemde_core.formulas.sheet import FORMULA_MARK
from oemde_core.problem import Problem
from oemde_core.status import Status

_log = logging.getLogger("oemde.client")


def take_harmless_changes(session: Session, problem: Problem) -> bool:
    """Revise the session if that can change no result's rank. Returns whether it did."""
    status = session.status()
    was, now = status.problem.sheet, problem.sheet
    if not (was and now) or any(status.problem.differences(replace(problem, definitions={}))):
        return False
    if status.best and not definitions.rank_alike(was, now):
        return False
    revision = session.revise(replace(status.problem, definitions=problem.definitions))
    if status.best:
        _log.warning("the session takes these changes: %s", "; ".join(revision.changes))
    return True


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
