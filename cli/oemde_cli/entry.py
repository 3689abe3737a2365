"""Starts the command quickly, since a worker in a shell starts it twice for each evaluation."""

import gc
import io
import sys
from collections.abc import Callable
from functools import partial


def main() -> None:
    """Run the `oemde` command on `sys.argv`, and exit with its status."""
    # What imports make lives to the end, so collecting it, now or at the exit, is time lost.
    gc.disable()
    try:
        command = _worker_command(sys.argv[1:]) or _any_command()
    finally:
        gc.freeze()
        gc.enable()
    import typer

    from oemde_core import OemdeError

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end a report, whatever the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command()
    except OemdeError as error:
        sys.exit(f"oemde: {error}")
    except typer.Exit as end:  # this and the rest are as Typer has them
        sys.exit(end.exit_code)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        sys.stdout = io.StringIO()  # else flushing it at the exit would fail again
        sys.exit(1)
    sys.exit(0)


def _worker_command(words: list[str]) -> Callable[[], object] | None:
    """A plain `ask` or `tell`, for which no other command is imported."""
    if words[:1] not in (["ask"], ["tell"]):
        return None
    from oemde_cli import plain_usage, work

    command = getattr(work, words[0])
    arguments = plain_usage.arguments(command, words[1:])
    return partial(command, **arguments) if arguments else None


def _any_command() -> Callable[[], object]:
    from oemde_cli.app import app

    return partial(app, prog_name="oemde")
