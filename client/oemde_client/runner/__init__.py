"""Optimise a program from a study file: what `oemde run` does, for use from Python."""

from oemde_client.runner.reading import Source
from oemde_client.runner.study import Study
from oemde_client.runner.trial import Column, TableRead, Trial

__all__ = ["Column", "Source", "Study", "TableRead", "Trial"]
