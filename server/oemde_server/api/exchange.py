"""One HTTP request and its answer. To the servicer, it stands in for gRPC's context."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

from grpc import StatusCode
from starlette.types import Receive, Scope, Send

from oemde.errors import HTTP_STATUSES, LimitError
from oemde_core import InvalidInputError, OemdeError, checks
from oemde_server import limits

# A body has this long, and a second more for each of so many bytes that it has brought.
_BODY_SECONDS, _BYTES_A_SECOND = 5, 10_000
_LINGER_SECONDS = 1
_ALWAYS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
_WITH_STATUS = {401: {"www-authenticate": "Bearer"}, 429: {"retry-after": "1"}, 503: {"retry-after": "1"}}


class AbortedError(Exception):
    """The call has ended with this code, and is counted and logged."""

    def __init__(self, code: StatusCode, details: str) -> None:
        self.status = HTTP_STATUSES[code]
        self.body = encoded({"error": details, "code": code.name.lower()})


class Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.scope, self._receive, self._send = scope, receive, send
        self.headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        self._unread = "transfer-encoding" in self.headers or self.headers.get("content-length", "0") != "0"
        self._callbacks: list[Callable[[], None]] = []
        self.is_over = False
        self._status: int | None = None
        self._headers: dict[str, str] = {}

    # What the servicer uses of a context. It calls these from the call's thread.

    def peer(self) -> str:
        host, port = self.scope.get("client") or ("", 0)
        return f"{self.scope['scheme']}:{f'[{host}]' if ':' in host else host}:{port}"

    def invocation_metadata(self) -> list[tuple[str, str]]:
        return list(self.headers.items())

    def add_callback(self, callback: Callable[[], None]) -> bool:
        self._callbacks.append(callback)
        return not self.is_over

    def abort(self, code: StatusCode, details: str) -> NoReturn:
        raise AbortedError(code, details)

    # The rest runs on the listener's event loop.

    def refuse(self, status: int, error: OemdeError, **headers: str) -> NoReturn:
        """For a refusal that HTTP has a more exact status for than the error's own."""
        self._status, self._headers = status, headers
        raise error

    async def body(self) -> bytes:
        too_large = LimitError(
            f"the body is larger than {limits.MAX_REQUEST_BYTES:,} bytes; send less in a call"
        )
        if int(self.headers.get("content-length", 0)) > limits.MAX_REQUEST_BYTES:
            self.refuse(413, too_large)
        body, start = bytearray(), asyncio.get_running_loop().time()
        while self._unread:
            allowed = min(start + len(body) / _BYTES_A_SECOND, asyncio.get_running_loop().time())
            try:
                async with asyncio.timeout_at(allowed + _BODY_SECONDS):
                    message = await self._receive()
            except TimeoutError:
                self.refuse(408, InvalidInputError("the body came too slowly, or is shorter than its length"))
            if message["type"] != "http.request":
                raise InvalidInputError("the caller left before the end of the body")
            body += message["body"]
            if len(body) > limits.MAX_REQUEST_BYTES:
                self.refuse(413, too_large)
            self._unread = message["more_body"]
        return bytes(body)

    async def notice_leaving(self) -> None:
        """Ends a waiting call when its caller leaves, so that no candidate is leased to nobody."""
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.end()

    def end(self) -> None:
        self.is_over = True
        for callback in self._callbacks:
            callback()

    async def start(self, status: int, headers: Mapping[str, str]) -> None:
        pairs = [(name.encode(), value.encode()) for name, value in {**_ALWAYS, **headers}.items()]
        await self._send({"type": "http.response.start", "status": status, "headers": pairs})

    async def write(self, body: bytes, more: bool = False) -> None:
        await self._send({"type": "http.response.body", "body": body, "more_body": more})

    async def answer(self, body: bytes, status: int = 200) -> None:
        status = self._status or status
        headers = {"content-type": "application/json", "content-length": str(len(body)), **self._headers}
        headers |= _WITH_STATUS.get(status, {})
        if not self._unread:
            await self.start(status, headers)
            return await self.write(body)
        # The rest of the body may never end. Closing at once would reset the connection and lose the answer.
        await self.start(status, headers | {"connection": "close"})
        await self.write(body, more=True)
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_SECONDS):
                while (await self._receive()).get("more_body"):
                    pass
        return await self.write(b"")


def encoded(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def decoded(body: bytes) -> Any:
    try:
        return json.loads(body, object_pairs_hook=_object) if body.strip() else {}
    except UnicodeDecodeError as error:
        raise InvalidInputError(f"the body is not UTF-8, at byte {error.start}") from None
    except json.JSONDecodeError as error:
        near = checks.shown(error.doc[max(error.pos - 20, 0) : error.pos + 20])
        raise InvalidInputError(f"the body is not valid JSON: {error}, near {near}") from None
    except InvalidInputError:
        raise
    except ValueError:
        raise InvalidInputError("the body has a number with too many digits") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InvalidInputError(f"the body has the key {checks.shown(key)} twice in one object")
        found[key] = value
    return found
