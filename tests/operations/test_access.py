"""Tokens, TLS, and the guard on listening beyond loopback."""

import socket

import grpc
import pytest
import typer

import oemde_server
from oemde_cli.app import app
from oemde_client import AuthenticationError, Client, InvalidInputError, ReadOnlyError, connection
from oemde_server import address
from oemde_server.calls import METHODS, SERVICE_NAME
from oemde_server.tokens import Right, Tokens
from tests.operations.common import BOX, FULL, READ, WRONG, code, health

READS = {
    "GetSession",
    "GetEvaluation",
    "ListSessions",
    "ListEvaluations",
    "ListFront",
    "ListRevisions",
    "WatchSession",
}
REFLECTION = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
PATIENT = {
    "connect_seconds": 3600,
    "retry_seconds": 3600,
}  # a refusal that was retried would time the test out


def test_every_call_but_health_needs_a_token_and_only_reads_take_a_read_only_one(serve, channel):
    wire = channel(serve(tokens=[FULL], read_tokens=[READ]).address)
    paths = {f"/{SERVICE_NAME}/{method}": method in READS for method in [*METHODS, "SomeLaterCall"]}
    for path, reads in (paths | {REFLECTION: True}).items():
        assert code(wire, path) == code(wire, path, WRONG) == "UNAUTHENTICATED", path
        assert code(wire, path, FULL) in ("OK", "INVALID_ARGUMENT", "UNIMPLEMENTED"), path
        assert code(wire, path, READ) == (code(wire, path, FULL) if reads else "PERMISSION_DENIED"), path
    assert health(wire) == "SERVING"


def test_only_the_whole_token_after_bearer_grants_a_right():
    tokens = Tokens([FULL, READ], [READ])
    assert tokens.grant(f"bearer {FULL}").right is Right.FULL
    assert tokens.grant(f"Bearer {READ}").right is Right.READ
    for header in (
        None,
        "",
        "Bearer ",
        FULL,
        f"Basic {FULL}",
        f"Bearer {FULL[:-1]}",
        f"Bearer {FULL}é\udc80",
    ):
        assert tokens.grant(header).right is Right.NONE


def test_a_wrong_token_is_a_named_error_and_changes_nothing(serve, stack, monkeypatch):
    at = serve(tokens=[FULL], read_tokens=[READ]).address
    nobody = stack.enter_context(Client(at, **PATIENT))
    monkeypatch.setenv("OEMDE_TOKEN", FULL)
    owner, reader, stranger = (
        stack.enter_context(Client(at, token=t, **PATIENT)) for t in (None, READ, WRONG)
    )
    owner.create_session("s", BOX, 5)
    with pytest.raises(AuthenticationError, match="needs a token"):
        nobody.sessions()
    with pytest.raises(AuthenticationError, match="does not know this token"):
        stranger.session("s")
    with pytest.raises(ReadOnlyError, match="read-only"):
        reader.session("s").ask()
    assert next(reader.session("s").watch()).running == 0


def test_a_session_runs_over_tls_with_a_client_certificate_and_a_token(serve, pki, cli, tmp_path):
    at = serve(tokens=[FULL], tls_cert=pki.server, tls_key=pki.server, client_ca=pki.ca).address
    with Client(at, token=FULL, ca=pki.ca, client_cert=pki.client, client_key=pki.client) as client:
        client.create_session("s", BOX, 5).optimize(lambda x: 1.0)
    (file := tmp_path / "token").write_text(f"################\n# the team's\n{FULL}\r\n", "utf-8-sig")
    options = ["--server", at, "--ca", pki.ca, "--client-cert", pki.client, "--client-key", pki.client]
    assert cli.json("status", "s", *options, "--token-file", file)["evaluations"] == 5
    assert "needs a token" in cli.error("list", *options)
    assert cli("health", *options).stdout == "serving\n"
    assert "uses TLS" in cli.error("health", "--server", at)


@pytest.mark.parametrize(
    ("server", "client", "cause"),
    [
        ({"tls": "server"}, {}, "uses TLS"),
        ({}, {"ca": "ca"}, "does not use TLS"),
        ({"tls": "server"}, {"ca": "foreign_ca"}, "not from a trusted authority"),
        ({"tls": "misnamed"}, {"ca": "ca"}, "for another host"),
        ({"tls": "server", "client_ca": "ca"}, {"ca": "ca"}, "needs a client certificate"),
        (
            {"tls": "server", "client_ca": "ca"},
            {"ca": "ca", "client": "foreign"},
            "refused the client certificate",
        ),
    ],
)
def test_a_wrong_certificate_is_named_and_not_retried(serve, pki, server, client, cause):
    def files(names):
        pairs = {"tls": ["tls_cert", "tls_key"], "client": ["client_cert", "client_key"]}
        return {key: getattr(pki, name) for role, name in names.items() for key in pairs.get(role, [role])}

    with (
        Client(serve(**files(server)).address, **files(client), **PATIENT) as connected,
        pytest.raises(AuthenticationError, match=cause),
    ):
        connected.sessions()


def test_a_certificate_that_goes_wrong_during_a_run_ends_the_retries(serve, pki, monkeypatch):
    monkeypatch.setattr(connection, "_QUIET_SECONDS", 0)
    first = serve(tls_cert=pki.server, tls_key=pki.server)
    with Client(first.address, ca=pki.ca, **PATIENT) as client:
        session = client.create_session("s", BOX, 5)
        first.stop()
        serve(first.address, tls_cert=pki.misnamed, tls_key=pki.misnamed)
        with pytest.raises(AuthenticationError, match="for another host"):
            session.ask()


def test_bad_credentials_are_named_and_never_shown(cli, pki, tmp_path):
    (short := tmp_path / "short").write_text("hunter2\n")
    (empty := tmp_path / "empty").write_text("\n")
    for options, cause in [
        (["--token-file", short], "short:1: a token has 16 to 512"),
        (["--read-token-file", empty], "holds no token"),
        (["--token-file", "hunter2"], "cannot read the token file"),
        (["--tls-cert", pki.server], "give both"),
        (["--tls-cert", pki.server, "--tls-key", pki.client], "its own key"),
        (["--client-ca", short], "holds no certificate"),
        (["--client-ca", pki.ca], "client certificates need TLS"),
    ]:
        message = cli.error("serve", "--listen", "127.0.0.1:0", "--db", tmp_path / "no/db", *options)
        assert cause in message
        assert "hunter2" not in message


class WouldBindError(Exception):
    pass


@pytest.fixture
def no_binding(monkeypatch):
    """Whatever the guard does, nothing listens."""

    def stop(*_, **__):
        raise WouldBindError

    monkeypatch.setattr(socket.socket, "bind", stop)
    monkeypatch.setattr(grpc, "server", stop)


@pytest.mark.usefixtures("no_binding")
@pytest.mark.parametrize("exposed", ["0.0.0.0:0", "[::]:0", "0:0"])
@pytest.mark.parametrize("listener", ["listen", "metrics_listen", "health_listen"])
def test_listening_beyond_loopback_with_no_token_is_refused_before_binding(
    serve, tmp_path, listener, exposed
):
    with pytest.raises(InvalidInputError, match=r"no token.*--insecure"):
        serve(**{listener: exposed})
    assert not list(tmp_path.iterdir())
    for permission in ({"insecure": True}, {"tokens": [FULL]}):
        with pytest.raises(WouldBindError):
            serve(**{listener: exposed}, **permission)


@pytest.mark.usefixtures("no_binding")
def test_serve_has_the_guard_and_takes_an_empty_variable_for_no_token(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("OEMDE_TOKEN", "")
    command = ["serve", "--listen", "0.0.0.0:0", "--db", tmp_path / "oemde.db"]
    assert "--insecure" in cli.error(*command)
    assert isinstance(cli(*command, "--insecure", code=1).exception, WouldBindError)
    assert all(map(address.is_loopback, ["localhost:0", "127.0.0.1:0", "[::1]:0"]))


def test_the_server_of_a_command_on_a_database_admits_nobody_else(cli, serve, channel, tmp_path, monkeypatch):
    serve().stop()
    seen = []

    class Visited(oemde_server.Server):
        def __enter__(self):
            seen.append(code(channel(self.address), f"/{SERVICE_NAME}/ListSessions"))
            return self

    monkeypatch.setattr(oemde_server, "Server", Visited)
    assert cli.json("list", "--db", tmp_path / "oemde.db") == {"sessions": []}
    assert seen == ["UNAUTHENTICATED"]


def test_every_command_on_a_server_has_the_access_options_and_none_takes_a_token():
    root = typer.main.get_command(app)
    commands = [*root.commands.values(), *root.commands["bench"].commands.values()]
    options = [{option for parameter in command.params for option in parameter.opts} for command in commands]
    remote = [each for each in options if "--server" in each]
    assert len(remote) >= 13
    assert all({"--token-file", "--tls", "--ca", "--client-cert", "--client-key"} <= each for each in remote)
    assert all(option.endswith("-file") for each in options for option in each if "token" in option)
