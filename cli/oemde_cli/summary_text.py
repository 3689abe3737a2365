"""The summary of a session, in the lines that follow its status."""

from collections import Counter

from oemde_cli.analysis import causes
from oemde_cli.analysis.topics import Document

_MAX_BOUNDS = 20
_MAX_CAUSES = 5
_MAX_REASON = 200  # characters


def lines(summary: Document) -> list[str]:
    found = []
    if summary["limits"]:
        found += ["limits:", *map(_limit, summary["limits"])]
    if summary["bounds"]:
        found += ["on a bound:", *_some([_bound(row) for row in summary["bounds"]], _MAX_BOUNDS)]
    if summary["rules"]:
        found += ["on a rule:", *_some([f"  {_printable(rule)}" for rule in summary["rules"]], _MAX_BOUNDS)]
    if front := summary.get("front"):
        found += _along_front(front)
    if summary["gain"] and summary["gain"]["amount"] is not None:
        found.append(_gain(summary["gain"]))
    if summary["failures"]:
        found += ["failures:", *_some(_failures(summary["failures"]), _MAX_CAUSES)]
    if summary["folder"]:
        found.append(f"folder: {_printable(summary['folder'])}")
    return [*found, f"advice: {_printable(summary['advice']['text'])}"]


def _limit(row: Document) -> str:
    sign, relaxing = ("<=", "raising") if row["side"] == "max" else (">=", "lowering")
    stated = f"  {row['name']} {'=' if row['equality'] else sign} {row['limit']:.12g}"
    margin = "more than a float holds" if row["margin"] is None else f"{abs(row['margin']):.3g}"
    if row["standard_error"]:
        margin += f" ± {row['standard_error']:.2g}"
    if not row["met"]:
        return f"{stated}: broken by {margin}"
    line = f"{stated}: {'active' if row['active'] else 'not active'}, margin {margin}"
    if gain := row["gain_per_unit"]:
        line += f"; {relaxing} it would gain about {gain:.2g} per unit"
    return line


def _bound(row: Document) -> str:
    idle = ", but the bound does not hold the design" if row["idle"] else ""
    return f"  {row['name']} is at its {row['side']}, {row['bound']:.12g}{idle}"


def _along_front(front: Document) -> list[str]:
    found = ["limits:"] if front["limits"] else []
    for row in front["limits"]:
        state = f"active in {row['share']:.0%} of the front" if row["share"] else "not active on the front"
        margin = "" if row["least_margin"] is None else f", least margin {row['least_margin']:.3g}"
        found.append(f"  {row['name']}: {state}{margin}")
    found += ["on a bound:"] if front["bounds"] else []
    return found + [
        f"  {row['name']} is at its {row['side']} in {row['share']:.0%} of the front"
        for row in front["bounds"]
    ]


def _gain(gain: Document) -> str:
    fraction = gain["fraction"]
    percent = f" ({100 * fraction:.3g}%)" if fraction and abs(fraction) < 10 else ""
    if fraction and 0.999 < fraction < 1:
        percent = " (over 99.9%)"
    over = "the start" if gain["over"] == "start" else "the first result"
    infeasible = "" if gain["feasible"] else " and broke a limit"
    return f"gain: {gain['amount']:.6g}{percent} over {over}, which gave {gain['value']:.6g}{infeasible}"


def _failures(rows: list[Document]) -> list[str]:
    """A long reason loses its middle, unless it would then look like another cause."""
    short = [_shortened(row["reason"]) for row in rows]
    looks = Counter(map(causes.key, short))
    lines = []
    for row, text in zip(rows, short, strict=True):
        reason = text if looks[causes.key(text)] == 1 else row["reason"]
        lines.append(f"  {row['count']} x {_printable(reason)} (latest {row['id']})")
    return lines


def _shortened(reason: str) -> str:
    half = _MAX_REASON // 2
    return reason if len(reason) <= _MAX_REASON else f"{reason[:half]}...{reason[-half:]}"


def _some(rows: list[str], most: int) -> list[str]:
    return rows if len(rows) <= most + 1 else [*rows[:most], f"  and {len(rows) - most:,} more"]


def _printable(text: str) -> str:
    """A simulator's message must not send control characters to the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
