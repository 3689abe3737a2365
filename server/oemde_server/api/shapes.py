"""The shapes of JSON values. Each reads leniently, writes plainly, and gives its own JSON Schema.

Reading allows for the encoders of MATLAB, R and the like, which cannot tell a number from a list of one,
5 from 5.0, or an empty list from an empty object and from nothing. A schema shows only the plain form.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from oemde_core import InvalidInputError, checks
from oemde_server import limits

Schema = dict[str, Any]

_NOT_FINITE = {"nan": math.nan, "na": math.nan, "inf": math.inf, "infinity": math.inf}


@dataclass
class Writing:
    """What one answer depends on besides its message."""

    details: bool = False  # a session with all its fields
    names: Callable[[], Collection[str]] = tuple  # the session's parameters, in order


@dataclass
class Describing:
    """Whether a schema is of a request or of an answer, and the named schemas so far."""

    reading: bool
    components: dict[str, Schema]


class Shape:
    def read(self, given: Any, place: str) -> Any:
        raise NotImplementedError

    def write(self, value: Any, writing: Writing) -> Any:
        return value

    def schema(self, describing: Describing) -> Schema:
        raise NotImplementedError

    def is_absent(self, given: Any) -> bool:
        """Whether a key with this value counts as left out."""
        return is_nothing(given)

    def from_query(self, texts: list[str]) -> Any:
        """The JSON value that a key's texts in a URL stand for."""
        return texts


def is_nothing(given: Any) -> bool:
    return given is None or given in ([], {}, [None])


def alone(given: Any) -> Any:
    return given[0] if type(given) is list and len(given) == 1 else given


def within(place: str, key: str) -> str:
    return f"{place}.{key}" if place else key


def nullable(schema: Schema) -> Schema:
    if isinstance(kind := schema.get("type"), str) and "enum" not in schema:
        return {**schema, "type": [kind, "null"]}
    return schema if "null" in (kind or ()) else {"anyOf": [schema, {"type": "null"}]}


class Text(Shape):
    def read(self, given: Any, place: str) -> str:
        if not isinstance(text := alone(given), str):
            raise InvalidInputError(f"{place} must be text in quotes, got {checks.shown(given)}")
        if not text.isascii() and text.encode(errors="replace").decode() != text:
            raise InvalidInputError(f"{place} must be valid Unicode, got {checks.shown(text)}")
        return text

    def schema(self, describing: Describing) -> Schema:
        return {"type": "string"}


class Flag(Shape):
    def read(self, given: Any, place: str) -> bool:
        return checks.flag(place, alone(given))

    def from_query(self, texts: list[str]) -> Any:
        words = {"true": True, "1": True, "": True, "false": False, "0": False}
        return [words.get(text.lower(), text) for text in texts]

    def schema(self, describing: Describing) -> Schema:
        return {"type": "boolean"}


class Number(Shape):
    """JSON has no NaN and no infinities. They are read from null and from words, and written as null."""

    def read(self, given: Any, place: str) -> float:
        if type(given) is float:
            return given
        if is_nothing(given):
            return math.nan
        given = alone(given)
        if isinstance(given, str) and (word := given.lower().lstrip("+-")) in _NOT_FINITE:
            return -_NOT_FINITE[word] if given[0] == "-" else _NOT_FINITE[word]
        return checks.number(place, given)

    def write(self, value: float, writing: Writing) -> float | None:
        return value if math.isfinite(value) else None

    def from_query(self, texts: list[str]) -> Any:
        try:
            return [int(text) if text.isdecimal() else float(text) for text in texts]
        except ValueError:
            return texts

    def schema(self, describing: Describing) -> Schema:
        return {"type": "number"}


@dataclass
class Whole(Number):
    largest: int

    def read(self, given: Any, place: str) -> int:
        return checks.whole(place, alone(given), -self.largest, self.largest)

    def schema(self, describing: Describing) -> Schema:
        return {"type": "integer", "format": "int32" if self.largest < 2**31 else "int64"}


class Scalar(Shape):
    """The value of a parameter."""

    def read(self, given: Any, place: str) -> Any:
        value = alone(given)
        if isinstance(value, str):
            return Text().read(value, place)
        if not isinstance(value, int | float):
            raise InvalidInputError(
                f"{place} must be a number, text, true or false; got {checks.shown(given)}"
            )
        return checks.number(place, value) if abs(value) > checks.MAX_EXACT_INTEGER else value

    def schema(self, describing: Describing) -> Schema:
        return {"type": ["number", "string", "boolean"]}


@dataclass
class Word(Shape):
    """One of some lower-case words, each of which stands for a value. Any other value is written as null."""

    values: Mapping[str, Any]

    def read(self, given: Any, place: str) -> Any:
        return self.values[checks.one_of(place, alone(given), self.values)]

    def write(self, value: Any, writing: Writing) -> str | None:
        return next((word for word, each in self.values.items() if each == value), None)

    def schema(self, describing: Describing) -> Schema:
        return {"type": "string", "enum": list(self.values)}


@dataclass
class ListOf(Shape):
    item: Shape

    def read(self, given: Any, place: str) -> list[Any]:
        items = given if isinstance(given, list) else [] if given == {} else [given]
        # The service has these limits too, but only after every item has become a message.
        most = limits.MAX_REQUEST_BYTES // 16 if isinstance(self.item, Number) else limits.MAX_BATCH
        if len(items) > most:
            raise InvalidInputError(f"{place} has {len(items):,} entries; send at most {most:,} a call")
        return [self.item.read(item, f"{place}[{index}]") for index, item in enumerate(items)]

    def write(self, value: Any, writing: Writing) -> list[Any]:
        return [self.item.write(item, writing) for item in value]

    def is_absent(self, given: Any) -> bool:
        return given is None

    def from_query(self, texts: list[str]) -> Any:
        return self.item.from_query(texts)

    def schema(self, describing: Describing) -> Schema:
        return {"type": "array", "items": _item_schema(self.item, describing)}


@dataclass
class MapOf(Shape):
    item: Shape

    def read(self, given: Any, place: str) -> dict[str, Any]:
        given = as_object(given, place)
        if len(given) > limits.MAX_BATCH:
            raise InvalidInputError(f"{place} has {len(given):,} keys; the limit is {limits.MAX_BATCH:,}")
        return {
            Text().read(key, f"a key of {place}"): self.item.read(item, within(place, key))
            for key, item in given.items()
        }

    def write(self, value: Any, writing: Writing) -> dict[str, Any]:
        return {key: self.item.write(value[key], writing) for key in sorted(value)}

    def schema(self, describing: Describing) -> Schema:
        return {"type": "object", "additionalProperties": _item_schema(self.item, describing)}


def _item_schema(item: Shape, describing: Describing) -> Schema:
    return nullable(item.schema(describing)) if type(item) is Number else item.schema(describing)


def as_object(given: Any, place: str) -> dict[str, Any]:
    if given == []:
        return {}
    if not isinstance(found := alone(given), dict):
        raise InvalidInputError(
            f"{place or 'the body'} must be an object in braces, got {checks.shown(given)}"
        )
    return found


@dataclass
class Key:
    shape: Shape
    description: str = ""
    required: bool = False  # in a request
    nullable: bool = False


@dataclass
class Record(Shape):
    """An object with known keys. It reads as a dict of those that were given."""

    name: str
    keys: dict[str, Key] = field(default_factory=dict)
    description: str = ""

    def read(self, given: Any, place: str) -> Any:
        given = as_object(given, place)
        self.refuse_unknown(given, place)
        found = {
            key: self.keys[key].shape.read(value, within(place, key))
            for key, value in given.items()
            if not self.keys[key].shape.is_absent(value)
        }
        for name, key in self.keys.items():
            if key.required and name not in found:
                raise InvalidInputError(f"{within(place, name)} is missing")
        return found

    def refuse_unknown(self, given: Collection[str], place: str) -> None:
        for key in given:
            if key not in self.keys:
                listed = (
                    f"; the keys here are {', '.join(self.keys)}" if self.keys else "; none is taken here"
                )
                hint = checks.suggestion(key[:80], self.keys) or listed
                raise InvalidInputError(
                    f"{place}{': ' if place else ''}there is no key {checks.shown(key)}{hint}"
                )

    def is_absent(self, given: Any) -> bool:
        return given is None

    def schema(self, describing: Describing) -> Schema:
        name = self.name + ("Input" if describing.reading and not self.name.endswith("Request") else "")
        if name not in describing.components:
            describing.components[name] = self.whole_schema(describing)
        return {"$ref": f"#/components/schemas/{name}"}

    def whole_schema(self, describing: Describing) -> Schema:
        properties = {}
        for name, key in self.keys.items():
            schema = nullable(key.shape.schema(describing)) if key.nullable else key.shape.schema(describing)
            properties[name] = {**schema, "description": key.description} if key.description else schema
        schema = {"type": "object", "properties": properties}
        if self.description:
            schema["description"] = self.description
        if describing.reading:  # an answer may gain keys in a later release
            schema["additionalProperties"] = False
            if required := [name for name, key in self.keys.items() if key.required]:
                schema["required"] = required
        return schema
