"""A least-squares session's standard errors, and the curves of its best result."""

import math

import numpy as np

from oemde_cli.analysis import advice
from oemde_cli.analysis.source import Source
from oemde_cli.analysis.topics import Document, Topic
from oemde_core import Determination, Fit, FittedParameter, StopReason, curves
from oemde_core.arrays import Vector
from oemde_core.fits import PROVISIONAL
from oemde_core.problem import Problem
from oemde_core.status import Status

_STRONG = 0.9  # a correlation that is worth naming
_SLIGHT_GAIN = 0.5  # of the residuals' variance
_MAX_PAIRS = 6
_LOG_SPAN = 300  # a curve that spans a greater ratio is drawn in logarithms
_MAX_TURNS = 4  # a sweep that turns back more often is drawn as dots
_WORDS = {
    Determination.UNDETERMINED: "not determined by the data",
    Determination.ON_BOUND: "on a bound",
    Determination.FIXED: "taken as exact",
    Determination.UNMEASURED: "its error is not measured",
}


class FitTopic(Topic):
    name = "fit"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._best_id = ""
        self._curves: list[Document] = []

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.is_fit

    @staticmethod
    def lines(status: Status) -> list[str]:
        if not (fit := status.fit):
            return []
        lines = [f"fit: {_headline(fit)}"]
        for each in _shown(fit):
            error = _WORDS.get(each.determination) or f"± {each.standard_error:.2g}, 95% {_interval(each)}"
            lines.append(
                f"  {each.name} = {_value(each, each.value)} {error if error[0] == '±' else f'({error})'}"
            )
        if pairs := _strong_pairs(fit):
            lines.append(f"  strongly correlated: {pairs}")
        return lines + [f"  warning: {warning}" for warning in fit.warnings]

    def refresh(self, source: Source, status: Status) -> None:
        if not status.best:
            self._best_id, self._curves = "", []
        elif status.best.id != self._best_id:
            best = source.evaluation(status.name, status.best.id)
            self._best_id = best.id
            self._curves = [_drawn(curve) for curve in curves.of_result(best.residuals, best.columns)]

    def amend(self, summary: Document, status: Status) -> None:
        fit = status.fit
        if not fit or status.stop_reason is StopReason.TARGET:
            return
        loose = {each.name for each in fit.parameters if each.determination is Determination.UNDETERMINED}
        summary["bounds"] = [row for row in summary["bounds"] if row["name"] not in loose]
        states = {each.determination for each in fit.parameters}
        summary["advice"] = advice.advice(status, summary | _as_settled(fit, summary))
        if summary["advice"]["action"] != "stop":
            return
        if (
            Determination.UNMEASURED in states
            and fit.degrees_of_freedom
            and status.stop_reason is not StopReason.EXHAUSTED
        ):
            action, opening = advice.more_budget(status)
            summary["advice"] = {"action": action, "text": f"{opening}: some errors are not measured yet."}
        elif loose:
            text = (
                "Pin a parameter that the data do not determine, or add data: more runs will not settle it."
            )
            summary["advice"] = {"action": "pin_parameter", "text": text}

    def panel(self, status: Status) -> Document | None:
        fit = status.fit
        if not (fit or self._curves):
            return None
        rows = [
            [
                each.name,
                _value(each, each.value),
                "" if each.standard_error is None else f"{each.standard_error:.2g}",
                _WORDS.get(each.determination) or _interval(each),
            ]
            for each in (_shown(fit) if fit else ())
        ]
        return {
            "headline": _headline(fit) if fit else "",
            "parameters": rows,
            "correlated": _strong_pairs(fit) if fit else "",
            "warnings": fit.warnings if fit else [],
            "curves": self._curves,
        }


def _as_settled(fit: Fit, summary: Document) -> Document:
    """Facts in place of the summary's, if the latest gain is well within the errors."""
    recent = summary["recent"]
    if PROVISIONAL in fit.warnings or any(
        p.determination is Determination.UNMEASURED for p in fit.parameters
    ):
        return {}
    if not (recent and fit.residual_deviation) or recent["gain"] is None:
        return {}
    if recent["gain"] > _SLIGHT_GAIN * fit.residual_deviation**2:
        return {}
    settled_for = max(recent["settled_for"], recent["evaluations"])
    surroundings = "failing" if summary["surroundings"] == "failing" else "explored"
    return {"recent": recent | {"improving": False, "settled_for": settled_for}, "surroundings": surroundings}


def _shown(fit: Fit) -> list[FittedParameter]:
    """All but those that are taken as exact, whose values stand with the best point."""
    return [each for each in fit.parameters if each.determination is not Determination.FIXED]


def _headline(fit: Fit) -> str:
    counts = f"{fit.residual_count:,} residual{'' if fit.residual_count == 1 else 's'}"
    if fit.residual_deviation is None:
        return f"{counts}, with no degree of freedom"
    return f"{counts}, with a standard deviation of {fit.residual_deviation:.3g}"


def _value(parameter: FittedParameter, number: float) -> str:
    """To the second digit of the error."""
    error, size = parameter.standard_error, abs(number)
    digits = math.floor(math.log10(size)) - math.floor(math.log10(error)) + 2 if error and size else 6
    return f"{number:.{min(max(digits, 2), 15)}g}"


def _interval(parameter: FittedParameter) -> str:
    assert parameter.low is not None
    assert parameter.high is not None
    return f"from {_value(parameter, parameter.low)} to {_value(parameter, parameter.high)}"


def _strong_pairs(fit: Fit) -> str:
    sizes = np.triu(np.abs(np.nan_to_num(fit.correlations)), 1)
    pairs = sorted(np.argwhere(sizes >= _STRONG).tolist(), key=lambda pair: -sizes[tuple(pair)])
    names = [each.name for each in fit.parameters]
    named = [f"{names[i]} and {names[j]} ({fit.correlations[i, j]:.3f})" for i, j in pairs[:_MAX_PAIRS]]
    return ", ".join(named + ([f"{len(pairs) - _MAX_PAIRS:,} more pairs"] if pairs[_MAX_PAIRS:] else []))


def _drawn(curve: curves.Curve) -> Document:
    has_sides = curve.measured is not None and curve.simulated is not None
    document = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in curve._asdict().items()}
    return document | {
        "has_sides": has_sides,
        "is_ordered": bool(np.count_nonzero(np.diff(np.sign(np.diff(curve.x)))) <= _MAX_TURNS),
        "log_x": _spans_decades(curve.x) and bool(np.median(curve.x) < curve.x.max() / 10),
        "log_y": has_sides and _spans_decades(np.array([curve.measured, curve.simulated])),
    }


def _spans_decades(values: Vector) -> bool:
    return bool(values.min() > 0 and values.max() / _LOG_SPAN > values.min())
