"""The commands by name."""

from importlib.metadata import version
from typing import Annotated, Any

import typer

from oemde_cli import front, manage, paper, plot, revise, run, self_test, serve, transfer, upkeep, work

_STYLE: dict[str, Any] = {"no_args_is_help": True, "add_completion": False, "pretty_exceptions_enable": False}

app = typer.Typer(**_STYLE)
app.command()(run.run)
app.command()(run.create)
app.command()(work.ask)
# So that a negative value is not taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(work.tell)
app.command("list")(manage.list_sessions)
app.command()(manage.status)
app.command()(front.front)
app.command()(manage.pause)
app.command()(manage.resume)
app.command()(revise.retry)
app.command()(revise.discard)
app.command()(revise.revisions)
app.command()(manage.delete)
app.command("import")(transfer.import_file)
app.command()(transfer.export)
app.command()(plot.plot)
app.command()(plot.report)
app.command()(serve.serve)
app.command()(upkeep.health)
app.command()(upkeep.backup)

bench = typer.Typer(help="Benchmarks on the BBOB functions.", **_STYLE)
bench.command()(self_test.self_test)
bench.command()(paper.paper)
app.add_typer(bench, name="bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"oemde {version('oemde')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """An ask/tell optimization service for expensive simulations."""
