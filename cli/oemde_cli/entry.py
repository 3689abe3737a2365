"""Starts the command quickly, since a worker in a shell starts it twice for each evaluation."""

import gc
import io
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import typer

STYLE: dict[str, Any] = {"no_args_is_help": True, "add_completion": False, "pretty_exceptions_enable": False}


def main() -> None:
    """Run the `oemde` command on `sys.argv`, and exit with its status."""
    # What imports make lives to the end, so collecting it, now or at the exit, is a fifth of a start lost.
    gc.disable()
    try:
        app = _commands(sys.argv[1:2])
    finally:
        gc.freeze()
        gc.enable()
    from oemde_core import OemdeError

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end a report, whatever the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="oemde")
    except OemdeError as error:
        sys.exit(f"oemde: {error}")


def _commands(first_word: list[str]) -> "typer.Typer":
    """For `ask` and `tell`, the other commands are neither imported nor built."""
    if first_word not in (["ask"], ["tell"]):
        from oemde_cli.app import app

        return app
    import typer

    from oemde_cli import work

    commands = typer.Typer(**STYLE)
    work.add_to(commands)
    return commands
