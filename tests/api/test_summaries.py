"""A GET of a session is what `oemde status --json` prints, for each kind of problem."""

import threading
from functools import partial

import jsonschema
import pytest

from oemde_cli.analysis import shared
from oemde_cli.analysis.source import ServiceSource
from oemde_server.api import openapi
from tests.api.common import Api, answer_of, path_of

SPACE = {"a": {"min": -2, "max": 2}, "b": {"min": -2, "max": 2}}
# The problem's keys, a result, and the key of a session that only this kind fills.
KINDS = {
    "noisy": ({"noisy": True}, lambda a, b, n: {"value": a * a + b * b + n % 3 / 10}, "recommended"),
    "fit": ({"goal": "least_squares"}, lambda a, b, n: {"residuals": [a - 1, a - 1.2, a - 0.9]}, "fit"),
    "front": (
        {"objectives": {"f": "minimize", "g": "maximize"}},
        lambda a, b, n: {"metrics": {"f": a + b * b, "g": a}, "value": a + b * b},
        "front_size",
    ),
}


def assert_fits_its_schema(answer, rest):
    document = openapi.document()
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False
    described = document["paths"]["/v1/sessions/{session}" + rest.partition("?")[0]]["get"]["responses"][
        "200"
    ]
    jsonschema.validate(answer, {**document, **described["content"]["application/json"]["schema"]})


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_answered_as_it_is_printed_and_described(api, server, cli, name, kind):
    keys, result, own_key = KINDS[kind]
    api.create(name, 30, SPACE, seed=1, **keys)
    told = 0
    while candidates := api.ask(name):
        told += 1
        api.tell(name, id=candidates[0]["id"], **result(*candidates[0]["x"], told))
        if told == 10:
            api.ok("GET", path_of(name))  # so that the rest is added to a digest that is kept
    answer = api.ok("GET", path_of(name))
    assert answer[own_key]
    assert answer["summary"]["advice"]["text"]
    assert answer == cli.json("status", name, "--server", server.address)
    one = f"/evaluation?id={answer['best']['id']}"
    for rest in ("", "?details=true", "/evaluations", one, *(["/front"] if kind == "front" else [])):
        assert_fits_its_schema(api.ok("GET", path_of(name, rest)), rest)


def test_a_long_history_is_read_in_turns_and_a_new_session_of_that_name_afresh(serve, monkeypatch):
    monkeypatch.setattr(shared, "_READ_SECONDS", 0)
    server = serve(
        api_listen="0", summariser=lambda service: shared.Digests(ServiceSource(service)).summarised
    )
    api = Api(server.api_address)
    for count in (600, 2):
        api.create("long")
        points = [{"x": [1 + n / 100], "failure": "no mesh"} for n in range(count)]
        api.ok("POST", path_of("long", "/evaluations"), {"points": points})
        assert api.ok("GET", path_of("long"))["summary"]["failures"][0]["count"] == count
        api.ok("DELETE", path_of("long"))
        assert api("GET", path_of("long")).status == 404


def test_callers_that_wait_for_a_summary_hold_up_no_other_call(serve):
    entered, release = threading.Semaphore(0), threading.Event()

    def summarise(service, name):
        entered.release()
        release.wait(60)
        return service.status(name), {}

    api = Api(serve(api_listen="0", summariser=lambda service: partial(summarise, service)).api_address)
    api.create("slow")
    waiting = [api.send("GET", path_of("slow")) for _ in range(20)]
    try:
        assert entered.acquire(timeout=60)
        assert api.tell("slow", id=api.ask("slow")[0]["id"], value=1) == {"receipt": "accepted"}
        assert api.ok("GET", path_of("slow", "?brief=true"))["evaluations"] == 1
        assert not entered.acquire(blocking=False)
    finally:
        release.set()
    assert [answer_of(each).body["evaluations"] for each in waiting] == [1] * 20
