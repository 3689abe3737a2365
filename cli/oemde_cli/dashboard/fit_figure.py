"""A fit's row of the figure: its curves with their residuals, and the parameters' errors."""

import textwrap

from matplotlib.axis import Axis
from matplotlib.figure import SubFigure
from matplotlib.ticker import NullFormatter

from oemde_cli.analysis.topics import Document

_MAX_CURVES = 3
_MAX_ROWS = 12
_BLUE, _GREY = "#2563c9", "#5d6879"


def draw(place: SubFigure, panel: Document) -> None:
    curves = panel["curves"][:_MAX_CURVES]
    grid = place.add_gridspec(2, len(curves) + 1, height_ratios=[2, 1])
    for column, curve in enumerate(curves):
        below = place.add_subplot(grid[1, column] if curve["has_sides"] else grid[:, column])
        below.axhline(0, color=_GREY, linewidth=0.8)
        below.plot(curve["x"], curve["residuals"], ".", color=_GREY, markersize=4)
        below.set(xlabel=curve["x_label"], ylabel="residual", xscale="log" if curve["log_x"] else "linear")
        if curve["log_x"]:
            _plain_labels(below.xaxis)
        if not curve["has_sides"]:
            below.set_title("Residuals of the best result")
            continue
        above = place.add_subplot(grid[0, column], sharex=below)
        above.plot(curve["x"], curve["measured"], "o", color=_GREY, markersize=3, label="measured")
        above.plot(
            curve["x"],
            curve["simulated"],
            "-" if curve["is_ordered"] else "+",
            color=_BLUE,
            label="simulated",
        )
        above.set(title="Best fit", ylabel=curve["y_label"], yscale="log" if curve["log_y"] else "linear")
        if curve["log_y"]:
            _plain_labels(above.yaxis)
        above.tick_params(labelbottom=False)
        above.legend(fontsize=8)
    words = place.add_subplot(grid[:, -1])
    words.set_axis_off()
    words.set_title("Parameters and standard errors", loc="left")
    text = "\n".join(_lines(panel, 200 // (len(curves) + 1) - 8))
    words.text(0, 1, text, va="top", fontsize=8, linespacing=1.4, clip_on=True, in_layout=False)


def _plain_labels(axis: Axis) -> None:
    """A log axis has mathtext by default, which the figure does not parse."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _lines(panel: Document, width: int) -> list[str]:
    rows = panel["parameters"]
    lines = [
        f"{name[:30]} = {value} ± {error}, 95% {interval}" if error else f"{name[:30]} = {value} ({interval})"
        for name, value, error, interval in rows[:_MAX_ROWS]
    ]
    notes = [
        rows[_MAX_ROWS:] and f"and {len(rows) - _MAX_ROWS} more parameters",
        panel["curves"][_MAX_CURVES:] and f"Only {_MAX_CURVES} of {len(panel['curves'])} curves are drawn",
        *(f"Warning: {warning}" for warning in panel["warnings"]),
        panel["headline"],
        panel["correlated"] and f"Strongly correlated: {panel['correlated']}",
    ]
    return [*lines, "", *(textwrap.fill(f"{note}.", width) for note in notes if note)]
