"""Any order of calls follows the model, with revisions, retries and discards among them."""

import itertools

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import precondition, rule, run_state_machine_as_test

from oemde_core import InvalidInputError
from tests.faults.model import ABANDONED, FAILED, NAME, PICKS, SIDES, Machine


class RevisingMachine(Machine):
    def finished(self, pick):
        keys = [key for key, point in self.points.items() if point.result is not None]
        return keys[-1 - pick % len(keys)]

    def has_results(self):
        return any(point.result is not None for point in self.points.values())

    @rule(side=SIDES, change=st.sampled_from(["bounds", "parameters", "goal"]))
    def revise(self, side, change):
        if change == "bounds":
            self.lowest = 0 if self.lowest else -5
        elif change == "parameters":
            self.pinned, self.terms = () if self.pinned else (7.0,), self.terms + 1
        else:
            self.sign = -self.sign
        revision = self.services[side].revise(NAME, self.problem())
        self.failures_in_a_row = 0
        assert len(revision.changes) == 1
        assert revision.counted == sum(p.result is not None and self.counts(p) for p in self.points.values())

    @precondition(has_results)
    @rule(side=SIDES, pick=PICKS, undo=st.booleans())
    def discard(self, side, pick, undo):
        key, mark = self.finished(pick), "" if undo else "discarded"
        revision = self.services[side].discard(NAME, [key], undo)
        assert revision.ids == ([] if self.points[key].mark == mark else [key])
        self.points[key].mark = mark

    @precondition(has_results)
    @rule(side=SIDES, pick=PICKS, failed=st.booleans())
    def retry(self, side, pick, failed):
        service, key = self.services[side], self.finished(pick)
        if not self.fits(self.points[key]):
            with pytest.raises(InvalidInputError, match="cannot be retried"):
                service.retry(NAME, [key], failed)
            return
        chosen = {
            k for k, p in self.points.items() if failed and self.counts(p) and p.result in (FAILED, ABANDONED)
        }
        chosen |= set() if self.points[key].mark == "retried" else {key}
        assert set(service.retry(NAME, [key], failed).ids) == chosen
        for key in chosen:
            self.points[key].mark = "retried"
            self.queued.add(self.points[key].x)
            self.failures_in_a_row = 0
        budget = service.status(NAME).max_evaluations
        assert self.budget <= budget <= self.budget + len(chosen)
        self.budget = budget


@pytest.mark.parametrize("algorithm", ["oemde", "oemde-plus"])
def test_any_order_of_calls_follows_the_model(algorithm, tmp_path):
    files = (tmp_path / f"{number}.db" for number in itertools.count())
    run_state_machine_as_test(
        lambda: RevisingMachine(next(files), algorithm),
        settings=settings(
            max_examples=20,
            stateful_step_count=40,
            derandomize=True,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
