"""A session's counts."""

from dataclasses import dataclass


@dataclass
class Tally:
    max_evaluations: int
    max_consecutive_failures: int
    issued: int = 0  # candidates handed out: finished or open
    evaluations: int = 0
    failed: int = 0
    added: int = 0
    failures_in_a_row: int = 0
    best: int | None = None  # the number of the best point
    last_gain: int = 0  # `evaluations`, when the best or the front last improved
    withdrawn: int = 0  # candidates taken back after a revision, and no longer among those issued
    excluded: int = 0  # results that do not count
    revisions: int = 0
    residuals: int = 0  # how many each result of a fit has; 0 until there is one
    front: int = 0  # how many results are on the front of several objectives

    @property
    def entered(self) -> int:
        """The number of the latest point."""
        return self.issued + self.added + self.withdrawn

    def start_afresh(self) -> None:
        """Forget the runs of failures and of results with no gain, which stop a session."""
        self.failures_in_a_row, self.last_gain = 0, self.evaluations
