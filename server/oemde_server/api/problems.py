"""The JSON keys of a problem, which are a study file's. `oemde_core.study_keys` makes the problem of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from oemde.v1 import optimizer_pb2 as pb
from oemde_server.api.shapes import (
    Describing,
    Flag,
    Key,
    ListOf,
    MapOf,
    Record,
    Scalar,
    Schema,
    Shape,
    Word,
    alone,
    is_nothing,
)


def keys(form: Callable[[Any], Record]) -> dict[str, Key]:
    """`form` gives the keys that a message would have by the plain rules, with their descriptions."""

    def keys_of(message: Any, *without: str) -> dict[str, Key]:
        return {name: key for name, key in form(message.DESCRIPTOR).keys.items() if name not in without}

    parameter = keys_of(pb.RealRange) | keys_of(pb.Parameter, "real", "integer", "choice")
    parameter["start"] = replace(parameter["start"], shape=Scalar())
    parameter["integer"] = Key(Flag(), "Only whole numbers.")
    parameter["choices"] = Key(_Choices(Scalar()), "In place of min and max. In `x`, a choice is its index.")
    objective, algorithm = keys_of(pb.Objective), keys_of(pb.Algorithm)
    goals = [name.removeprefix("GOAL_").lower() for name in pb.Goal.keys()[1:]]
    objective["goal"] = Key(Word({goal: goal for goal in goals}))
    named = keys_of(pb.NamedObjective, "name")
    named["goal"] = Key(Word({goal: goal for goal in ("minimize", "maximize")}))
    tables: dict[str, Shape] = {
        "parameters": _Parameters(parameter),
        "objective": Record("Objective", objective),
        "objectives": MapOf(_NamedObjective("NamedObjective", named)),
        "constraints": MapOf(Record("Constraint", keys_of(pb.Constraint, "metric"))),
        "algorithm": _Algorithm("Algorithm", algorithm),
    }
    problem = keys_of(pb.Problem)
    for name, shape in tables.items():
        problem[name] = Key(shape, problem[name].description, required=name == "parameters")
    at_the_top = {"goal": objective["goal"], "target": objective["target"], "schedule": algorithm["schedule"]}
    return problem | at_the_top


class _Choices(ListOf):
    def is_absent(self, given: Any) -> bool:
        return is_nothing(given)


@dataclass
class _Parameters(Shape):
    """By name; or in a list, for parameters with no names and for languages whose objects have no order."""

    keys: dict[str, Key]

    def __post_init__(self) -> None:
        self._listed = ListOf(Record("ListedParameter", self.keys))
        self._named = MapOf(Record("Parameter", {k: key for k, key in self.keys.items() if k != "name"}))

    def read(self, given: Any, place: str) -> Any:
        # A list of one may come as its item, which has numbers or choices where names would have objects.
        is_named = isinstance(given, dict) and not any(
            key in given and not isinstance(alone(given[key]), dict) for key in ("min", "max", "choices")
        )
        return (self._named if is_named else self._listed).read(given, place)

    def is_absent(self, given: Any) -> bool:
        return given is None

    def schema(self, describing: Describing) -> Schema:
        return {"anyOf": [self._named.schema(describing), self._listed.schema(describing)]}


class _NamedObjective(Record):
    """It may be just the goal."""

    def read(self, given: Any, place: str) -> Any:
        return super().read({"goal": given} if isinstance(alone(given), str) else given, place)

    def schema(self, describing: Describing) -> Schema:
        return {"anyOf": [self.keys["goal"].shape.schema(describing), super().schema(describing)]}


class _Algorithm(Record):
    """It may be just the name."""

    def read(self, given: Any, place: str) -> Any:
        return super().read({"name": given} if isinstance(alone(given), str) else given, place)

    def schema(self, describing: Describing) -> Schema:
        return {"anyOf": [{"type": "string"}, super().schema(describing)]}
