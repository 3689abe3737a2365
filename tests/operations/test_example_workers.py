"""The Node.js and C++ workers, on a server that needs a token or a certificate."""

import pytest

from oemde_client import Client
from oemde_core import Real
from tests.examples.test_workers import run, worker  # noqa: F401
from tests.operations.common import FULL

pytestmark = pytest.mark.slow


def test_a_worker_sends_its_token_and_stops_without_one(worker, serve, monkeypatch):  # noqa: F811
    at = serve(tokens=[FULL]).address
    with Client(at, token=FULL) as client:
        session = client.create_session("s", {"x": Real(-2, 2), "y": Real(-2, 2)}, 5)
        refused = run(*worker, at, "s", "0")
        assert refused.returncode == 1
        assert "needs a token" in refused.stderr
        monkeypatch.setenv("OEMDE_TOKEN", FULL)
        assert run(*worker, at, "s", "0").returncode == 0
        assert session.done


def test_a_worker_uses_tls_with_a_client_certificate(worker, serve, pki, monkeypatch):  # noqa: F811
    at = serve(tls_cert=pki.named, tls_key=pki.named, client_ca=pki.ca).address.replace(
        "127.0.0.1", "localhost"
    )
    with Client(at, ca=pki.ca, client_cert=pki.client, client_key=pki.client) as client:
        session = client.create_session("s", {"x": Real(-2, 2), "y": Real(-2, 2)}, 5)
        for variable, file in {"CA": pki.ca, "CLIENT_CERT": pki.client, "CLIENT_KEY": pki.client}.items():
            monkeypatch.setenv(f"OEMDE_{variable}", str(file))
        done = run(*worker, at, "s", "0")
        assert (done.returncode, session.done) == (0, True), done.stderr
