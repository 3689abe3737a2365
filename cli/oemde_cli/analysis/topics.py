"""What only some kinds of problem have to show, such as a fit's curves."""

from typing import Any, ClassVar

from oemde_cli.analysis.source import Source
from oemde_core import Evaluation
from oemde_core.problem import Problem
from oemde_core.status import Status

Document = dict[str, Any]


class Topic:
    """A digest makes one for each reading of a history. A subclass overrides what it needs."""

    #: The key of its panel: in the page's document, in `static/panels.js` and in `figure.PANELS`.
    name: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        #: How many results there were when the problem last changed.
        self.revised_at = 0

    @staticmethod
    def applies(problem: Problem) -> bool:
        raise NotImplementedError

    @staticmethod
    def lines(status: Status) -> list[str]:
        """Its lines of `oemde status`, which follow the best point. They need no history."""
        return []

    def add(self, evaluation: Evaluation, position: int) -> None:
        """Take the next result that has a value and counts. `position` counts all evaluations, from 1."""

    def refresh(self, source: Source, status: Status) -> None:
        """Read what else its panel needs. A live page calls this every second, so keep what is unchanged."""

    def amend(self, summary: Document, status: Status) -> None:
        """Change the finished summary: add a key, drop a fact that does not hold, or replace the advice."""

    def panel(self, status: Status) -> Document | None:
        """What the page and the figure draw, as data of bounded size that JSON can hold."""
        return None


def topics_of(problem: Problem) -> list[type[Topic]]:
    # Imported here, since each of them imports this module.
    from oemde_cli.analysis.fit import FitTopic
    from oemde_cli.analysis.front import FrontTopic

    topics: list[type[Topic]] = [FitTopic, FrontTopic]
    return [topic for topic in topics if topic.applies(problem)]
