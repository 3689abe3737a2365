"""gRPC's stub, over the HTTP API, so that one test runs on both. It has its own routes and forms."""

import math
import threading
from concurrent.futures import Future
from contextlib import closing
from urllib.parse import urlencode

import grpc
from google.protobuf.message import Message

from oemde import codec
from oemde.v1 import optimizer_pb2 as pb
from oemde_core import study_keys
from tests.api.common import Api, parsed, path_of

#: Each call's verb, and its path after the session's name.
ROUTES = {
    "CreateSession": ("POST", None),
    "ListSessions": ("GET", None),
    "GetSession": ("GET", ""),
    "UpdateSession": ("PATCH", ""),
    "DeleteSession": ("DELETE", ""),
    "Ask": ("POST", "/ask"),
    "Tell": ("POST", "/tell"),
    "RenewLeases": ("POST", "/renew"),
    "AddEvaluations": ("POST", "/evaluations"),
    "ListEvaluations": ("GET", "/evaluations"),
    "ListFront": ("GET", "/front"),
    "ReviseSession": ("POST", "/revise"),
    "RetryEvaluations": ("POST", "/retry"),
    "DiscardEvaluations": ("POST", "/discard"),
    "ListRevisions": ("GET", "/revisions"),
    "GetEvaluation": ("GET", "/evaluation"),
    "WatchSession": ("GET", "/watch"),
}
STATUSES = {
    "INVALID_ARGUMENT": {400},
    "UNAUTHENTICATED": {401},
    "PERMISSION_DENIED": {403},
    "NOT_FOUND": {404},
    "ALREADY_EXISTS": {409},
    "FAILED_PRECONDITION": {409},
    "RESOURCE_EXHAUSTED": {413, 429},
    "UNAVAILABLE": {503},
}


class RefusedError(grpc.RpcError):
    def __init__(self, document):
        super().__init__(document)
        self.code = lambda: grpc.StatusCode[document["code"].upper()]
        self.details = lambda: document["error"]


class HttpStub:
    def __init__(self, address, **options):
        self.api = Api(address, **options)

    def __getattr__(self, method):
        return _Call(self.api, method)


class _Call:
    def __init__(self, api, method):
        self._api, self._method, self._answer = api, method, getattr(pb, f"{method}Response")

    def __call__(self, request):
        answers = self._answers(self._send(request))
        return answers if self._method == "WatchSession" else list(answers).pop()

    def future(self, request):
        answers, future = self._answers(self._send(request)), Future()

        def settle():
            try:
                future.set_result(list(answers).pop())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=settle, daemon=True).start()
        return future

    def _send(self, request):
        (verb, rest), keys = ROUTES[self._method], _plain(request)
        path = "/v1/sessions" if rest is None else path_of(keys.pop("session", "-"), rest)
        keys |= keys.pop("problem", {})
        has_sessions = {"session", "sessions"} & set(self._answer.DESCRIPTOR.fields_by_name)
        query = {"details": True} if has_sessions else {}
        if verb in ("GET", "DELETE"):
            return self._api.send(verb, f"{path}?{urlencode(query | keys, doseq=True)}")
        return self._api.send(verb, f"{path}?{urlencode(query)}", keys)

    def _answers(self, connection):
        with closing(connection):
            response = connection.getresponse()
            for line in response if response.chunked else [response.read()]:
                document = parsed(line)
                if "error" in document:
                    assert response.chunked or response.status in STATUSES[document["code"].upper()]
                    raise RefusedError(document)
                assert response.status == 200
                yield _filled(
                    self._answer(), {"session": document, **document} if "name" in document else document
                )


def _plain(value):
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, pb.ParameterValue):
        return _plain(codec.decode_value(value))
    if isinstance(value, pb.Failure):
        return value.message
    if not isinstance(value, Message):
        return (
            {k: _plain(v) for k, v in value.items()} if hasattr(value, "items") else list(map(_plain, value))
        )
    keys = {}
    for field, item in value.ListFields():
        if field.enum_type:
            item = field.enum_type.values_by_number[item].name.partition("_")[2].lower()
        keys["id" if field.name == "candidate_id" else field.name] = _plain(item)
    return _in_study_keys(value, keys)


def _in_study_keys(message, keys):
    if isinstance(message, pb.CreateSessionRequest):
        return {"max_evaluations": 0, **keys}
    if isinstance(message, pb.Parameter):
        if "choice" in keys:
            choice = keys.pop("choice")
            return {**keys, "choices": choice.pop("values"), **choice}
        kind = message.WhichOneof("domain")
        return {"min": 0, "max": 0, **keys.pop(kind), **keys, "integer": kind == "integer"}
    if isinstance(message, pb.Problem):
        constraints = {table.pop("metric"): table for table in keys.get("constraints", [])}
        objectives = {table.pop("name"): table for table in keys.get("objectives", [])}
        return {"parameters": [], **keys, "constraints": constraints, "objectives": objectives}
    return keys


def _filled(message, given):
    if isinstance(message, pb.Problem):
        message.MergeFrom(codec.encode_problem(study_keys.problem_of(given)))
    elif isinstance(message, pb.ParameterValue):
        message.MergeFrom(codec.encode_value(given))
    elif message.DESCRIPTOR.name == "Timestamp":
        message.FromJsonString(given)
    else:
        given = {"candidate": given, **given} if isinstance(message, pb.Evaluation) else given
        for field in message.DESCRIPTOR.fields:
            if (item := given.get(field.name)) is not None:
                _set(message, field, item)
    return message


def _set(message, field, given):
    def scalar(item):
        if field.enum_type:
            prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
            return field.enum_type.values_by_name[prefix + item.upper()].number
        return math.nan if item is None else item

    held = getattr(message, field.name)
    if isinstance(held, Message):
        held.SetInParent()
        _filled(held, given)
    elif isinstance(given, dict):
        for key, item in given.items():
            if field.message_type.fields_by_name["value"].message_type:
                _filled(held[key], item)
            else:
                held[key] = scalar(item)
    elif isinstance(given, list):
        for item in given:
            _filled(held.add(), item) if field.message_type else held.append(scalar(item))
    else:
        setattr(message, field.name, scalar(given))
