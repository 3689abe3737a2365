"""Tokens that are good for some sessions, on gRPC, on HTTP and on the dashboard."""

from types import SimpleNamespace

import grpc
import pytest

from oemde import credentials
from oemde.v1 import optimizer_pb2 as pb
from oemde_cli.analysis.source import ServiceSource
from oemde_cli.dashboard import listener
from oemde_client import Client, InvalidInputError, ReadOnlyError
from oemde_server import rights
from oemde_server.calls import METHODS
from oemde_server.tokens import Grant, Right, Tokens
from tests.api.common import Api
from tests.dashboard.conftest import get
from tests.operations import common
from tests.operations.common import BOX, FULL, READ, WRONG

COILS, WATCHER = "coils-token-0123456789", "watch-token-0123456789"
PROBLEM = {"parameters": [{"real": {"max": 1}}]}


@pytest.fixture
def team(serve, stack):
    server = serve(
        api_listen="0",
        metrics_listen="0",
        tokens=[FULL, f'{COILS} sessions: coil-* "a b"'],
        read_tokens=[READ, f"{WATCHER} sessions: coil-*"],
    )
    server.owner = stack.enter_context(Client(server.address, token=FULL))
    for name in ("wing-1", "coil-1", "wing-2", "a b", "coil-2"):
        server.owner.create_session(name, BOX, 5)
    return server


def outcome(stub, method, name):
    if method == "CreateSession":
        request = pb.CreateSessionRequest(name=name, problem=PROBLEM, max_evaluations=5)
    else:
        kind = getattr(pb, f"{method}Request")
        needed = {"problem": PROBLEM, "candidate_id": "none"}
        request = kind(session=name, **{key: needed[key] for key in needed if hasattr(kind(), key)})
    try:
        answer = getattr(stub, method)(request)
        if method == "WatchSession":
            next(answer)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def test_every_call_is_refused_beyond_a_tokens_sessions_and_its_right(team, stub_of):
    coils, watcher, reader, stranger = (stub_of(team, token) for token in (COILS, WATCHER, READ, WRONG))
    owner = stub_of(team, FULL)
    before = [status.update_time for status in team.owner.sessions()]
    calls = sorted(METHODS - {"ListSessions"}, key=lambda method: (method == "DeleteSession", method))
    for method in calls:
        assert outcome(stranger, method, "coil-1") == "UNAUTHENTICATED", method
        for name in ("wing-1", "no-such-wing", "Coil-1", "x-coil-1", "a bc"):
            assert outcome(coils, method, name) == outcome(watcher, method, name) == "PERMISSION_DENIED", (
                method
            )
        expected = outcome(owner, method, "coil-1") if method in rights.READS else "PERMISSION_DENIED"
        assert outcome(watcher, method, "coil-1") == outcome(reader, method, "coil-1") == expected, method
    assert [status.update_time for status in team.owner.sessions()] == before
    for method in calls:
        assert outcome(coils, method, "coil-1") in (
            "OK",
            "ALREADY_EXISTS",
            "INVALID_ARGUMENT",
            "FAILED_PRECONDITION",
        )
    assert outcome(coils, "CreateSession", "coil-3") == "OK"


def test_a_list_has_only_the_tokens_sessions_in_full_pages(team, stub_of):
    stub = stub_of(team, COILS)
    first = stub.ListSessions(pb.ListSessionsRequest(page_size=2))
    last = stub.ListSessions(pb.ListSessionsRequest(page_size=2, page_token=first.next_page_token))
    assert [[s.name for s in page.sessions] for page in (first, last)] == [["coil-1", "a b"], ["coil-2"]]
    assert not last.next_page_token


def test_a_later_call_is_closed_unless_it_names_one_of_the_sessions():
    grant = Grant(Right.FULL, ("coil-*",))
    assert rights.needed("SomeLaterCall") is Right.FULL
    rights.check_sessions(grant, "SomeLaterCall", SimpleNamespace(session="coil-1"))
    for request in (SimpleNamespace(session="wing"), SimpleNamespace(name="coil-1"), SimpleNamespace()):
        with pytest.raises(ReadOnlyError, match="only for the sessions 'coil-\\*'"):
            rights.check_sessions(grant, "SomeLaterCall", request)


def test_no_request_names_a_second_session_that_would_go_unchecked():
    for method in METHODS:
        names = getattr(pb, f"{method}Request").DESCRIPTOR.fields_by_name
        assert [name for name in names if "session" in name] in ([], ["session"]), method


def test_the_dashboard_and_the_metrics_keep_to_the_sessions(team, stack):
    url = stack.enter_context(listener.serving(ServiceSource(team.service), "127.0.0.1:0", team.tokens))
    listed = get(url, "/api/sessions", WATCHER)[2]
    assert sorted(each["name"] for each in listed["sessions"]) == ["coil-1", "coil-2"]
    for route in ("/api/session", "/api/csv"):
        assert get(url, route, FULL, name="wing-1")[0] == 200  # it is in the dashboard's cache now
        assert [get(url, route, WATCHER, name=n)[0] for n in ("coil-1", "wing-1", "none")] == [200, 403, 403]
    assert [common.get(team.metrics_address, token)[0] for token in (READ, WATCHER, COILS)] == [200, 403, 403]


def test_health_needs_no_token_and_the_document_needs_any(team):
    nobody, watcher = Api(team.api_address), Api(team.api_address, WATCHER)
    assert nobody.ok("GET", "/v1/health") == {"serving": True}
    status, _, headers = nobody("GET", "/v1/openapi.json")
    assert (status, headers["WWW-Authenticate"]) == (401, "Bearer")
    assert watcher.ok("GET", "/v1/openapi.json")["openapi"]


def test_only_a_star_is_special_in_a_name():
    grant = Tokens([f"{COILS} sessions: a?[b] *.2026/* größe"]).grant(f"Bearer {COILS}")
    assert all(map(grant.covers, ["a?[b]", "x.2026/y/z", "größe"]))
    assert not any(map(grant.covers, ["ax[b]", "a?b", "xx2026/y", "größer", ""]))


@pytest.mark.parametrize(
    "rest", ["sessions:", 'sessions: "a', 'sessions: ""', "sessions: a, b", "sessions: a # b", "a-*"]
)
def test_a_line_that_is_not_clear_is_refused_without_its_token(rest, tmp_path):
    (file := tmp_path / "tokens").write_text(f"{FULL}\n{COILS} {rest}\n")
    with pytest.raises(InvalidInputError, match="tokens:2: ") as caught:
        Tokens(full_file=file)
    assert COILS not in str(caught.value)


def test_a_token_has_one_set_of_sessions_and_a_client_sends_it_bare(tmp_path):
    with pytest.raises(InvalidInputError, match="twice"):
        Tokens([f"{COILS} sessions: a", COILS])
    (file := tmp_path / "token").write_text(f"{COILS} sessions: a\n")
    assert credentials.tokens(file, "OEMDE_TOKEN") == [COILS]
