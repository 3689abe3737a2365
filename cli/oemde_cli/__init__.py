"""The `oemde` command."""

from oemde_cli.entry import main

__all__ = ["main"]
