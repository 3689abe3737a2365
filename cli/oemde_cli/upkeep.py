"""`oemde health` and `oemde backup`."""

from pathlib import Path
from typing import Annotated

import typer

from oemde_cli import options
from oemde_cli.connect import Remote, with_options
from oemde_client import UnavailableError


@with_options
def health(remote: Remote) -> None:
    """Exit with 0 if a server is serving, else with 1."""
    with remote.client() as client:
        if not client.is_serving():
            raise UnavailableError(f"no server is serving at {remote.address}")
    print("serving")


def backup(
    destination: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to make.")],
    db: Annotated[
        str, typer.Option(envvar="OEMDE_DB", metavar="PATH_OR_URL", help="The database.")
    ] = options.DEFAULT_DATABASE,
) -> None:
    """Copy a database as it is at one moment, while servers go on using it."""
    import oemde_server  # slow to import

    oemde_server.backup(db, destination)
    print(f"backed up to {destination}")
