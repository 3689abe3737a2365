"""The errors of the protocol, and the tables of their status codes."""

from grpc import StatusCode

from oemde_core import InvalidInputError, OemdeError


class SessionNotFoundError(OemdeError):
    """No session has that name."""


class ProblemMismatchError(OemdeError):
    """The name belongs to a session with another problem."""


class SessionStateError(OemdeError):
    """The session's present state forbids the change."""


class LimitError(OemdeError):
    """The server is at one of its limits, or the request is too large."""


class AuthenticationError(OemdeError):
    """The token is missing or unknown, or one side does not accept the other's certificate."""


class ReadOnlyError(OemdeError):
    """The token does not allow the call: it may only read, or it is for other sessions."""


class UnavailableError(OemdeError):
    """There is no server at the address, or it cannot work at present."""


STATUS_CODES: dict[type[OemdeError], StatusCode] = {
    InvalidInputError: StatusCode.INVALID_ARGUMENT,
    SessionNotFoundError: StatusCode.NOT_FOUND,
    ProblemMismatchError: StatusCode.ALREADY_EXISTS,
    SessionStateError: StatusCode.FAILED_PRECONDITION,
    LimitError: StatusCode.RESOURCE_EXHAUSTED,
    AuthenticationError: StatusCode.UNAUTHENTICATED,
    ReadOnlyError: StatusCode.PERMISSION_DENIED,
    UnavailableError: StatusCode.UNAVAILABLE,
}

HTTP_STATUSES: dict[StatusCode, int] = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.ALREADY_EXISTS: 409,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.INTERNAL: 500,
    StatusCode.UNAVAILABLE: 503,
}


def status_code(error: BaseException) -> StatusCode:
    codes = (STATUS_CODES[kind] for kind in type(error).__mro__ if kind in STATUS_CODES)
    return next(codes, StatusCode.INTERNAL)
