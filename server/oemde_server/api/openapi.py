"""The OpenAPI document, made from the routes and the shapes that serve them."""

from importlib.metadata import version
from typing import Any

from oemde.errors import HTTP_STATUSES
from oemde_core import checks
from oemde_server.api.comments import comment
from oemde_server.api.routes import ROUTES, Route
from oemde_server.api.shapes import Describing, Schema

DOCUMENT, HEALTH = "/v1/openapi.json", "/v1/health"
JSON, JSON_LINES = "application/json", "application/x-ndjson"

_ABOUT = (
    "Ask for points, simulate them, and tell what they scored. The schemas show the plain form of a request. "
    "The server also takes a list of one for its item and the reverse, 5.0 for 5, null for a key that is "
    'left out, [] for {}, and "NaN" or "Inf" for a number.'
)
_REFUSALS = {
    400: "A key is wrong, or past a limit.",
    401: "The token is missing or unknown.",
    403: "The token does not allow this, or the request came from a web page.",
    404: "There is no such session.",
    408: "The body came too slowly.",
    409: "The name belongs to another problem, or the session's state forbids the change.",
    413: "The body is too large.",
    415: "The content type is not application/json.",
    421: "The server has no token, and the Host header is not one of its own names.",
    429: "The server is at a limit. Try again later.",
    503: "The server is stopping, or cannot use its database. Send the same request again.",
}
_ERROR = {
    "type": "object",
    "required": ["error", "code"],
    "properties": {
        "error": {"type": "string", "description": "What is wrong, and what to do."},
        "code": {"type": "string", "enum": [code.name.lower() for code in HTTP_STATUSES]},
    },
}


def document() -> dict[str, Any]:
    schemas: dict[str, Schema] = {"Error": _ERROR}
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        for index, verb in enumerate(route.verbs):
            name = route.method + (f"By{verb.title()}" if index else "")
            paths.setdefault(route.path, {})[verb.lower()] = {
                "operationId": name,
                **_operation(route, schemas),
            }
    serving = {"type": "object", "properties": {"serving": {"type": "boolean"}}}
    paths[HEALTH] = {
        "get": {
            "operationId": "Health",
            "description": "Whether the server is ready. It needs no token.",
            "security": [],
            "responses": _responses(JSON, serving),
        }
    }
    error = {JSON: {"schema": {"$ref": "#/components/schemas/Error"}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "oemde", "version": version("oemde"), "description": _ABOUT},
        "paths": paths,
        "security": [{"token": []}, {}],
        "components": {
            "schemas": schemas,
            "responses": {
                f"Error{status}": {"description": text, "content": error}
                for status, text in _REFUSALS.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: dict[str, Schema]) -> dict[str, Any]:
    reading = Describing(True, schemas)
    parameters: list[dict[str, Any]] = [
        {
            "name": name,
            "in": "query",
            "required": key.required,
            "description": key.description,
            "schema": key.shape.schema(reading),
        }
        for name, key in route.query.keys.items()
    ]
    if "{session}" in route.path:
        name = {"type": "string", "minLength": 1, "maxLength": checks.MAX_NAME_LENGTH}
        about = "The session's name, percent-encoded."
        parameters.insert(
            0, {"name": "session", "in": "path", "required": True, "description": about, "schema": name}
        )
    operation = {
        "description": comment("OptimizerService", route.method),
        "parameters": parameters,
        "responses": _responses(
            JSON_LINES if route.streams else JSON, route.answer.schema(Describing(False, schemas))
        ),
    }
    if route.has_body:
        required = any(key.required for key in route.request.keys.values())
        operation["requestBody"] = {
            "required": required,
            "content": {JSON: {"schema": route.request.schema(reading)}},
        }
    return operation


def _responses(kind: str, schema: Schema) -> dict[str, Any]:
    done = "One such document on each line." if kind == JSON_LINES else "Done."
    return {
        "200": {"description": done, "content": {kind: {"schema": schema}}},
        **{str(status): {"$ref": f"#/components/responses/Error{status}"} for status in _REFUSALS},
    }
