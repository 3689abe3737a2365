"""The address to listen on."""

import errno
import ipaddress
import logging
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from oemde_core import InvalidInputError, OemdeError

_log = logging.getLogger("oemde.server")


def complete(listen: str) -> str:
    """A port alone is on loopback."""
    return f"127.0.0.1:{listen}" if listen.isdecimal() else listen


def split(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InvalidInputError(f"the address must be HOST:PORT, such as 127.0.0.1:50051; got {listen!r}")
    return host, int(port)


def is_loopback(listen: str) -> bool:
    """Whether only this machine can reach it. Nothing is bound."""
    return all(ipaddress.ip_address(address[0]).is_loopback for *_, address in _resolve(listen))


def check_exposure(listeners: Sequence[str], tokens: bool, insecure: bool, tls: bool) -> None:
    exposed = [listen for listen in listeners if not is_loopback(listen)]
    if exposed and not tokens:
        if not insecure:
            raise InvalidInputError(
                f"other machines can reach {exposed[0]}, and there is no token. Set OEMDE_TOKEN or give "
                "--token-file; or, if everyone on the network may read and delete sessions, give --insecure"
            )
        _log.warning("there is no token: anyone who reaches %s has full access", exposed[0])
    elif listeners[0] in exposed and not tls:
        _log.warning("there is no TLS: tokens cross the network to %s unencrypted", listeners[0])


def check_free(listen: str) -> None:
    """Bind each of the name's addresses for a moment. gRPC is content with any one, and gives no reason."""
    local = split(listen)[0] == "localhost"
    for family, kind, _, _, address in _resolve(listen):
        with explained(listen):
            _probe(family, kind, address, optional=local and family == socket.AF_INET6)


@contextmanager
def explained(listen: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InvalidInputError(
            f"cannot listen on {listen}: {split(listen)[0]!r} is not a host's name"
        ) from None
    except OSError as error:
        in_use = error.errno == errno.EADDRINUSE
        hint = "Stop what uses it, or choose another port" if in_use else "Check the host"
        raise OemdeError(f"cannot listen on {listen}: {error.strerror}. {hint}") from None


def _resolve(listen: str) -> Sequence[tuple[Any, ...]]:
    host, port = split(listen)
    with explained(listen):
        return socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)


def _probe(family: int, kind: int, address: tuple[Any, ...], optional: bool) -> None:
    try:
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except OSError as error:
        if not optional or error.errno == errno.EADDRINUSE:  # a machine may have no IPv6
            raise
