"""`oemde plot` and `oemde report`: a session in a file."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from oemde_cli import answer, options, transfer
from oemde_cli.connect import Target, with_options
from oemde_cli.dashboard import document
from oemde_core import InvalidInputError, OemdeError


@with_options
def plot(
    target: Target,
    name: options.Name,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Its name ends with .png or .svg.")
    ] = Path("oemde-plot.png"),
) -> None:
    """Draw a session's progress, its parameters and its moves."""
    if (form := output.suffix.lower()[1:]) not in ("png", "svg"):
        raise InvalidInputError(f"{output}: end the name with .png or .svg")
    if not find_spec("matplotlib"):
        raise OemdeError('plot needs matplotlib: pip install "matplotlib>=3.8"')
    transfer.check_output(output.expanduser())
    with target.connect(read_only=True) as client:
        digest = answer.digested(client, name)
    from oemde_cli.dashboard import figure  # slow to import

    _write(figure.render(document.session(digest), form), output)


@with_options
def report(
    target: Target,
    name: options.Name,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Its name ends with .html.")
    ] = Path("oemde-report.html"),
    folder: options.Folder = Path("oemde-runs"),
) -> None:
    """Write a session's summary, pictures and study as one web page, which needs no server."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InvalidInputError(f"{output}: end the name with .html")
    transfer.check_output(output.expanduser())
    with target.connect(read_only=True) as client:
        digest = answer.digested(client, name)
        revisions = client.session(name).revisions()
    from oemde_cli.dashboard import standalone

    _write(standalone.page(digest, revisions, folder).encode(), output)


def _write(data: bytes, output: Path) -> None:
    try:
        transfer.save([data], output.expanduser())
    except OSError as error:
        raise OemdeError(f"cannot write {output}: {error.strerror or error}") from None
    print(f"wrote {output}")
