"""Which runs of a study are alive, so that a dead one's candidates need not wait for their leases to end.

A process id cannot tell: in another PID namespace, as in a container, it names another process or none. So
each run holds a lock on a file in the study's folder, which the system lets go however the run ends.
"""

import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from oemde import mounts
from oemde_client.calls import SessionRpc
from oemde_client.session import Session
from oemde_client.wire import Told
from oemde_client.worker_pool import process_name
from oemde_core import EvaluationState

_WORKER = re.compile(r".*:\d+-(?P<run>[0-9a-f]+)/\d+")


@contextmanager
def announced(root: Path) -> Iterator[str]:
    """Gives the name for this run's workers."""
    run = secrets.token_hex(3)
    path = root / f"{_prefix(root)}{run}"
    with ExitStack() as stack:
        stack.callback(path.unlink, missing_ok=True)
        try:
            stack.enter_context(_locked(path, "xb"))
        except OSError:  # a file system with no locks: to others, this run is alive until its leases end
            path.unlink(missing_ok=True)
        yield f"{process_name()}-{run}"


def free_dead_leases(session: Session, calls: SessionRpc, root: Path) -> None:
    """Give back what killed runs on this machine held, and remove their files."""
    held: dict[str, list[Told]] = {}
    for evaluation in session.iter_evaluations(unfinished=True):
        worker = _WORKER.fullmatch(evaluation.worker)
        if evaluation.state is EvaluationState.RUNNING and worker:
            held.setdefault(worker["run"], []).append(Told(evaluation.id, None, evaluation.attempt))
    for path in root.glob(f"{_prefix(root)}*"):
        with suppress(OSError), _locked(path, "r+b"):
            if leases := held.get(path.name.rpartition("-")[2]):
                calls.tell(leases)
            path.unlink()


def _prefix(root: Path) -> str:
    """Through another mount or from another machine, a lock that is held may look free."""
    return f".run-{mounts.view(root)}-"


@contextmanager
def _locked(path: Path, mode: str) -> Iterator[None]:
    import fcntl  # Windows has none, and can still create a study's session

    with path.open(mode) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
