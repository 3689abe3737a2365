"""Puts the dashboard on the server's HTTP listener."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote

from oemde_cli.analysis.shared import Digests
from oemde_cli.analysis.source import ClientSource, Source
from oemde_cli.dashboard.web import application
from oemde_client import Client
from oemde_server import address
from oemde_server.certificates import Certificates
from oemde_server.http import listener
from oemde_server.http.guards import OwnHosts
from oemde_server.tokens import Tokens

_LAST_LOOK_SECONDS = 2


def admitted(listen: str, *, tokens: bool, insecure: bool = False, tls: bool = False) -> str:
    """The whole address, if the server's rule lets the dashboard listen there. Nothing is bound."""
    listen = address.complete(listen)
    address.check_exposure([listen], tokens, insecure, tls)
    return listen


@contextmanager
def serving(
    source: Source | Digests, listen: str, tokens: Tokens, certificates: Certificates | None = None
) -> Iterator[str]:
    """Listen on an `admitted` address, and give the URL."""
    digests = source if isinstance(source, Digests) else Digests(source)
    with listener.serving(application(digests, tokens, OwnHosts(listen)), listen, certificates) as bound:
        yield listener.url(bound, certificates)


@contextmanager
def beside_run(client: Client, name: str, listen: str) -> Iterator[str]:
    """Gives a URL that opens the session. Its token is the dashboard's own, so it can change nothing."""
    token = secrets.token_urlsafe(24)
    with serving(ClientSource(client), admitted(listen, tokens=True), Tokens(read_only=[token])) as url:
        yield f"{url}?session={quote(name, safe='')}#token={token}"  # a browser sends no fragment
        time.sleep(_LAST_LOOK_SECONDS)  # so that an open page gets to show how the run ended
