"""The OpenAPI document, against its own standard and against the server."""

import os
import subprocess
import sys

import jsonschema
import pytest

from oemde_server.api import openapi
from oemde_server.api.routes import ROUTES
from tests.api.common import Api, path_of
from tests.operations.common import scrape

# The server takes more than the schemas show and refuses by rules that they cannot show, such as min <= max.
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,"
    "unsupported_method"
)
# A wait would only use up the time, and a watch has no end.
HOOKS = """
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    for ask in (case.body, case.body.get("next")) if isinstance(case.body, dict) else ():
        if isinstance(ask, dict) and "wait_seconds" in ask:
            ask["wait_seconds"] = 0
    # A random problem is nearly always refused for its parameters, which would hide its other keys.
    if isinstance(case.body, dict) and "parameters" in case.body and len(repr(case.body)) % 2:
        case.body["parameters"] = {"r": {"min": 1, "max": 9}}
        if "name" in case.body:
            case.body |= {"name": case.id, "max_evaluations": 5}
    (case.query or {}).pop("session", None)
    # Three in four go to a session that exists, and that must go on existing.
    if case.path_parameters and case.method == "DELETE":
        case.path_parameters["session"] = f"{case.path_parameters.get('session')}!"
    elif case.path_parameters and len(repr((case.body, case.query))) % 4:
        case.path_parameters["session"] = "known"
"""


@pytest.mark.slow
def test_the_document_is_valid_and_describes_every_call_from_the_proto(api):
    import schemathesis  # slow to import

    document = api.ok("GET", "/v1/openapi.json")
    schemathesis.openapi.from_dict(document).validate()
    for route in ROUTES:
        assert document["paths"][route.path][route.verbs[0].lower()]["description"], route.method
    keys = document["components"]["schemas"]["AskRequest"]["properties"]
    assert keys["wait_seconds"]["description"].startswith("How long to wait")


def test_the_answers_of_a_session_with_results_fit_their_schemas_key_for_key(api, name):
    document = openapi.document()
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False

    def fitting(verb, rest, body=None):
        answer = api.ok(verb, path_of(name, rest), body)
        operation = document["paths"]["/v1/sessions/{session}" + rest.partition("?")[0]][verb.lower()]
        pairs = [(answer, operation["responses"]["200"])] + (
            [(body, operation["requestBody"])] if body else []
        )
        for value, described in pairs:
            jsonschema.validate(value, {**document, **described["content"]["application/json"]["schema"]})
        return answer

    space = {"r": {"min": 1, "max": 9, "integer": True}, "c": {"choices": ["a", True, 2.5]}}
    api.create(name, parameters=space, algorithm="oemde", constraints={"g": {"max": 1}})
    first, second, third = (each["id"] for each in fitting("POST", "/ask", {"count": 3})["candidates"])
    fitting("POST", "/tell", {"id": first, "value": 1, "metrics": {"g": 0, "odd": None}, "next": {}})
    fitting("POST", "/tell", {"results": [{"id": second, "value": None}, {"id": third, "give_back": True}]})
    for rest in ("", "?details=true", "/evaluations", "/evaluations?unfinished=true"):
        fitting("GET", rest)
    for call, body in {"/discard": {"ids": [first]}, "/retry": {"failed": True}}.items():
        fitting("POST", call, body)
    fitting("GET", "/revisions")

    api.ok("DELETE", path_of(name))
    api.create(
        name, parameters={"r": {"min": 1, "max": 9}, "idle": {"min": 0, "max": 1}}, goal="least_squares"
    )
    (candidate,) = api.ask(name)
    fitting("POST", "/tell", {"id": candidate["id"], "residuals": [1, 2, 3]})
    fitting("GET", "?details=true")
    assert len(fitting("GET", f"/evaluation?id={candidate['id']}")["evaluation"]["residuals"]) == 3


@pytest.mark.slow
def test_schemathesis_finds_no_fault(serve, tmp_path):
    (tmp_path / "hooks.py").write_text(HOOKS)
    server = serve(api_listen="0", metrics_listen="0")
    api = Api(server.api_address)
    api.create("known", 10**6, algorithm="oemde", schedule="steady", max_consecutive_failures=0)
    api.tell("known", id=api.ask("known")[0]["id"], value=1)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"http://{api.address}/v1/openapi.json"]
    command += ["--checks", CHECKS, "--seed", "1", "--max-examples", "30", "--phases", "fuzzing"]
    command += ["--exclude-operation-id", "WatchSession", "--generation-database", "none", "--no-color"]
    environment = {**os.environ, "SCHEMATHESIS_HOOKS": "hooks.py", "no_proxy": "127.0.0.1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    calls = scrape(server.metrics_address)
    for method in ("CreateSession", "Ask", "Tell", "AddEvaluations", "ListEvaluations", "UpdateSession"):
        assert calls["oemde_calls_total", "OK", method] > 1, f"no {method} got past the checks"
