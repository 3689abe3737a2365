"""A front's row of the figure: the trade-off, and the growth of its hypervolume."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import LogLocator, PercentFormatter

from oemde_cli.analysis.topics import Document
from oemde_core.objectives import BALANCED

_BLUE, _AMBER, _GREY = "#2563c9", "#b86a00", "#8792a2"
_MAX_SCATTERED = 3  # objectives; more get parallel coordinates


def draw(place: SubFigure, panel: Document) -> None:
    if not panel["size"]:
        place.text(0.5, 0.5, f"The front is empty: {panel['reason']}", ha="center", color=_GREY)
        return
    count = len(panel["objectives"])
    pairs = list(combinations(range(count), 2)) if count <= _MAX_SCATTERED else []
    *views, growth = place.subplots(1, len(pairs or [0]) + 1, width_ratios=[1] * 4 if count == 3 else [2, 1])
    for axes, pair in zip(views, pairs, strict=False):
        _scatter(axes, panel, *pair)
    if not pairs:
        _parallel(views[0], panel)
    views[0].set_title(f"Front, {panel['size']:,} of the results")
    views[0].legend(fontsize=8, **({} if pairs else {"loc": "lower right", "bbox_to_anchor": (1, 1)}))
    growth.plot(
        panel["growth"]["evaluations"], panel["growth"]["shares"], color=_BLUE, drawstyle="steps-post"
    )
    growth.set(title="Hypervolume, of the latest", xlabel="evaluations", xlim=(0, None), ylim=(0, 1.03))
    growth.yaxis.set_major_formatter(PercentFormatter(1))
    growth.grid(alpha=0.25)


def _label(objective: Document, separator: str = ", ") -> str:
    return f"{objective['name'][:30]}{separator}to {objective['goal']}"


def _balanced(panel: Document) -> int:
    return next(row for row, member in enumerate(panel["members"]) if BALANCED in member["marks"])


def _scatter(axes: Axes, panel: Document, first: int, second: int) -> None:
    x, y = np.array([member["values"] for member in panel["members"]])[:, [first, second]].T
    axes.plot(x, y, "o", color=_BLUE, markersize=4, label="front")
    row = _balanced(panel)
    axes.plot(x[row], y[row], "o", color=_AMBER, markersize=10, fillstyle="none", mew=2, label=BALANCED)
    for axis, scale, index in ((axes.xaxis, axes.set_xscale, first), (axes.yaxis, axes.set_yscale, second)):
        objective = panel["objectives"][index]
        axis.set_label_text(_label(objective))
        if objective["log"]:
            scale("log")
            axis.set_major_formatter("{x:g}")  # the default one writes mathtext
            axis.set_minor_formatter("")
            if objective["high"] < 1000 * objective["low"]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the front alone sets the ranges
    if panel["others"]:
        x, y = np.array(panel["others"])[:, [first, second]].T
        axes.plot(x, y, ".", color=_GREY, markersize=4, alpha=0.6, zorder=1, label="other feasible results")
    axes.grid(alpha=0.25)


def _parallel(axes: Axes, panel: Document) -> None:
    """Each objective's best is at the bottom."""
    columns = []
    for index, objective in enumerate(panel["objectives"]):
        ends = [objective["low"], objective["high"]]
        warp = np.log if objective["log"] else np.asarray
        heights = np.interp(
            warp([member["values"][index] for member in panel["members"]]), warp(ends), [0, 1]
        )
        is_reversed = objective["goal"] == "maximize"
        columns.append(1 - heights if is_reversed else heights)
        axes.plot([index, index], [0, 1], color=_GREY, linewidth=0.8)
        for height, value in zip((-0.05, 1.05), ends[::-1] if is_reversed else ends, strict=True):
            axes.text(index, height, f"{value:.4g}", ha="center", va="center", fontsize=8)
    lines = np.array(columns)
    axes.plot(lines, color=_BLUE, alpha=0.3, linewidth=0.8)
    axes.plot(lines[:, _balanced(panel)], color=_AMBER, linewidth=2.5, label=BALANCED)
    axes.set_xticks(range(len(lines)), [_label(each, "\n") for each in panel["objectives"]], fontsize=8)
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set_ylim(-0.1, 1.1)
