"""The server's limits. Those on a problem and its texts are in the core."""

from oemde_core import Choice
from oemde_core.space import Space

MAX_SESSIONS = 10_000
MAX_WAITING = 3000  # asks and watches that wait, on one server
MAX_WORKING = 1000  # calls in progress besides those
MAX_ASK_COUNT = 1000
MAX_BATCH = 10_000  # results, leases or points in one call
MAX_PAGE_SIZE = 1000
MAX_WAIT_SECONDS = 3600
MAX_LEASE_SECONDS = 366 * 86400
GRACE_SECONDS = 10  # for the calls in progress when the server stops
MAX_REQUEST_BYTES = 16 * 2**20
MAX_PROBLEM_BYTES = 2**20
# A default client takes 4 MiB. The rest is room for what travels with a page or with candidates.
ANSWER_BYTES = 3 * 2**20


def candidate_bytes(space: Space, with_params: bool) -> int:
    """No candidate of this space is larger on the wire."""
    size = 128 + 8 * len(space)
    for name, parameter in zip(space.names if with_params else (), space.parameters, strict=False):
        values = parameter.values if isinstance(parameter, Choice) else ()
        size += 24 + len(name.encode()) + max((len(str(value).encode()) for value in values), default=0)
    return size
