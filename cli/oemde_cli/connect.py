"""Where a command finds its sessions: on a server, or in a database that it serves to itself.

The options that say so are declared here once. A command takes a `Target` or a `Remote`, and
`with_options` puts that class's fields on the command line in its place.
"""

import functools
import inspect
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from oemde import credentials
from oemde_cli import options
from oemde_client import Client
from oemde_client.client import DEFAULT_ADDRESS
from oemde_core import InvalidInputError


@dataclass(kw_only=True)
class Remote:
    """A running server."""

    server: Annotated[
        str | None,
        typer.Option(
            envvar="OEMDE_SERVER",
            metavar="HOST:PORT",
            help="A running server, or replicas with commas between.",
        ),
    ] = None
    token_file: Annotated[
        Path | None, options.secret("OEMDE_TOKEN_FILE", "Holds the token. Without it, OEMDE_TOKEN does.")
    ] = None
    tls: Annotated[
        bool,
        typer.Option(
            "--tls",
            envvar="OEMDE_TLS",
            help="Use TLS, and trust the public authorities.",
            rich_help_panel="Access",
        ),
    ] = False
    ca: Annotated[Path | None, options.secret("OEMDE_CA", "Use TLS, and trust this authority.")] = None
    client_cert: Annotated[
        Path | None, options.secret("OEMDE_CLIENT_CERT", "For a server that asks for a certificate.")
    ] = None
    client_key: Annotated[Path | None, options.secret("OEMDE_CLIENT_KEY", "That certificate's key.")] = None

    @property
    def address(self) -> str:
        if self.server and "@" in self.server:  # not repeated, since it may hold a password
            raise InvalidInputError("--server takes HOST:PORT; a database's URL goes in --db")
        return self.server or DEFAULT_ADDRESS

    def client(self, connect_seconds: float = 1) -> Client:
        return Client(
            self.address,
            token=next(iter(credentials.tokens(self.token_file, "OEMDE_TOKEN")), None),
            tls=self.tls,
            ca=self.ca,
            client_cert=self.client_cert,
            client_key=self.client_key,
            connect_seconds=connect_seconds,
        )


@dataclass(kw_only=True)
class Target(Remote):
    """A running server, or a database."""

    context: typer.Context
    db: Annotated[
        str | None,
        typer.Option(
            envvar="OEMDE_DB",
            metavar="PATH_OR_URL",
            help=f"A database, used with no server. With neither option: {options.DEFAULT_DATABASE}.",
        ),
    ] = None

    @contextmanager
    def connect(
        self, *, create: bool = False, read_only: bool = False, connect_seconds: float = 1
    ) -> Iterator[Client]:
        """Only a command that makes sessions may `create` a database, so that a mistyped path is an error.

        A command that is `read_only` writes nothing to a database, and may see it as it was at the start.
        """
        if self._is_remote():
            with self.client(connect_seconds) as client:
                yield client
            return
        from oemde_server import Server  # slow to import
        from oemde_server.store.location import check_exists

        db = self.db or options.DEFAULT_DATABASE
        if not create:
            check_exists(db, "; name one with --db, or use --server")
        token = secrets.token_hex(32)  # every user of the machine can reach loopback
        with (
            # Leases are left as they are: this is no restart, and other processes may be using them.
            Server(db, refresh_leases=False, read_only=read_only, fail_fast=True, tokens=[token]) as server,
            Client(server.address, token=token, connect_seconds=connect_seconds) as client,
        ):
            yield client

    def _is_remote(self) -> bool:
        if not (self.server and self.db):
            return bool(self.server)
        # An option beats the other one's variable.
        typed = [name for name in ("server", "db") if self._was_typed(name)]
        if len(typed) != 1:
            names = "--server and --db" if typed else "OEMDE_SERVER and OEMDE_DB"
            raise InvalidInputError(f"{names} are both set; give one of them")
        return typed == ["server"]

    def _was_typed(self, parameter: str) -> bool:
        source = self.context.get_parameter_source(parameter)
        return source is not None and source.name == "COMMANDLINE"


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a command whose first parameter is a `Target` or a `Remote`."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        place = first.annotation(**{name: given.pop(name) for name in shared})
        command(place, **given)

    parameters = [*own, *shared.values()]
    gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather
