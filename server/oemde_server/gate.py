"""Holds every gRPC call but health to the tokens, before its request is read."""

from collections.abc import Callable
from typing import Any

import grpc

from oemde.errors import AuthenticationError, ReadOnlyError
from oemde_core import OemdeError
from oemde_server.calls import METHODS, SERVICE_NAME, Admission
from oemde_server.tokens import Right, Tokens

# Any other call needs a full token, so that a new one is closed until it is listed.
_NEEDS = {
    "/grpc.health.v1.Health/Check": Right.NONE,
    "/grpc.health.v1.Health/Watch": Right.NONE,
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": Right.READ,
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo": Right.READ,
    **{
        f"/{SERVICE_NAME}/{method}": Right.READ
        for method in ("GetSession", "ListSessions", "ListEvaluations", "WatchSession")
    },
}


class Gate(grpc.ServerInterceptor):
    def __init__(self, tokens: Tokens, admission: Admission) -> None:
        self._tokens, self._admission = tokens, admission

    def intercept_service(self, continuation: Callable[..., Any], details: grpc.HandlerCallDetails) -> Any:
        header = next((value for key, value in details.invocation_metadata if key == "authorization"), None)
        right = self._tokens.right(header if isinstance(header, str) else None)
        if right >= _NEEDS.get(details.method, Right.FULL):
            return continuation(details)
        error: OemdeError
        if right is Right.READ:
            error = ReadOnlyError("the token is read-only, and this call needs a full one")
        else:
            cause = "does not know this token" if header else "needs a token"
            error = AuthenticationError(f"the server {cause}. Set OEMDE_TOKEN, or give --token-file")
        method = details.method.rpartition("/")[2]

        def refuse(_: object, context: grpc.ServicerContext) -> Any:
            with self._admission.begin(method if method in METHODS else "other", context):
                raise error

        return grpc.stream_stream_rpc_method_handler(refuse)  # on the wire, this fits every kind of call
