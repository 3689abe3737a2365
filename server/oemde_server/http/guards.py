"""What keeps a foreign web page from using a listener through its visitor's browser."""

import ipaddress
import socket
from collections.abc import Mapping

from oemde_server import address

FOREIGN_HOST = "with no token, the server answers only to its address and its own host's name"


class OwnHosts:
    """A foreign site can point its own name at this address (DNS rebinding), but it has no token."""

    def __init__(self, listen: str) -> None:
        self._names = {"localhost", address.split(listen)[0].lower(), socket.gethostname().lower()}

    def __contains__(self, header: str) -> bool:
        host, _, port = header.lower().rpartition(":")
        host = host if port.isdecimal() and host else header.lower()
        try:
            ipaddress.ip_address(host.strip("[]"))
        except ValueError:
            return host in self._names
        return True


def is_from_another_site(headers: Mapping[str, str]) -> bool:
    """Browsers say so in headers that a page cannot set."""
    if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        return True
    origin = headers.get("origin")
    return origin is not None and origin.lower().partition("://")[2] != headers.get("host", "?").lower()


def is_json(content_type: str) -> bool:
    """A page can post a form or plain text anywhere, but JSON only where the server has allowed it."""
    return content_type.partition(";")[0].strip().lower() == "application/json"
