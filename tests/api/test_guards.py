"""Web pages, bodies that are too much, and crowds."""

import json
import logging
import resource
import socket
from contextlib import closing, suppress
from http.client import HTTPResponse

import pytest

from oemde_server import limits
from oemde_server.api import exchange
from oemde_server.http import connections
from tests.api.common import COIL, Api, answer_of, path_of
from tests.operations.common import FULL, scrape
from tests.support import until

HEAD = b"POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": None}, 415),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "text/plain; application/json"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content-Type": "multipart/form-data; boundary=x"}, 415),
        ({"Origin": "https://other.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "other.invalid"}, 421),
        ({"Host": "localhost.invalid:80", "Origin": "http://localhost.invalid:80"}, 421),
        ({"Content-Type": "Application/JSON; charset=utf-8", "Host": "localhost:1"}, 200),
    ],
)
def test_what_a_web_page_can_send_creates_nothing(api, name, headers, status):
    body = {"name": name, "max_evaluations": 5, "parameters": COIL}
    assert api("POST", "/v1/sessions", body, headers).status == status
    assert api("GET", path_of(name)).status == (200 if status == 200 else 404)


def test_a_preflight_is_granted_nothing_and_a_token_lifts_only_the_check_of_the_host(api, serve):
    asking = {"Origin": "https://other.invalid", "Access-Control-Request-Method": "DELETE"}
    status, _, headers = api("OPTIONS", path_of("s"), headers=asking)
    assert (status, [name for name in headers if name.lower().startswith("access-control")]) == (403, [])
    locked = Api(serve(api_listen="0", tokens=[FULL]).api_address, FULL)
    assert locked("GET", "/v1/sessions", headers={"Host": "head.invalid"}).status == 200
    assert locked("GET", "/v1/sessions", headers={"Origin": "https://other.invalid"}).status == 403


def raw(address):
    host, _, port = address.rpartition(":")
    return socket.create_connection((host, int(port)), timeout=60)


def refusal(connection):
    response = HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())["error"]


def test_a_body_that_says_it_is_too_large_is_refused_unread(api):
    with raw(api.address) as connection:
        connection.sendall(HEAD + b"Content-Length: %d\r\n\r\n" % (limits.MAX_REQUEST_BYTES + 1))
        assert refusal(connection) == (413, "the body is larger than 16,777,216 bytes; send less in a call")


def test_an_endless_body_is_refused_and_cut_off(api):
    with raw(api.address) as connection:
        connection.sendall(HEAD + b"Transfer-Encoding: chunked\r\n\r\n")
        chunk = b"100000\r\n" + b" " * 2**20 + b"\r\n"
        for _ in range(17):
            connection.sendall(chunk)
        assert refusal(connection)[0] == 413
        with pytest.raises(ConnectionError):
            until(lambda: connection.sendall(chunk))


def test_endless_headers_are_cut_off(api):
    with raw(api.address) as connection, pytest.raises(ConnectionError):
        until(lambda: connection.sendall(HEAD[:30] + b"x" * 2**16))


def test_headers_that_never_end_are_cut_off_but_a_wait_and_an_idle_connection_are_not(serve, monkeypatch):
    monkeypatch.setattr(connections, "_HEADER_SECONDS", 0.3)
    api = Api(serve(api_listen="0").api_address)
    api.create("paused")
    api.ok("PATCH", path_of("paused"), {"paused": True})
    with closing(api.send("POST", path_of("paused", "/ask"), {"wait_seconds": 0.5})) as kept:
        assert json.load(kept.getresponse())["state"] == "paused"
        with raw(api.address) as silent:
            assert silent.recv(1) == b""
        kept.request("GET", "/v1/health")
        assert json.load(kept.getresponse()) == {"serving": True}
        with pytest.raises(ConnectionError):
            until(lambda: kept.sock.sendall(b"G"))


def test_a_body_that_stalls_or_trickles_is_refused(serve, monkeypatch):
    monkeypatch.setattr(exchange, "_BODY_SECONDS", 0.3)
    at = serve(api_listen="0").api_address
    for trickle in (b"", b" "):
        with raw(at) as connection:
            connection.sendall(HEAD + b"Content-Length: 1000000\r\n\r\n{")

            def answered(connection=connection, trickle=trickle):
                connection.sendall(trickle)
                with suppress(TimeoutError):
                    return connection.recv(1, socket.MSG_PEEK)

            connection.settimeout(0.02)
            until(answered)
            connection.settimeout(60)
            assert refusal(connection)[0] == 408


@pytest.mark.parametrize("depth", [50, 900, 1_000_000])
@pytest.mark.parametrize("pair", [(b"[", b"]"), (b'{"a":', b"}")])
def test_a_deeply_nested_body_is_refused(api, name, depth, pair):
    body = b'{"id": "1", "value": %b1%b}' % (pair[0] * depth, pair[1] * depth)
    assert api("POST", path_of(name, "/tell"), body).status == 400


def test_a_caller_that_leaves_a_wait_gets_no_lease(serve):
    server = serve(api_listen="0")
    api = Api(server.api_address)
    api.create("s")
    api.ok("POST", path_of("s"), {"paused": True})
    for call in (("POST", path_of("s", "/ask"), {"wait_seconds": 3600}), ("GET", path_of("s", "/watch"))):
        with closing(api.send(*call)):
            until(lambda: server.service.waiting.count == 1)
        until(lambda: server.service.waiting.count == 0)
    assert api.ok("PATCH", path_of("s"), {"paused": False})["running"] == 0


def test_the_limit_on_waiting_and_a_stop_reach_http_callers(serve):
    server = serve(api_listen="0", max_waiting=1)
    api = Api(server.api_address)
    api.create("s")
    api.ok("PATCH", path_of("s"), {"paused": True})
    waiting = api.send("POST", path_of("s", "/ask"), {"wait_seconds": 3600})
    until(lambda: server.service.waiting.count == 1)
    status, body, headers = api("POST", path_of("s", "/ask"), {"wait_seconds": 1})
    assert (status, body["code"], headers["Retry-After"]) == (429, "resource_exhausted", "1")
    server.stop()
    assert answer_of(waiting)[:2] == (503, {"error": "the server is stopping", "code": "unavailable"})


def test_calls_and_refusals_are_counted_and_logged_as_on_grpc(serve, caplog):
    server = serve(api_listen="0", metrics_listen="0", tokens=[FULL])
    api = Api(server.api_address, FULL)
    with caplog.at_level(logging.DEBUG, "oemde.server"):
        api.create("s")
        api.ask("s")
        api("POST", path_of("s", "/ask"), {"cuont": 1})
        Api(server.api_address)("POST", path_of("s", "/ask"), {})
        api("GET", "/private")
    counted = {
        key[1:]: n for key, n in scrape(server.metrics_address, FULL).items() if key[0] == "oemde_calls_total"
    }
    codes = [("OK", "CreateSession"), ("OK", "Ask"), ("INVALID_ARGUMENT", "Ask"), ("UNAUTHENTICATED", "Ask")]
    assert counted == dict.fromkeys([*codes, ("NOT_FOUND", "other")], 1)
    lines = [record.fields for record in caplog.records if "code" in getattr(record, "fields", {})]
    assert [(line["code"], line["method"]) for line in lines] == list(counted)
    assert (lines[2]["session"], lines[2]["peer"].rpartition(":")[0]) == ("s", "http:127.0.0.1")


@pytest.mark.slow
def test_a_thousand_waiting_asks_hold_up_no_other_call(serve, stack):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    server = serve(api_listen="0")
    api = Api(server.api_address)
    api.create("crowded", 1)
    (held,) = api.ask("crowded")
    asks = [api.send("POST", path_of("crowded", "/ask"), {"wait_seconds": 3600}) for _ in range(1000)]
    until(lambda: server.service.waiting.count == 1000)
    api.create("other")
    assert api.tell("other", id=api.ask("other")[0]["id"], value=1) == {"receipt": "accepted"}
    assert server.service.waiting.count == 1000
    api.tell("crowded", id=held["id"], value=1)
    assert {answer_of(ask).body["state"] for ask in asks} == {"finished"}
