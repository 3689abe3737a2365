"""Reads columns of numbers from a simulator's output. The whole table or a failure: never a part of it."""

from oemde_client.runner.tabular.table import Block, Table

__all__ = ["Block", "Table"]
