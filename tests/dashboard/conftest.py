import http.client
import json
from contextlib import ExitStack
from urllib.parse import urlencode, urlsplit

import pytest

from oemde_cli.analysis.digest import Digest
from oemde_cli.analysis.source import ClientSource, ServiceSource
from oemde_cli.dashboard import document, listener
from oemde_client import Client
from oemde_core import Choice, Constraint, Real
from oemde_server import Server
from tests.operations.common import FULL, READ
from tests.operations.conftest import cli, pki  # noqa: F401

MARKUP = "<img src=x onerror=\"document.title='run'\">"
AWKWARD = f"../a/b?c#d&e=%2F {MARKUP} $\\nosuch$"


def get(url, path, token=None, host=None, context=None, **query):
    """The status, the headers, and the body, parsed if it is JSON."""
    place = urlsplit(url).netloc
    if context:
        connection = http.client.HTTPSConnection(place, timeout=60, context=context)
    else:
        connection = http.client.HTTPConnection(place, timeout=60)
    headers = {"Host": host or place} | ({"Authorization": f"Bearer {token}"} if token else {})
    try:
        connection.request("GET", f"{path}?{urlencode(query)}", headers=headers)
        response = connection.getresponse()
        body = response.read().decode()
    finally:
        connection.close()
    if response.headers.get_content_type() == "application/json":
        body = json.loads(body, parse_constant=pytest.fail)
    return response.status, response.headers, body


def digested(client, name):
    source = ClientSource(client)
    digest = Digest(source.status(name))
    digest.update(source)
    return digest


def shown(client, name):
    return document.session(digested(client, name))


def awkward_session(client):
    """Markup and mathtext wherever a user's text can stand."""
    space = {
        f"p {AWKWARD}": Real(1e-3, 1e3, log=True),
        "c": Choice([f"$\\x$\x1b{MARKUP}", f"$\\y$ {MARKUP}"]),
    }
    session = client.create_session(
        AWKWARD, space, 50, constraints={f"m {MARKUP}": Constraint(min=0)}, seed=1
    )
    first, second, third, _ = session.ask(4, worker=f"w {MARKUP}")
    session.tell(first.id, 1e-4, {f"m {MARKUP}": -1})
    session.tell(second.id, 7, {f"m {MARKUP}": 1, "odd": float("nan")})
    session.fail(third.id, f"f {MARKUP}")
    return session


class Site:
    """A server and its dashboard, in this process."""

    def __init__(self, stack, folder, **tokens):
        self.server = stack.enter_context(Server(folder / "oemde.db", **tokens))
        self.client = stack.enter_context(Client(self.server.address, token=FULL))
        source = ServiceSource(self.server.service)
        self.url = stack.enter_context(listener.serving(source, "127.0.0.1:0", self.server.tokens))


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    with ExitStack() as stack:
        yield Site(stack, tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def locked(tmp_path_factory):
    with ExitStack() as stack:
        yield Site(stack, tmp_path_factory.mktemp("locked"), tokens=[FULL], read_tokens=[READ])


@pytest.fixture
def client(site):
    return site.client
