"""Tokens and certificates, as both sides read them. No message here ever shows a token."""

import os
import re
import shlex
import ssl
from pathlib import Path
from typing import NamedTuple

from oemde import live_databases
from oemde_core import InvalidInputError

File = str | os.PathLike[str]

_TOKEN = re.compile(r"[!-~]{16,512}")
_WITH_SESSIONS = re.compile(r"(\S+)\s+sessions:(.*)")


class TokenLine(NamedTuple):
    """`TOKEN`, or `TOKEN sessions: NAME ...` for a token that is good for those sessions alone."""

    source: str
    token: str
    sessions: tuple[str, ...] = ()


def token(source: str, text: object) -> str:
    if not isinstance(text, str) or not _TOKEN.fullmatch(text.strip()):
        raise InvalidInputError(
            f"{source}: a token has 16 to 512 ASCII characters and no space. `openssl rand -hex 32` makes one"
        )
    return text.strip()


def token_line(source: str, text: object) -> TokenLine:
    if not (match := isinstance(text, str) and _WITH_SESSIONS.fullmatch(text.strip())):
        return TokenLine(source, token(source, text))
    try:
        names = tuple(shlex.split(match[2]))
    except ValueError:
        names = ()
    # A comment or a comma would become part of a name, and the token would not cover what it seems to.
    if not names or not all(names) or any(name[0] == "#" or name[-1] == "," for name in names):
        raise InvalidInputError(
            f'{source}: list the sessions with only spaces between, as in TOKEN sessions: coil-* "wing 2"'
        )
    return TokenLine(source, token(source, match[1]), names)


def token_lines(file: File, may_be_empty: bool = False) -> list[TokenLine]:
    # The file is not named, since a token may have been given in its place.
    lines = _read("the token file", file, named=False).decode("utf-8-sig", errors="replace").splitlines()
    found = [
        token_line(f"{file}:{number}", line)
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not found and not may_be_empty:
        raise InvalidInputError(f"{file} holds no token")
    return found


def tokens(file: File | None, variable: str) -> list[str]:
    """Those in the file, one on each line. With no file, the one in the environment variable, if any."""
    if file is None:
        return [token(variable, text)] if (text := os.environ.get(variable)) else []
    return [line.token for line in token_lines(file)]


def key_pair(certificate: File | None, key: File | None) -> tuple[bytes, bytes] | None:
    """The key and the certificate chain, checked here because gRPC gives no reason for refusing them."""
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise InvalidInputError("a certificate and its key go together; give both")
    pair = _read("the key", key), _read("the certificate", certificate)
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(Path(certificate).expanduser(), Path(key).expanduser(), password="")
    except ssl.SSLError:
        raise InvalidInputError(
            f"{certificate} and {key} must be a certificate and its own key, in PEM and with no password"
        ) from None
    return pair


def authorities(file: File | None) -> bytes | None:
    if file is None:
        return None
    data = _read("the certificate authority", file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=data.decode("ascii", "ignore"))
    except (ssl.SSLError, ValueError):
        raise InvalidInputError(f"{file} holds no certificate in PEM") from None
    return data


def _read(what: str, file: File, named: bool = True) -> bytes:
    if live_databases.includes(os.path.expanduser(file)):
        raise InvalidInputError(f"cannot read {what} {file}: it is a database that is in use")
    try:
        return Path(os.path.expanduser(file)).read_bytes()
    except OSError as error:
        raise InvalidInputError(
            f"cannot read {what}{f' {file}' if named else ''}: {error.strerror}"
        ) from None
