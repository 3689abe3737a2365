"""The dashboard's main pictures as one matplotlib figure."""

import io
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from oemde_cli.analysis.topics import Document
from oemde_cli.dashboard import fit_figure, front_figure
from oemde_cli.dashboard.document import value_text

_MAX_BARS = 14
_BLUE, _AMBER, _GREY = "#2563c9", "#b86a00", "#8792a2"
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with $ in it is a name
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
#: By a topic's name, what draws its panel, in a row of its own at the top.
PANELS: dict[str, Callable[[SubFigure, Document], None]] = {
    "fit": fit_figure.draw,
    "front": front_figure.draw,
}


def render(session: Document, form: str) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        panels = {name: panel for name, panel in session["panels"].items() if name in PANELS}
        figure = Figure(figsize=(12, 4 * (2 + len(panels))), layout="constrained")
        figure.suptitle(_title(session), fontsize=12)
        grid = figure.add_gridspec(2 + len(panels), 1)
        *others, top, bottom = (figure.add_subfigure(grid[row]) for row in range(grid.nrows))
        for place, (name, panel) in zip(others, panels.items(), strict=True):
            PANELS[name](place, panel)
        by_count, by_time = top.subplots(1, 2, sharey=True)
        leading = _short(next(iter(session["objectives"]), "value"))
        by_count.set(
            title="Best so far, by evaluations",
            xlabel="evaluations",
            ylabel="sum of squares"
            if session["goal"] == "least_squares"
            else f"{leading}, to {session['goal']}",
        )
        by_time.set_title("Best so far, by time")
        if curve := session["curve"]:
            unit, size = next((u for u in _UNITS if curve["seconds"][-1] >= 3 * u[1]), ("seconds", 1))
            _curve(by_count, curve["evaluations"], curve)
            _curve(by_time, [seconds / size for seconds in curve["seconds"]], curve)
            by_count.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
            by_time.set_xlabel(f"{unit} since the session was created")
            by_time.legend(fontsize=8, loc="lower right" if session["goal"] == "maximize" else "upper right")
        else:
            for axes in (by_count, by_time):
                axes.text(0.5, 0.5, "No value yet", ha="center", transform=axes.transAxes, color=_GREY)
        has_influence = any(row["share"] for row in session["parameters"]["rows"])
        *influence, places, moves = bottom.subplots(1, 3 if has_influence else 2)
        _parameters(influence[0] if influence else None, places, session["parameters"])
        if session["objectives"]:
            places.set_title(f"Best point by {leading} alone")
        _moves(moves, session["moves"])
        bottom.supxlabel(textwrap.fill(session["parameters"]["note"], 200), fontsize=8)
        file = io.BytesIO()
        figure.savefig(file, format=form, dpi=110)
    return file.getvalue()


def _title(session: Document) -> str:
    best, found = session["best"], "no value yet"
    if session["recommended"]:
        found = f"recommended {session['recommended']}"
    elif best and session["objectives"]:
        found = f"front of {session['front_size']:,}"
    elif best:
        found = f"best {best['value']:.6g}{'' if best['feasible'] else ' (infeasible)'}"
    counts = f"{session['evaluations']:,} of {session['max_evaluations']:,} evaluations"
    return f"{_short(session['name'], 60)}: {found}; {counts}, {session['failed']:,} failed"


def _curve(axes: Axes, x: list[float], curve: Document) -> None:
    dots, line = {"linestyle": "", "marker": ".", "markersize": 4, "alpha": 0.5}, {"drawstyle": "steps-post"}
    series: list[tuple[str, str, str, Document]] = [
        ("feasible", "results", _GREY, dots),
        ("infeasible", "infeasible results", _AMBER, dots),
        ("best_infeasible", "best, while infeasible", _AMBER, {**line, "linestyle": "--"}),
        ("best", "best", _BLUE, {**line, "linewidth": 2}),
    ]
    axes.set_ylim(curve["range"])
    for key, label, colour, style in series:
        if not np.isnan(values := np.array(curve[key], dtype=float)).all():
            axes.plot(x, values, label=label, color=colour, **style)
    if curve["log"]:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")  # the default one writes mathtext
        axes.yaxis.set_minor_formatter("")
        if curve["range"][1] < 1000 * curve["range"][0]:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set_xlim(left=0)
    axes.grid(alpha=0.25)


def _parameters(influence: Axes | None, places: Axes, parameters: Document) -> None:
    rows = sorted(parameters["rows"], key=lambda row: (-row["share"], not row["bound"]))[:_MAX_BARS]
    some = f" ({len(rows)} of {parameters['count']:,})" if len(rows) < parameters["count"] else ""
    if influence:
        _bars(influence, "Influence", [_short(row["name"]) for row in rows], [row["share"] for row in rows])
    labels = []
    for index, row in enumerate(rows):
        value = _short(value_text(row["value"]), 16)
        labels.append(_short(row["name"], 16) + ("" if row["value"] is None else f" = {value}"))
        if row["place"] is not None:
            places.plot([0, 1], [index, index], color=_GREY, alpha=0.4)
            places.plot(row["place"], index, "o", color=_AMBER if row["bound"] else _BLUE)
    places.set(
        title=f"Best point{some}, {parameters['on_bound']:,} on a bound",
        xlim=(-0.05, 1.05),
        ylim=(max(len(rows), 5) - 0.5, -0.5),
    )
    places.set_xticks([0, 1], ["min", "max"])
    places.set_yticks(range(len(rows)), labels)


def _moves(axes: Axes, moves: list[Document]) -> None:
    labels = [f"{move['name']} ({move['bests']:,} of {move['evaluations']:,})" for move in moves]
    _bars(axes, "Gain by move", labels, [move["gain"] for move in moves])
    axes.set_xlabel("in brackets: new bests, of tries")


def _bars(axes: Axes, title: str, labels: list[str], shares: list[float]) -> None:
    axes.barh(range(len(shares)), shares, height=0.6, color=_BLUE)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(title=title, xlim=(0, max([0.1, *shares]) * 1.05), ylim=(max(len(labels), 5) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _short(text: str, length: int = 24) -> str:
    """A choice may hold control characters, which XML cannot."""
    text = "".join(letter if letter.isprintable() else "\ufffd" for letter in text[: length + 1])
    return text if len(text) <= length else text[: length - 1] + "…"
