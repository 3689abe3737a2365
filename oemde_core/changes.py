"""What a revision asks of a problem, and the change in words."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import islice
from typing import Any

from oemde_core import checks, definitions
from oemde_core.algorithms import Settings
from oemde_core.checks import InvalidInputError
from oemde_core.parameters import Choice, Integer, Real, SpaceLike
from oemde_core.point_map import fixed_value
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.space import Space

_MAX_LINES = 100


def asked_problem(today: Problem, space: SpaceLike | Problem | None, options: ProblemOptions) -> Problem:
    """The problem that a caller states: whole, or as the parts that differ from today's."""
    if isinstance(space, Problem):
        return Problem.of(space, options)
    given: dict[str, Any] = dict(options)
    parts = {name: given.pop(name) for name in given.keys() & {f.name for f in fields(Problem)}}
    for name in given.keys() - Settings.__optional_keys__:
        hint = checks.suggestion(name, ProblemOptions.__optional_keys__)
        raise InvalidInputError(f"there is no option {name!r}{hint}")
    if "constraints" in parts:
        parts["constraints"] = parts["constraints"] or {}
    if parts.get("objectives"):  # they bring their own goals
        parts = {"goal": "minimize", "target": None, **parts}
    parts["space"] = today.space if space is None else Space(space)
    return replace(today, **{"algorithm": None, "settings": given, **parts})


def resolved(today: Problem, asked: Problem) -> Problem:
    """The algorithm, its settings, the seed and the definitions stay, where `asked` leaves them open."""
    if bool(today.space.names) != bool(asked.space.names):
        raise InvalidInputError(
            "a revision matches parameters by name, so it cannot give or take their names"
        )
    if not today.space.names and len(asked.space) < len(today.space):
        raise InvalidInputError(
            "parameters with no names are matched by position, so none can be removed. Pin it instead"
        )
    algorithm = asked.algorithm or today.algorithm
    settings = {**today.settings, **asked.settings} if algorithm == today.algorithm else asked.settings
    seed = today.seed if asked.seed is None else asked.seed
    defined = asked.definitions or today.definitions
    return replace(asked, algorithm=algorithm, settings=settings, seed=seed, definitions=defined).resolved()


def changed_places(today: Problem, revised: Problem) -> list[str]:
    """Such as "parameters.t" and "target"; and "parameters", if those that stay are in another order."""
    was, now = today.facts(), revised.facts()
    places = [place for place in {**was, **now} if was.get(place) != now.get(place)]
    places += ["definitions"] if today.definitions != revised.definitions else []
    kept = set(today.space.names) & set(revised.space.names)
    before, after = ([name for name in p.space.names if name in kept] for p in (today, revised))
    return places if before == after else [*places, "parameters"]


def described(today: Problem, revised: Problem, places: list[str]) -> list[str]:
    was, now = today.facts(), revised.facts()
    facts: list[tuple[str, object, object]]
    facts = [(place, was.get(place), now.get(place)) for place in places if place != "definitions"]
    facts += definitions.differences(today.sheet, revised.sheet)
    lines = list(dict.fromkeys(_line(*fact) for fact in islice(facts, _MAX_LINES)))
    if not lines:
        return ["the study's readings and formulas are recorded, and change no result"]
    if today.objectives and not (revised.objectives or revised.definitions):
        lines.append(f"the value of each result is now its {next(iter(today.objectives))!r}")
    return lines + ([f"and {len(facts) - _MAX_LINES:,} more"] if facts[_MAX_LINES:] else [])


def _line(place: str, was: object, now: object) -> str:
    if place == "parameters":
        return "parameters are in another order"
    if was is None:
        line = f"{place} is new: {checks.shown(now)}"
        if isinstance(now, Real | Integer | Choice) and (value := fixed_value(now)) is not None:
            line += f"; earlier runs had {checks.shown(value)}"
        return line
    if now is None:
        if not isinstance(was, Real | Integer | Choice):
            return f"{place} is removed"
        if (value := fixed_value(was)) is None:
            return f"{place} is removed, with no start to say its value now, so no run that varied it counts"
        return f"{place} is removed; the runs count in which it was {checks.shown(value)}"
    if type(was) is type(now) and hasattr(was, "__dataclass_fields__"):
        return f"{place}: {'; '.join(_fields(vars(was), vars(now)))}"
    return f"{place}: {checks.shown(was)} becomes {checks.shown(now)}"


def _fields(was: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for name, before in was.items():
        after = now[name]
        if repr(before) == repr(after):
            continue
        if name == "values":
            yield _choices(before, after)
        elif before is None or after is None:
            yield f"{name} is removed" if after is None else f"{name} = {checks.shown(after)} is new"
        else:
            yield f"{name} {checks.shown(before)} becomes {checks.shown(after)}"


def _choices(was: tuple[object, ...], now: tuple[object, ...]) -> str:
    parts = []
    for verb, these, those in (("gains", now, was), ("loses", was, now)):
        others = set(map(repr, those))
        if only := [value for value in these if repr(value) not in others]:
            parts.append(f"{verb} {checks.shown(only)}")
    return " and ".join(parts) or "the choices are in another order"
