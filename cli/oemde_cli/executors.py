"""For the commands that run long: a Dask cluster, and signals that end them cleanly."""

import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from oemde_core import OemdeError


@contextmanager
def signals_as_ctrl_c() -> Iterator[None]:
    """A scheduler's signals and a closed terminal end a run as cleanly, unless nohup says otherwise."""
    asked = [signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU, signal.SIGUSR1, signal.SIGUSR2]
    numbers = [number for number in asked if signal.getsignal(number) is signal.SIG_DFL]

    def interrupt(*_: object) -> None:
        for number in numbers:  # schedulers send several, and a second must not break off the clean-up
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def dask_cluster(address: str | None) -> Iterator[tuple[Executor | None, int]]:
    """An executor, and how many simulations it can run at a time."""
    if address is None:
        yield None, 1
        return
    try:
        import distributed
    except ImportError:
        raise OemdeError('--dask needs Dask: pip install "distributed>=2024.5"') from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OemdeError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
