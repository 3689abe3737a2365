import threading
from contextlib import ExitStack
from types import SimpleNamespace

import grpc
import pytest
import trustme

from oemde_server import Server
from tests.commands import Commands


@pytest.fixture
def stack():
    with ExitStack() as entered:
        yield entered


@pytest.fixture
def serve(stack, tmp_path):
    """Starts a server in this process. Several share one database."""
    return lambda *listen, **options: stack.enter_context(Server(tmp_path / "oemde.db", *listen, **options))


@pytest.fixture
def channel(stack):
    return lambda address: stack.enter_context(
        grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    )


@pytest.fixture
def cli(monkeypatch):
    """`oemde` in this process. `serve` must leave its signals and its logging alone."""
    monkeypatch.setattr("oemde_cli.serve._stop_signal", threading.Event)
    monkeypatch.setattr("oemde_server.logs.to_standard_error", lambda level: None)
    return Commands(None)


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """Our authority and its certificates, and a foreign one. Each certificate's file holds its key too."""
    folder, ours, foreign = tmp_path_factory.mktemp("pki"), trustme.CA(), trustme.CA()
    blobs = {
        "ca": ours.cert_pem,
        "foreign_ca": foreign.cert_pem,
        "server": ours.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "named": ours.issue_cert("localhost").private_key_and_cert_chain_pem,
        "misnamed": ours.issue_cert("other.invalid").private_key_and_cert_chain_pem,
        "client": ours.issue_cert("worker.invalid").private_key_and_cert_chain_pem,
        "foreign": foreign.issue_cert("worker.invalid").private_key_and_cert_chain_pem,
    }
    for name, blob in blobs.items():
        blob.write_to_path(folder / name)
    return SimpleNamespace(**{name: folder / name for name in blobs})
