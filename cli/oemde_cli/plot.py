"""`oemde plot`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from oemde_cli import options, transfer
from oemde_cli.connect import Target, with_options
from oemde_cli.dashboard import document
from oemde_cli.dashboard.digest import Digest
from oemde_cli.dashboard.source import ClientSource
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
        raise OemdeError('plot needs matplotlib: pip install ".[plot]"')
    transfer.check_output(output.expanduser())
    with target.connect(read_only=True) as client:
        source = ClientSource(client)
        digest = Digest(source.status(name))
        digest.update(source)
    from oemde_cli.dashboard import figure  # slow to import

    try:
        transfer.save([figure.render(document.session(digest), form)], output.expanduser())
    except OSError as error:
        raise OemdeError(f"cannot write {output}: {error.strerror or error}") from None
    print(f"wrote {output}")
