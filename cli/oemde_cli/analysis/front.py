"""What a session with several objectives shows: its front, and how the front's hypervolume grew."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from oemde_cli.analysis import advice, limits
from oemde_cli.analysis.topics import Document, Topic
from oemde_client.tables import columns
from oemde_core import Evaluation, Outcome, StopReason, objectives, pareto
from oemde_core.arrays import Matrix, Vector
from oemde_core.front import Front
from oemde_core.problem import Problem
from oemde_core.status import Status

_MAX_MEMBERS = 200  # that are drawn, or kept of an earlier front
_MAX_STAGES = 64
_MAX_OTHERS = 500
_MAX_DESIGN = 40  # parameters, and as many metrics
_MARGIN = 0.1  # from the front's worst to the reference point, in spans of the front
_LOG_RATIO = 30  # of an objective's highest to its lower quartile, from which its axis is logarithmic
_RECENT = 1 / 5  # of the evaluations
_WORTHWHILE = 0.005  # of the hypervolume: a smaller recent gain is not worth more budget


class _Stage(NamedTuple):
    position: int
    time: float | None
    values: Matrix  # signed, of a sample of the front


class FrontTopic(Topic):
    name = "front"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._front = Front(problem.thresholds)
        self._members: dict[int, Evaluation] = {}  # by position; some have left the front
        self._stages: list[_Stage] = []
        self._stride = 1  # the fewest evaluations between two stages
        self._latest: tuple[int, float | None] = 0, None
        self._others: list[tuple[int, list[float]]] = []  # every `_sampling`th feasible result
        self._sampling, self._feasible = 1, 0
        self._growth: tuple[int, list[float]] = 0, []  # and the position that it was worked out at

    @staticmethod
    def applies(problem: Problem) -> bool:
        return bool(problem.objectives)

    @staticmethod
    def lines(status: Status) -> list[str]:
        if not status.front_size:
            return [f"front: empty, as {objectives.why_no_front(status.best)}"]
        return [f"front: {status.front_size:,} of the results, which `oemde front` lists"]

    def add(self, evaluation: Evaluation, position: int) -> None:
        front = self._front
        front.add(position, self.problem.score(Outcome(evaluation.value, evaluation.metrics)))
        self._latest = position, evaluation.finish_time
        if position in front:
            self._members[position] = evaluation
            if len(self._members) > 2 * len(front) + _MAX_MEMBERS:
                self._members = {number: self._members[number] for number in front.numbers()}
        if evaluation.feasible:
            self._sample(evaluation, position)
        if not self._stages or position - self._stages[-1].position >= self._stride:
            self._stages.append(self._stage())
            if len(self._stages) > _MAX_STAGES:
                self._stages, self._stride = self._stages[::2], 2 * self._stride

    def _sample(self, evaluation: Evaluation, position: int) -> None:
        if not self._feasible % self._sampling:
            self._others.append((position, [evaluation.metrics[name] for name in self.problem.objectives]))
            if len(self._others) > _MAX_OTHERS:
                self._others, self._sampling = self._others[::2], 2 * self._sampling
        self._feasible += 1

    def _values(self, positions: list[int]) -> Matrix:
        return objectives.values_of(self.problem.objectives, [self._members[each] for each in positions])

    def _stage(self) -> _Stage:
        return _Stage(*self._latest, self._values(self._front.sample(_MAX_MEMBERS)))

    def _shares(self) -> list[float]:
        """The hypervolume at each stage and then now, as a share of that now."""
        if self._growth[0] != self._latest[0]:
            fronts = [stage.values / 2 for stage in (*self._stages, self._stage())]  # halved against overflow
            best, span = fronts[-1].min(axis=0), np.ptp(fronts[-1], axis=0)
            span = np.where(span > 0, span, np.where(best != 0, np.abs(best), 1.0))
            reference = np.full(len(best), 1 + _MARGIN)
            with np.errstate(over="ignore"):
                volumes = [pareto.hypervolume((values - best) / span, reference) for values in fronts]
            grown = np.maximum.accumulate(volumes)  # a front never shrinks, though a sample of it may
            self._growth = self._latest[0], (grown / grown[-1]).round(5).tolist()
        return self._growth[1]

    def amend(self, summary: Document, status: Status) -> None:
        """The facts about the best point go by one objective, and say nothing of the front."""
        summary |= {
            "limits": [],
            "bounds": [],
            "rules": [],
            "gain": None,
            "recent": None,
            "surroundings": None,
        }
        if not (status.best and status.best.feasible) or status.stop_reason is StopReason.FAILURES:
            return
        action, opening = advice.more_budget(status)
        if not len(self._front):
            text = f"{opening}, or relax a threshold: {objectives.why_no_front(status.best)}."
            summary["advice"] = {"action": action, "text": text}
            return
        members = [self._members[position] for position in self._front.sample(_MAX_MEMBERS)]
        summary["front"] = limits.of_front(self.problem, members)
        total = status.evaluations + status.added
        span = max(round(total * _RECENT), 2 * self.problem.space.cube.dimension + 4)
        earlier = [
            s
            for stage, s in zip(self._stages, self._shares(), strict=False)
            if stage.position <= total - span
        ]
        gain = 1 - max(earlier, default=0)
        fact = f"the last {min(span, total):,} evaluations brought {gain:.1%} of the front's hypervolume"
        if status.stop_reason is StopReason.EXHAUSTED:
            action, text = "stop", "Choose from the front: every point is evaluated."
        elif gain < _WORTHWHILE and self.revised_at > max(total - span, 0):
            since = total - self.revised_at
            text = f"{opening}: only {since:,} of the evaluations were made since the problem was revised."
        elif gain < _WORTHWHILE:
            action, text = "stop", f"Choose from the front: {fact}."
        else:
            text = f"{opening}: {fact}."
        summary["advice"] = {"action": action, "text": text}

    def panel(self, status: Status) -> Document | None:
        several, positions = self.problem.objectives, self._front.numbers()
        if not positions:
            return {"size": 0, "reason": objectives.why_no_front(status.best)}
        values = self._values(positions)
        marks = objectives.notable(several, values)
        rows = sorted(
            {*pareto.spread_out(values, _MAX_MEMBERS).tolist(), *marks}, key=lambda r: tuple(values[r])
        )
        members = [self._member(self._members[positions[row]], marks.get(row, [])) for row in rows]
        shown = np.array([member["values"] for member in members])
        stages = [*((stage.position, stage.time) for stage in self._stages), self._latest]
        return {
            "size": len(positions),
            "objectives": [
                {"name": name, "goal": each.goal, **_axis(column)}
                for (name, each), column in zip(several.items(), shown.T, strict=True)
            ],
            "members": members,
            "others": [row for position, row in self._others if position not in self._front],
            "growth": {
                "evaluations": [position for position, _ in stages],
                "seconds": [max((time or 0) - status.create_time, 0) for _, time in stages],
                "shares": self._shares(),
            },
        }

    def _member(self, evaluation: Evaluation, marks: list[str]) -> Document:
        several = self.problem.objectives
        params = columns.named_values(evaluation, self.problem.space).items()
        metrics = (
            (name, f"{value:.6g}") for name, value in evaluation.metrics.items() if name not in several
        )
        return {
            "id": evaluation.id,
            "values": [evaluation.metrics[name] for name in several],
            "marks": marks,
            "params": [
                [name, v[:250] if isinstance(v, str) else v] for name, v in islice(params, _MAX_DESIGN)
            ],
            "more_params": max(len(params) - _MAX_DESIGN, 0),
            "metrics": list(islice(metrics, _MAX_DESIGN)),
        }


def _axis(values: Vector) -> Document:
    low, high = float(values.min()), float(values.max())
    is_log = low > 0 and high / _LOG_RATIO > np.sort(values)[len(values) // 4]
    return {"low": low, "high": high, "log": bool(is_log)}
