"""Shows a session's progress on standard error: a live bar in a terminal, plain lines elsewhere."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING

from oemde_client.calls import SessionRpc
from oemde_core import OemdeError
from oemde_core.status import SessionState, Status

if TYPE_CHECKING:
    from rich.console import Console

_LIVE_SECONDS = 0.5
_LINE_SECONDS = 5.0


@contextmanager
def show_progress(calls: SessionRpc, wanted: bool | None) -> Iterator[None]:
    """With None, only in a terminal or a notebook."""
    from rich.console import Console  # slow to import

    console = Console(stderr=True)
    live = console.is_interactive or console.is_jupyter
    if wanted is False or not (wanted or live):
        yield
        return
    first, began = calls.status(), time.monotonic()
    with ExitStack() as stack:
        show = _bar(console, stack) if live else _lines(console)

        def refresh() -> None:
            with suppress(OemdeError):  # the workers report an outage
                status = calls.status(retry_seconds=0)
                show(
                    status,
                    _describe(status, status.evaluations - first.evaluations, time.monotonic() - began),
                )

        def follow() -> None:
            while not ended.wait(_LIVE_SECONDS if live else _LINE_SECONDS):
                refresh()

        ended = threading.Event()
        show(first, _describe(first, 0, 0))
        threading.Thread(target=follow, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
        refresh()


def _describe(status: Status, finished: int, seconds: float) -> str:
    """`finished` evaluations took `seconds`, which gives the pace."""
    best = status.headline() or "none yet"
    parts = [f"{status.evaluations}/{status.max_evaluations} evaluations", f"best {best}"]
    parts += [f"{status.running} running", f"{status.failed} failed"]
    if status.state is not SessionState.RUNNING:
        parts.append(status.state)
    elif finished:
        left = seconds / finished * (status.max_evaluations - status.evaluations)
        parts.append(f"{timedelta(seconds=round(min(left, 1e10)))} left")
    return ", ".join(parts)


def _bar(console: "Console", stack: ExitStack) -> Callable[[Status, str], None]:
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(bar_width=16), TextColumn("{task.description}", markup=False)
    bar = stack.enter_context(Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False))
    task = bar.add_task("")
    return lambda status, text: bar.update(
        task, description=text, completed=status.evaluations, total=status.max_evaluations, refresh=True
    )


def _lines(console: "Console") -> Callable[[Status, str], None]:
    last: tuple[object, ...] = ()

    def show(status: Status, text: str) -> None:
        nonlocal last
        news = status.evaluations, status.running, status.state
        if news != last:  # a week-long run must not fill its log with one line
            last = news
            print(f"{status.name}: {text}", file=console.file, flush=True)

    return show
