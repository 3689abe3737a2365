"""Tokens and certificates change under a running server."""

import signal
import ssl
import subprocess

import grpc
import pytest
import trustme

from oemde.v1 import optimizer_pb2 as pb
from oemde_client import AuthenticationError, Client
from oemde_server import reloading
from tests.api.common import Api
from tests.operations.common import FULL, READ, WRONG
from tests.support import Server, until

NEW = "new-token-0123456789"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(reloading, "_PERIOD_SECONDS", 0.02)


def admitted(stub):
    try:
        return stub.ListSessions(pb.ListSessionsRequest()) is not None
    except grpc.RpcError as error:
        if error.code().name != "UNAUTHENTICATED":
            raise
        return False


def test_a_token_is_added_and_withdrawn_and_its_open_watch_ends(serve, stub_of, tmp_path):
    (file := tmp_path / "tokens").write_text(FULL)
    server = serve(api_listen="0", token_file=file)
    old, new = stub_of(server, FULL), stub_of(server, NEW)
    Api(server.api_address, FULL).create("s")
    watch = old.WatchSession(pb.WatchSessionRequest(session="s"))
    assert (next(watch).session.running, admitted(new)) == (0, False)
    file.write_text(NEW)
    until(lambda: admitted(new))
    assert not admitted(old)
    new.Ask(pb.AskRequest(session="s"))
    with pytest.raises(grpc.RpcError) as caught:
        next(watch)
    assert caught.value.code().name == "UNAUTHENTICATED"


def test_a_broken_file_changes_nothing_and_no_file_opens_the_server(serve, tmp_path, caplog):
    (full := tmp_path / "full").write_text(FULL)
    (read := tmp_path / "read").write_text(READ)
    at = serve(api_listen="0", token_file=full, read_token_file=read).api_address

    def statuses():
        return [Api(at, token)("GET", "/v1/sessions").status for token in (FULL, READ, WRONG, None)]

    for spoil in (lambda: full.write_text(f"{WRONG}\nhunter2"), lambda: full.write_text(""), full.unlink):
        caplog.clear()
        spoil()
        until(lambda: "the earlier tokens still hold" in caplog.text)
        assert (statuses(), "hunter2" in caplog.text) == ([200, 200, 401, 401], False)
    read.write_text("")
    until(lambda: statuses() == [200, 401, 401, 401])


def test_half_a_write_is_not_taken_in(tmp_path):
    (file := tmp_path / "file").write_text("old")
    loaded = []
    watch = reloading.Watch("tokens", [file], lambda: loaded.append(file.read_text()))
    for text in ("old", "", "ne", "new", "new", "new"):
        file.write_text(text)
        watch.look()
    assert loaded == ["new"]


def test_new_connections_get_the_new_certificate_and_need_the_new_authority(serve, tmp_path, caplog):
    def issue(name):
        authority, folder = trustme.CA(), tmp_path / name
        folder.mkdir()
        authority.cert_pem.write_to_path(folder / "ca")
        for role in ("server", "client"):
            authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / role)
        return folder

    def works(trusted, own):
        """On HTTP, and on gRPC."""
        context = ssl.create_default_context(cafile=trusted / "ca")
        context.load_cert_chain(own / "client")
        files = {"ca": trusted / "ca", "client_cert": own / "client", "client_key": own / "client"}
        try:
            on_http = Api(server.api_address, context=context)("GET", "/v1/sessions").status == 200
        except OSError:
            on_http = False
        try:
            with Client(server.address, connect_seconds=60, **files) as client:
                return on_http, client.sessions() == []
        except AuthenticationError:
            return on_http, False

    old, new, link = issue("old"), issue("new"), tmp_path / "current"
    link.symlink_to(old)  # as Kubernetes mounts a secret
    server = serve(api_listen="0", tls_cert=link / "server", tls_key=link / "server", client_ca=link / "ca")
    (old / "server").write_text("half a certificate")
    until(lambda: "the earlier certificates still hold" in caplog.text)
    assert (works(old, old), works(old, new)) == ((True, True), (False, False))
    with caplog.at_level("INFO", "oemde.server"):
        (tmp_path / "next").symlink_to(new)
        (tmp_path / "next").replace(link)
        until(lambda: "the certificates are reloaded" in caplog.text)
    assert works(new, new) == (True, True)
    assert works(old, old) == works(new, old) == (False, False)


@pytest.mark.slow
def test_serve_reloads_its_file_with_no_signal_and_a_hangup_ends_it(tmp_path):
    (file := tmp_path / "tokens").write_text(FULL)
    detached = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with Server(tmp_path / "db", arguments=["--api", "0", "--token-file", file], **detached) as server:
        file.write_text(NEW)
        until(lambda: Api(server.api_address, NEW)("GET", "/v1/sessions").status == 200)
        server.process.send_signal(signal.SIGHUP)
        assert server.process.wait(30) == -signal.SIGHUP
