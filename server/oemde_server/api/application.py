"""Takes each HTTP request through the guards, the tokens and its route, to the servicer and back.

The event loop only moves bytes. A call runs on a thread of gRPC's pool, under the same limits.
"""

import asyncio
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar
from urllib.parse import parse_qs, unquote_to_bytes

from starlette.types import Receive, Scope, Send

from oemde import documents
from oemde.errors import ReadOnlyError, SessionNotFoundError, UnavailableError
from oemde_core import InvalidInputError, checks
from oemde_server import rights
from oemde_server.api import openapi
from oemde_server.api.exchange import AbortedError, Exchange, decoded, encoded
from oemde_server.api.routes import NAME_IN_QUERY, ROUTES, SESSION, SESSIONS, Route
from oemde_server.api.shapes import Writing, is_nothing
from oemde_server.api.summaries import Summarise
from oemde_server.calls import Admission
from oemde_server.health import Health
from oemde_server.http import guards
from oemde_server.service import Service
from oemde_server.servicer import Servicer
from oemde_server.tokens import Grant, Right, Tokens

_T = TypeVar("_T")
_ADVICE = "Send the header Authorization: Bearer TOKEN"


class Application:
    def __init__(
        self,
        service: Service,
        admission: Admission,
        tokens: Tokens,
        health: Health,
        pool: Executor,
        hosts: guards.OwnHosts,
        summarise: Summarise | None = None,
    ) -> None:
        self._summarise = summarise
        self._summarising = asyncio.Lock()
        self._service, self._admission, self._tokens = service, admission, tokens
        self._health, self._pool, self._hosts = health, pool, hosts
        self._servicer = Servicer(service, admission, tokens)
        self._document = encoded(openapi.document())
        self._routes: dict[str, dict[str, Route | None]] = {
            path: {"GET": None} for path in (openapi.DOCUMENT, openapi.HEALTH)
        }
        for route in ROUTES:
            self._routes.setdefault(route.path, {}).update(dict.fromkeys(route.verbs, route))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = Exchange(scope, receive, send)
        path, name = _split(scope["raw_path"])
        route = self._routes.get(path, {}).get(scope["method"])
        try:
            with self._counted(exchange, route):
                self._admit(exchange, path, route)
                body = await exchange.body()
                if path == openapi.HEALTH and not self._health.ready:
                    raise UnavailableError("the database is away")
            if route:
                await self._serve(exchange, route, name, body)
            else:
                await exchange.answer(
                    encoded({"serving": True}) if path == openapi.HEALTH else self._document
                )
        except AbortedError as error:
            await exchange.answer(error.body, error.status)

    def _admit(self, exchange: Exchange, path: str, route: Route | None) -> None:
        headers = exchange.headers
        if not (self._tokens.required or headers.get("host", "localhost") in self._hosts):
            exchange.refuse(421, ReadOnlyError(guards.FOREIGN_HOST))
        if guards.is_from_another_site(headers):
            raise ReadOnlyError("the API takes no request from a web page")
        needed = (
            rights.needed(route.method) if route else Right.NONE if path == openapi.HEALTH else Right.READ
        )
        self._tokens.admit(headers.get("authorization"), needed, _ADVICE)
        if path not in self._routes:
            hint = f". In a session's name, write / as %2F. The paths are in {openapi.DOCUMENT}"
            near = (
                checks.suggestion(path[:200], self._routes).removesuffix("?") if path.count("/") > 1 else ""
            )
            raise SessionNotFoundError(f"there is no such path{near}{hint}")
        if exchange.scope["method"] not in self._routes[path]:
            verbs = ", ".join(self._routes[path])
            exchange.refuse(405, InvalidInputError(f"{path} takes only {verbs}"), allow=verbs)
        if route and route.has_body and not guards.is_json(headers.get("content-type", "")):
            exchange.refuse(415, InvalidInputError("send the header Content-Type: application/json"))

    async def _serve(self, exchange: Exchange, route: Route, name: bytes, body: bytes) -> None:
        answers = self._answers(exchange, route, name, body)
        leaving = asyncio.create_task(exchange.notice_leaving())
        try:
            if route.streams:
                await self._stream(exchange, answers)
            else:
                answer = await self._in_thread(lambda: b"".join(answers))
                if route.has_summary:
                    answer = await self._with_summary(exchange, route, name, answer)
                await exchange.answer(answer)
        finally:
            leaving.cancel()
            exchange.end()

    async def _with_summary(self, exchange: Exchange, route: Route, name: bytes, answer: bytes) -> bytes:
        """Callers take turns to read a little, and wait with no thread, so other calls keep theirs."""
        session, _, options = _read_url(route, name, exchange.scope["query_string"])
        summarise = self._summarise
        if summarise is None or session is None or options.get("brief"):
            return answer

        def read_more() -> bytes | None:
            with self._counted(exchange, route, session):
                if (found := summarise(session)) is None:
                    return None
                status, summary = found
                # The summary may have seen later results than the answer did.
                now = json.loads(answer) if options.get("details") else documents.status_document(status)
                return encoded(now | {"summary": summary})

        whole = None
        while whole is None:
            async with self._summarising:
                whole = answer if exchange.is_over else await self._in_thread(read_more)
        return whole

    async def _stream(self, exchange: Exchange, answers: Iterator[bytes]) -> None:
        step = partial(next, answers, b"")
        line = await self._in_thread(step)  # while an error can still be the answer
        await exchange.start(200, {"content-type": openapi.JSON_LINES})
        try:
            while line:  # when the caller leaves, the servicer ends the stream
                await exchange.write(line, more=True)
                line = await self._in_thread(step)
        except AbortedError as error:
            line = error.body
        await exchange.write(line)

    def _answers(self, exchange: Exchange, route: Route, name: bytes, body: bytes) -> Iterator[bytes]:
        """The call's answer, or each of a stream's."""
        with self._counted(exchange, route, name.decode(errors="replace")):
            session, given, options = _read_url(route, name, exchange.scope["query_string"])
            grant = self._grant(exchange, route)
            if session is not None:  # first, so that another's session is refused whatever the body
                grant.require(session)
            request, single = _read_request(route, given, body)
            if session is not None:
                request.session = session
            rights.check_sessions(grant, route.method, request)
        answer = getattr(self._servicer, route.method)(request, exchange)
        names = cache(partial(self._parameter_names, rights.session_of(route.method, request)))
        with closing(answer if route.streams else (each for each in [answer])) as messages:
            for message in messages:
                with self._counted(exchange, route):
                    if route.streams:  # the token may have been withdrawn since
                        rights.check_sessions(self._grant(exchange, route), route.method, request)
                    line = encoded(
                        route.write(message, single, Writing(options.get("details", False), names))
                    )
                yield line

    def _grant(self, exchange: Exchange, route: Route) -> Grant:
        return self._tokens.admit(exchange.headers.get("authorization"), rights.needed(route.method), _ADVICE)

    def _parameter_names(self, session: str | None) -> Sequence[str]:
        """They only put an answer in order, so a session that has just gone must not cost the answer."""
        with suppress(SessionNotFoundError):
            return self._service.parameter_names(session or "")
        return ()

    @contextmanager
    def _counted(self, exchange: Any, route: Route | None, session: str = "") -> Iterator[None]:
        """An error outside the servicer gets its code, and is counted and logged, like one inside."""
        try:
            yield
        except Exception:
            with self._admission.begin(route.method if route else "other", exchange, session):
                raise

    async def _in_thread(self, work: Callable[[], _T]) -> _T:
        # Shielded, since a thread cannot be cancelled: it ends when the exchange does.
        return await asyncio.shield(asyncio.wrap_future(self._pool.submit(work)))


def _split(raw_path: bytes) -> tuple[str, bytes]:
    """The route's path, and the session's name. A slash in a name is still %2F here."""
    path = raw_path.decode("latin-1").removesuffix("/")
    if not path.startswith(f"{SESSIONS}/"):
        return path, b""
    name, slash, rest = path.removeprefix(f"{SESSIONS}/").partition("/")
    return f"{SESSION}{slash}{rest}", unquote_to_bytes(name.encode("latin-1"))


def _read_url(
    route: Route, name: bytes, query_string: bytes
) -> tuple[str | None, dict[str, Any], dict[str, Any]]:
    """The session's name if the route has one, the request's keys, and the options for the answer."""
    try:
        session = name.decode()
        query = parse_qs(query_string.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise InvalidInputError("the URL must be percent-encoded UTF-8") from None
    with checks.within("the query"):
        route.query.refuse_unknown(query, "")
        given = {key: route.query.keys[key].shape.from_query(texts) for key, texts in query.items()}
        own = [key for key in ("session", "details", "brief") if key in given]
        options: dict[str, Any] = {key: route.query.keys[key].shape.read(given.pop(key), key) for key in own}
    if "session" in options and session != NAME_IN_QUERY:
        raise InvalidInputError(f"with session in the query, the path must have {NAME_IN_QUERY} for the name")
    named = options.get("session", session) if "{session}" in route.path else None
    return named, given, options


def _read_request(route: Route, in_query: dict[str, Any], body: bytes) -> tuple[Any, bool]:
    try:
        document = decoded(body)
        if not (route.has_body or is_nothing(document)):
            raise InvalidInputError(f"a {route.verbs[0]} takes its keys in the query, and has no body")
        return route.read(document if route.has_body else in_query)
    except RecursionError:
        raise InvalidInputError("the body is nested too deeply") from None
