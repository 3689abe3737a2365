"""The dashboard's HTTP routes, and who may use them."""

import time
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from oemde.errors import HTTP_STATUSES, status_code
from oemde_cli.analysis.shared import Digests
from oemde_cli.dashboard import document
from oemde_client import tables
from oemde_core import OemdeError, checks
from oemde_server.http.guards import FOREIGN_HOST, OwnHosts
from oemde_server.tokens import Grant, Right, Tokens

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(digests: Digests, tokens: Tokens, hosts: OwnHosts) -> ASGIApp:
    source = digests.source

    def sessions(request: Request, grant: Grant) -> Response:
        allowed = (status for status in source.statuses() if grant.covers(status.name))
        return JSONResponse({**document.overview(allowed), "now": time.time()})

    def session(request: Request, grant: Grant) -> Response:
        name = _name(request, grant)
        with digests.updated(name) as digest:  # a long history fills the page in as it is read
            workers = document.workers(digest, source.unfinished(name))
            shown = document.session(digest, whole="whole" in request.query_params)
        return JSONResponse({**shown, "workers": workers, "now": time.time()})

    def csv(request: Request, grant: Grant) -> Response:
        name = _name(request, grant)
        chunks = _chunks(tables.csv_lines(source.finished(name, 0), source.status(name).problem))
        first = next(chunks)  # reads the whole history, while an error can still be the answer
        headers = {"Content-Disposition": "attachment"}
        return StreamingResponse(chain([first], chunks), media_type="text/csv", headers=headers)

    def private(answer: Callable[[Request, Grant], Response]) -> Route:
        def guarded(request: Request) -> Response:
            try:
                return answer(request, tokens.admit(request.headers.get("authorization"), Right.READ))
            except OemdeError as error:
                status = HTTP_STATUSES[status_code(error)]
                headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
                return JSONResponse({"error": str(error)}, status, headers)

        return Route(f"/api/{answer.__name__}", guarded)

    page = Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    routes = Starlette(routes=[*map(private, (sessions, session, csv)), page])

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if tokens.required or Headers(scope=scope).get("host", "") in hosts:
            await routes(scope, receive, with_headers)
        else:
            await JSONResponse({"error": FOREIGN_HOST}, 421)(scope, receive, with_headers)

    return serve


def _name(request: Request, grant: Grant) -> str:
    """It is in the query, since a path cannot hold a name such as `..`."""
    name = checks.label("name", request.query_params.get("name", ""))
    grant.require(name)
    return name


def _chunks(lines: Iterator[str]) -> Iterator[str]:
    while chunk := "".join(islice(lines, 200)):
        yield chunk
