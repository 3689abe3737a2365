"""Optimise a program from a study file: what `oemde run` does, for use from Python."""

from oemde_client.runner.reading import Source
from oemde_client.runner.study import Study, Trial

__all__ = ["Source", "Study", "Trial"]
