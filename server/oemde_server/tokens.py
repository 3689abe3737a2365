"""Who may do what. Free of gRPC, so that every listener holds callers to the same tokens."""

import hashlib
import hmac
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from fnmatch import fnmatchcase

from oemde import credentials
from oemde.credentials import File, TokenLine
from oemde.errors import AuthenticationError, ReadOnlyError
from oemde_core import InvalidInputError, checks


class Right(IntEnum):
    NONE = 0
    READ = 1
    FULL = 2


@dataclass(frozen=True)
class Grant:
    """What a token allows. With no `sessions`, it holds for all of them and for the server as a whole."""

    right: Right
    sessions: tuple[str, ...] = ()  # names, in which * stands for any text

    def covers(self, name: str) -> bool:
        if not self.sessions:
            return self.right > Right.NONE
        return any(fnmatchcase(name, each.replace("[", "[[]").replace("?", "[?]")) for each in self.sessions)

    def require(self, name: str | None) -> None:
        """Refuse a session that it does not cover, whether or not there is one. None is the whole server."""
        if self.sessions and (name is None or not self.covers(name[: checks.MAX_NAME_LENGTH + 1])):
            what = "this call is about the whole server" if name is None else f"not {checks.shown(name)}"
            listed = ", ".join(map(repr, self.sessions))
            raise ReadOnlyError(f"the token is only for the sessions {listed}, and {what}")


_EVERYTHING, _NOTHING = Grant(Right.FULL), Grant(Right.NONE)


class Tokens:
    """With no tokens at all, everyone has full rights. Only digests are kept.

    Each token is given as a line of a token file. Those of the two files are added to them.
    """

    def __init__(
        self,
        full: Iterable[str] = (),
        read_only: Iterable[str] = (),
        full_file: File | None = None,
        read_only_file: File | None = None,
    ) -> None:
        self._given = {
            Right.FULL: _granted([credentials.token_line("tokens", line) for line in full], Right.FULL),
            Right.READ: _granted([credentials.token_line("read_tokens", t) for t in read_only], Right.READ),
        }
        self._files = {Right.FULL: full_file, Right.READ: read_only_file}
        self._from_files: dict[Right, dict[bytes, Grant]] = {Right.FULL: {}, Right.READ: {}}
        for right in self._files:
            self._load(right, may_be_empty=False)
        self.required = bool(self._known)  # decided once, so that no reload can open the server

    def reload(self, right: Right) -> None:
        """Read one file again. The last read-only token can be withdrawn, but not the last full one."""
        self._load(right, may_be_empty=right is Right.READ)

    def _load(self, right: Right, may_be_empty: bool) -> None:
        if (file := self._files[right]) is not None:
            self._from_files[right] = _granted(credentials.token_lines(file, may_be_empty), right)
        # The last match counts, so a token that is in both lists only reads.
        self._known = [
            pair
            for each in (Right.FULL, Right.READ)
            for pair in (*self._given[each].items(), *self._from_files[each].items())
        ]

    def grant(self, authorization: str | None) -> Grant:
        """What an `Authorization` header grants. The time taken tells nothing of the known tokens."""
        if not self.required:
            return _EVERYTHING
        scheme, _, token = (authorization or "").partition(" ")
        given, granted = _digest(token.strip()), _NOTHING
        for digest, grant in self._known:
            if hmac.compare_digest(digest, given):
                granted = grant
        return granted if scheme.lower() == "bearer" else _NOTHING

    def admit(self, authorization: str | None, needed: Right, advice: str = "") -> Grant:
        """The grant, if it has that right. `advice` says how to send a token."""
        grant = self.grant(authorization)
        if grant.right >= needed:
            return grant
        if grant.right is Right.READ:
            raise ReadOnlyError("the token is read-only, and this call needs a full one")
        cause = "does not know this token" if authorization else "needs a token"
        raise AuthenticationError(f"the server {cause}" + (f". {advice}" if advice else ""))


def _granted(lines: Iterable[TokenLine], right: Right) -> dict[bytes, Grant]:
    grants: dict[bytes, Grant] = {}
    for line in lines:
        grant = Grant(right, line.sessions)
        if grants.setdefault(_digest(line.token), grant) != grant:
            raise InvalidInputError(f"{line.source}: this token is listed twice, with different sessions")
    return grants


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
