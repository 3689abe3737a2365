"""The path of each call, and the JSON of its request and its answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from oemde.v1 import optimizer_pb2 as pb
from oemde_core import InvalidInputError
from oemde_server.api.forms import Form, form
from oemde_server.api.shapes import Flag, Key, Record, Text, Writing, as_object
from oemde_server.api.summaries import Summary

SESSIONS = "/v1/sessions"
SESSION = "/v1/sessions/{session}"
#: In the path, this name means that the query has the real one. Clients and proxies rewrite some paths.
NAME_IN_QUERY = "-"

_SERVICE = pb.DESCRIPTOR.services_by_name["OptimizerService"]


@dataclass
class Route:
    """A GET or a DELETE takes the request's fields from the query, and the others from the body.

    `single` names a list in the request, whose one item may stand in the body itself.
    """

    method: str
    verbs: tuple[str, ...]
    path: str
    single: str = ""

    @cached_property
    def rpc(self) -> Any:
        return _SERVICE.methods_by_name[self.method]

    @cached_property
    def streams(self) -> bool:
        return bool(self.rpc.server_streaming)

    @property
    def has_body(self) -> bool:
        return self.verbs[0] not in ("GET", "DELETE")

    @property
    def has_summary(self) -> bool:
        return self.method == "GetSession"

    @cached_property
    def _request(self) -> Form:
        return Form(self.rpc.input_type)

    @cached_property
    def _inner(self) -> tuple[str, Record | None]:
        """The field whose keys stand among the request's own: its problem, or its single item."""
        name = "problem" if "problem" in self._request.fields else self.single
        return name, form(self._request.fields[name].message_type) if name else None

    @cached_property
    def request(self) -> Record:
        keys = dict(self._request.keys)
        name, inner = self._inner
        if inner and self.single:
            keys |= {each: replace(key, required=False) for each, key in inner.keys.items()}
        elif inner:
            del keys[name]
            keys |= inner.keys
        if self.method == "CreateSession":
            keys |= {each: replace(keys[each], required=True) for each in ("name", "max_evaluations")}
        return Record(self._request.name, keys, self._request.description)

    @cached_property
    def _outer(self) -> Record:
        return Record(
            "", {name: key for name, key in self.request.keys.items() if name in self._request.keys}
        )

    @cached_property
    def query(self) -> Record:
        keys = {} if self.has_body else dict(self.request.keys)
        if "{session}" in self.path:
            keys["session"] = Key(Text(), f"The session's name, if the path has `{NAME_IN_QUERY}` for it.")
        if any(field.message_type is pb.Session.DESCRIPTOR for field in self.rpc.output_type.fields):
            keys["details"] = Key(Flag(), "Answer with all that is known of a session.")
        if self.has_summary:
            keys["brief"] = Key(Flag(), "Leave out the summary, for which the history is read.")
        return Record("Query", keys)

    @cached_property
    def answer(self) -> Record:
        own = form(self.rpc.output_type)
        keys = dict(own.keys)
        if self._answers_a_session:
            keys = keys.pop("session").shape.keys | keys
        if "receipts" in keys:
            keys["receipt"] = Key(keys["receipts"].shape.item, "In place of `receipts`, for a single result.")
        if self.has_summary:
            keys["summary"] = Key(Summary(), "As in `oemde status --json`. It is left out with `brief`.")
        return Record(own.name, keys, own.description)

    @cached_property
    def _answers_a_session(self) -> bool:
        return set(self.rpc.output_type.fields_by_name) - {"created"} == {"session"}

    def read(self, body: Any) -> tuple[Any, bool]:
        """The request's message, and whether it came as a single item."""
        given = as_object(body, "")
        self.request.refuse_unknown(given, "")
        name, inner = self._inner
        inner_keys = {key: given.pop(key) for key in list(given) if inner and key in inner.keys}
        found = self._outer.read(given, "")
        if inner and not self.single:
            found[name] = inner.read(inner_keys, "")
        elif inner and inner_keys:
            if found.get(name):
                raise InvalidInputError(f"with {name}, {next(iter(inner_keys))} belongs in each of its items")
            found[name] = [inner.read(inner_keys, "")]
        return self._request.message(found, ""), bool(self.single and inner_keys)

    def write(self, message: Any, single: bool, writing: Writing) -> dict[str, Any]:
        document: dict[str, Any] = form(self.rpc.output_type).write(message, writing)
        if self._answers_a_session:
            return dict(document.pop("session") | document)
        if single and "receipts" in document:
            document = {"receipt": document.pop("receipts")[0], **document}
        if document.get("next", True) is None:
            del document["next"]
        return document


ROUTES = [
    Route("CreateSession", ("POST",), SESSIONS),
    Route("ListSessions", ("GET",), SESSIONS),
    Route("GetSession", ("GET",), SESSION),
    Route("UpdateSession", ("PATCH", "POST"), SESSION),  # some clients cannot send a PATCH
    Route("DeleteSession", ("DELETE",), SESSION),
    Route("Ask", ("POST",), f"{SESSION}/ask"),
    Route("Tell", ("POST",), f"{SESSION}/tell", single="results"),
    Route("RenewLeases", ("POST",), f"{SESSION}/renew", single="leases"),
    Route("AddEvaluations", ("POST",), f"{SESSION}/evaluations", single="points"),
    Route("ListEvaluations", ("GET",), f"{SESSION}/evaluations"),
    Route("ListFront", ("GET",), f"{SESSION}/front"),
    Route("ReviseSession", ("POST",), f"{SESSION}/revise"),
    Route("RetryEvaluations", ("POST",), f"{SESSION}/retry"),
    Route("DiscardEvaluations", ("POST",), f"{SESSION}/discard"),
    Route("ListRevisions", ("GET",), f"{SESSION}/revisions"),
    Route("GetEvaluation", ("GET",), f"{SESSION}/evaluation"),
    Route("WatchSession", ("GET",), f"{SESSION}/watch"),
]
