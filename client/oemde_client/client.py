"""The connection to a server, and the sessions on it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Self, Unpack

from oemde import credentials
from oemde.credentials import File
from oemde.errors import ProblemMismatchError
from oemde_client import wire
from oemde_client.calls import SessionRpc
from oemde_client.connection import Connection
from oemde_client.replicas import addresses
from oemde_client.session import Session
from oemde_client.tls import Tls
from oemde_core import OemdeError, checks
from oemde_core.parameters import SpaceLike
from oemde_core.problem import Problem, ProblemOptions
from oemde_core.status import Status

DEFAULT_ADDRESS = "localhost:50051"


class Client:
    """Use it in a `with` block, or call `close`. Make a new one in each process.

    `address` may name several replicas of one service, as a list or with commas between them.
    `token` is by default the variable OEMDE_TOKEN. `tls` trusts the public authorities, and `ca` those
    in a PEM file. `client_cert` and `client_key` are PEM files too. Each of the four turns TLS on.

    Each attempt at a call has `timeout` seconds. A server that was never reached is given up after
    `connect_seconds`; one that was, and has gone, is tried for `retry_seconds`.

    Any call can raise `UnavailableError` after that, `AuthenticationError` for a wrong token or certificate,
    `ReadOnlyError` for a token that does not allow it, and `LimitError` at one of the server's limits.
    """

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: bool = False,
        ca: File | None = None,
        client_cert: File | None = None,
        client_key: File | None = None,
        timeout: float = 60,
        connect_seconds: float = 1,
        retry_seconds: float = 600,
    ) -> None:
        tokens = (
            credentials.tokens(None, "OEMDE_TOKEN") if token is None else [credentials.token("token", token)]
        )
        self._connection = Connection(
            addresses(address),
            tokens[0] if tokens else None,
            Tls(checks.flag("tls", tls), ca, client_cert, client_key),
            checks.finite("timeout", timeout, low=0.001),
            checks.finite("connect_seconds", connect_seconds, low=0),
            checks.finite("retry_seconds", retry_seconds, low=0),
        )

    def create_session(
        self,
        name: str,
        space: SpaceLike | Problem,
        max_evaluations: int,
        *,
        max_consecutive_failures: int | None = None,
        lease_seconds: float | None = None,
        **options: Unpack[ProblemOptions],
    ) -> Session:
        """Create the session `name`, or join it if it has the same problem, and return a handle on it.

        `space`, `max_evaluations`, `max_consecutive_failures` and the `options` are those of
        `oemde_core.Optimizer`. `lease_seconds` is the length of a lease, by default an hour. Joining leaves
        the budget, the failure limit and that length as they are.
        Raises `ProblemMismatchError` if the session has another problem, or the server is too old for it.
        """
        problem = Problem.of(space, options)
        request = wire.create_request(name, problem, max_evaluations, max_consecutive_failures, lease_seconds)
        answer = self._connection.call("CreateSession", request)
        status = wire.status(answer.session)
        session = self._handle(status)
        # A server that compares problems only as far as it knows their fields agrees to another problem.
        if dropped := list(islice(status.problem.differences(problem), 3)):
            if answer.created:
                with suppress(OemdeError):
                    session.delete()
            raise ProblemMismatchError(
                f"the server is too old for this problem, and would optimise another: {'; '.join(dropped)}. "
                "Upgrade the server"
            )
        return session

    def session(self, name: str) -> Session:
        """A handle on the session `name`. Raises `SessionNotFoundError` if there is none."""
        request = wire.request("GetSession", session=checks.label("name", name))
        return self._handle(wire.status(self._connection.call("GetSession", request).session))

    def sessions(self) -> list[Status]:
        """The status of every session, oldest first."""
        statuses, token = [], ""
        while True:
            page = self._connection.call("ListSessions", wire.request("ListSessions", page_token=token))
            statuses += [wire.status(message) for message in page.sessions]
            if not (token := page.next_page_token):
                return statuses

    def is_serving(self) -> bool:
        """Whether the server, or any replica, passes a health check now. A wrong certificate raises."""
        return self._connection.is_serving()

    def close(self) -> None:
        """Close the connection. The sessions stay on the server."""
        self._connection.close()

    def _handle(self, status: Status) -> Session:
        return Session(SessionRpc(self._connection, status))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
