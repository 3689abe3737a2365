"""Holds every gRPC call but health to the tokens. An unknown token's request is never read."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import grpc

from oemde_core import OemdeError
from oemde_server import rights
from oemde_server.calls import METHODS, SERVICE_NAME, Admission
from oemde_server.tokens import Right, Tokens

_ADVICE = "Set OEMDE_TOKEN, or give --token-file"
# The calls that tell nothing of any session.
_BESIDE_SESSIONS = {
    "/grpc.health.v1.Health/Check": Right.NONE,
    "/grpc.health.v1.Health/Watch": Right.NONE,
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": Right.READ,
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo": Right.READ,
}


def authorization(metadata: Iterable[tuple[str, str | bytes]]) -> str | None:
    header = next((value for key, value in metadata if key == "authorization"), None)
    return header if isinstance(header, str) else None


class Gate(grpc.ServerInterceptor):
    def __init__(self, tokens: Tokens, admission: Admission) -> None:
        self._tokens, self._admission = tokens, admission

    def intercept_service(self, continuation: Callable[..., Any], details: grpc.HandlerCallDetails) -> Any:
        header = authorization(details.invocation_metadata)
        method = details.method.removeprefix(f"/{SERVICE_NAME}/")
        try:
            needed = _BESIDE_SESSIONS.get(details.method, rights.needed(method))
            grant = self._tokens.admit(header, needed, _ADVICE)
            handler = continuation(details)
            if handler is None or details.method in _BESIDE_SESSIONS:
                return handler
            if handler.request_streaming:  # it has no one request to check
                grant.require(None)
                return handler
        except OemdeError as error:
            refusal = error
            # On the wire, this fits every kind of call.
            return grpc.stream_stream_rpc_method_handler(lambda _, call: self._refuse(method, call, refusal))
        return self._checked(handler, method, header) if grant.sessions or handler.unary_stream else handler

    def _checked(self, handler: Any, method: str, header: str | None) -> Any:
        def check(request: Any, context: grpc.ServicerContext) -> None:
            try:
                grant = self._tokens.admit(header, rights.needed(method), _ADVICE)
                rights.check_sessions(grant, method, request)
            except OemdeError as error:
                self._refuse(method, context, error, rights.session_of(method, request) or "")

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            check(request, context)
            return handler.unary_unary(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            check(request, context)
            for answer in handler.unary_stream(request, context):
                check(request, context)  # the token may have been withdrawn since
                yield answer

        codecs = handler.request_deserializer, handler.response_serializer
        if handler.unary_stream:
            return grpc.unary_stream_rpc_method_handler(stream, *codecs)
        return grpc.unary_unary_rpc_method_handler(unary, *codecs)

    def _refuse(self, method: str, context: grpc.ServicerContext, error: Exception, session: str = "") -> Any:
        with self._admission.begin(method if method in METHODS else "other", context, session):
            raise error
