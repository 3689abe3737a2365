"""The JSON form of each message. It follows from the .proto, so that a new field needs no code here.

A field is a key of the same name. The classes below the first are where people would write something else.
"""

import math
from datetime import UTC, datetime
from functools import cache
from typing import Any

from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor

from oemde import answers, codec, documents
from oemde.v1 import optimizer_pb2 as pb
from oemde_core import InvalidInputError, checks, study_keys
from oemde_server.api import problems
from oemde_server.api.comments import comment
from oemde_server.api.shapes import (
    Describing,
    Flag,
    Key,
    ListOf,
    MapOf,
    Number,
    Record,
    Scalar,
    Schema,
    Shape,
    Text,
    Whole,
    Word,
    Writing,
    alone,
    as_object,
)

_KEYS = {"candidate_id": "id", "exact_stop_reason": "stop_reason"}  # a later field replaces an earlier one
_MAY_NOT_BE_FINITE = {"standard_error"}
_SCALARS: dict[int, Shape] = {
    FieldDescriptor.TYPE_STRING: Text(),
    FieldDescriptor.TYPE_BOOL: Flag(),
    FieldDescriptor.TYPE_DOUBLE: Number(),
    FieldDescriptor.TYPE_INT32: Whole(2**31 - 1),
    FieldDescriptor.TYPE_INT64: Whole(checks.MAX_EXACT_INTEGER),
}


class Form(Record):
    """A message as an object. Every key is written: a zero as it is, and what is not set as null."""

    def __init__(self, descriptor: Any) -> None:
        super().__init__(descriptor.name, {}, comment(descriptor.name))
        self.make: Any = message_factory.GetMessageClass(descriptor)
        self.fields: dict[str, Any] = {}
        for field in descriptor.fields:
            if field.name == "session" and field.type == FieldDescriptor.TYPE_STRING:
                continue  # it is in the path
            key = _KEYS.get(field.name, field.name)
            self.fields[key] = field
            may_be_unset = field.has_presence or (field.enum_type is not None and not _is_repeated(field))
            self.keys[key] = Key(
                _shape(field),
                comment(descriptor.name, field.name),
                field.name == "candidate_id",
                may_be_unset or key in _MAY_NOT_BE_FINITE,
            )

    def read(self, given: Any, place: str) -> Any:
        return self.message(super().read(given, place), place)

    def message(self, found: dict[str, Any], place: str) -> Any:
        for group in self.make.DESCRIPTOR.oneofs:
            if len(stated := [field.name for field in group.fields if field.name in found]) > 1:
                raise InvalidInputError(
                    f"{place or 'the body'} has both {stated[0]} and {stated[1]}; give one"
                )
        return self.make(**{self.fields[key].name: value for key, value in found.items()})

    def write(self, value: Any, writing: Writing) -> Any:
        return {
            key: None
            if field.has_presence and not value.HasField(field.name)
            else self.keys[key].shape.write(getattr(value, field.name), writing)
            for key, field in self.fields.items()
        }


@cache
def form(descriptor: Any) -> Any:
    """The shape of a message."""
    return _SPECIAL.get(descriptor.name, Form)(descriptor)


def _is_repeated(field: Any) -> bool:
    """Releases of protobuf differ in how a field says so."""
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)


def _shape(field: Any) -> Shape:
    item: Shape
    if field.message_type is not None and field.message_type.GetOptions().map_entry:
        kind = _Params if field.name == "params" else MapOf
        return kind(_shape(field.message_type.fields_by_name["value"]))
    if field.message_type is not None:
        item = form(field.message_type)
    elif field.enum_type is not None:
        unspecified, *values = field.enum_type.values
        prefix = unspecified.name.removesuffix("UNSPECIFIED")
        item = Word({value.name.removeprefix(prefix).lower(): value.number for value in values})
    else:
        item = _SCALARS[field.type]
    return ListOf(item) if _is_repeated(field) else item


class _Params(MapOf):
    """In the order of `x`, since a program may take the values by position. A message's map has no order."""

    def write(self, value: Any, writing: Writing) -> dict[str, Any]:
        written = super().write(value, writing)
        if len(written) < 2:
            return written
        return {name: written[name] for name in writing.names() if name in written} | written


class _Value(Scalar):
    def read(self, given: Any, place: str) -> pb.ParameterValue:
        return codec.encode_value(super().read(given, place))

    def write(self, value: pb.ParameterValue, writing: Writing) -> Any:
        plain = codec.decode_value(value)
        return Number().write(plain, writing) if isinstance(plain, float) else plain


class _Time(Shape):
    def write(self, value: Any, writing: Writing) -> str:
        moment = datetime.fromtimestamp(value.seconds + value.nanos / 1e9, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def schema(self, describing: Describing) -> Schema:
        return {"type": "string", "format": "date-time"}


class _Failure(Text):
    """The reason alone. Broken Unicode in it must not cost the result."""

    def read(self, given: Any, place: str) -> Any:
        text = alone(given)
        mended = text.encode(errors="replace").decode() if isinstance(text, str) else given
        return pb.Failure(message=super().read(mended, place))


class _Numbers(ListOf):
    """A plain list."""

    def read(self, given: Any, place: str) -> Any:
        row = alone(given)  # R writes a matrix of one row as a list in a list
        return pb.Numbers(values=super().read(row if isinstance(row, list) and row else given, place))

    def write(self, value: Any, writing: Writing) -> list[Any]:
        return super().write(value.values, writing)

    def is_absent(self, given: Any) -> bool:
        return given is None or given in ([], {})


class _GiveBack(Form):
    """`true` gives back whichever lease is the latest."""

    def read(self, given: Any, place: str) -> Any:
        return super().read({} if alone(given) is True else given, place)

    def is_absent(self, given: Any) -> bool:
        return given is None or given == [] or alone(given) is False

    def schema(self, describing: Describing) -> Schema:
        return {"anyOf": [{"type": "boolean"}, super().schema(describing)]}


class _Lease(Form):
    """It may be just the id."""

    def read(self, given: Any, place: str) -> Any:
        return super().read({"id": given} if isinstance(alone(given), str) else given, place)


class _Outcome(Form):
    """A `value` of null or NaN, or null `residuals`, is a failure unless another key says what happened."""

    def read(self, given: Any, place: str) -> Any:
        given = as_object(given, place)
        found = Record.read(self, given, place)
        others = {field.name for field in self.fields["value"].containing_oneof.fields} - {"value"}
        # A language with fixed structures sends an empty reason beside a value.
        if "failure" in found and not found["failure"].message and len(found.keys() & {"value", *others}) > 1:
            del found["failure"]
        if found.keys() & others:
            if not math.isfinite(found.get("value", 0)):
                del found["value"]
        elif given.keys() & {"value", "residuals"}:
            found.setdefault("value", math.nan)
        return self.message(found, place)


class _Evaluation(Form):
    """With its candidate's keys among its own."""

    def __init__(self, descriptor: Any) -> None:
        super().__init__(descriptor)
        self._candidate = self.keys.pop("candidate").shape
        del self.fields["candidate"]
        self.keys = {**form(pb.Candidate.DESCRIPTOR).keys, **self.keys}

    def write(self, value: pb.Evaluation, writing: Writing) -> Any:
        return self._candidate.write(value.candidate, writing) | super().write(value, writing)


class _Session(Form):
    """What `oemde status --brief --json` prints. The message's other fields come only with `details`."""

    def __init__(self, descriptor: Any) -> None:
        super().__init__(descriptor)
        self.description += " The problem, the tag, the times and the settings come only with `details=true`."
        self.keys |= {
            "goal": Key(Text()),
            "algorithm": Key(Text()),
            "seed": Key(Whole(checks.MAX_EXACT_INTEGER)),
        }

    def write(self, value: pb.Session, writing: Writing) -> Any:
        status = answers.status(value)
        document = documents.status_document(status)
        if not writing.details:
            return document
        whole = super().write(value, Writing(True, lambda: status.problem.space.names))
        both = {
            key: whole[key] | part for key, part in document.items() if _are_objects(part, whole.get(key))
        }
        return document | whole | both


def _are_objects(*values: object) -> bool:
    return all(isinstance(value, dict) for value in values)


class _Problem(Record):
    """In the keys of a study file."""

    def __init__(self, descriptor: Any) -> None:
        super().__init__("Problem", problems.keys(Form), comment("Problem"))

    def read(self, given: Any, place: str) -> pb.Problem:
        return codec.encode_problem(study_keys.problem_of(super().read(given, place)))

    def write(self, value: pb.Problem, writing: Writing) -> Any:
        return study_keys.keys_of(codec.decode_problem(value))


_SPECIAL: dict[str, Any] = {
    "ParameterValue": lambda _: _Value(),
    "Timestamp": lambda _: _Time(),
    "Failure": lambda _: _Failure(),
    "Numbers": lambda _: _Numbers(Number()),
    "GiveBack": _GiveBack,
    "Lease": _Lease,
    "Result": _Outcome,
    "GivenPoint": _Outcome,
    "Evaluation": _Evaluation,
    "Session": _Session,
    "Problem": _Problem,
}
