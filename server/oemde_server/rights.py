"""What each call of the service needs of a token, on every transport. A new call is closed by default."""

from typing import Any

from oemde_server.tokens import Grant, Right

# Any other call needs a full token.
READS = frozenset(
    {
        "GetSession",
        "ListSessions",
        "GetEvaluation",
        "ListEvaluations",
        "ListFront",
        "ListRevisions",
        "WatchSession",
    }
)


def needed(method: str) -> Right:
    return Right.READ if method in READS else Right.FULL


def session_of(method: str, request: Any) -> str | None:
    """The name of the session that a request is about, if it is about one."""
    return getattr(request, "name" if method == "CreateSession" else "session", None)


def check_sessions(grant: Grant, method: str, request: Any) -> None:
    """A token for some sessions can make only a call that names one of them."""
    if method != "ListSessions":  # which leaves out the others
        grant.require(session_of(method, request))
