"""Turns what a simulator wrote into an outcome."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.reading import Reading, Source
from oemde_core.outcomes import Outcome


@dataclass(frozen=True)
class Outputs:
    objective: Reading
    constraints: Mapping[str, Reading]
    metrics: Mapping[str, Reading]

    @property
    def readings(self) -> dict[str, Reading]:
        """By their place in the study file."""
        return {
            "objective": self.objective,
            **{f"constraints.{name}": reading for name, reading in self.constraints.items()},
            **{f"metrics.{name}": reading for name, reading in self.metrics.items()},
        }

    @property
    def files(self) -> list[str]:
        return [reading.file for reading in self.readings.values() if reading.file]

    def read(self, folder: Path) -> tuple[Outcome, list[str]]:
        """The outcome, and why metrics that are only recorded were not read. Raises `UnreadableError`."""
        value = _read("objective", self.objective, folder)
        metrics = {name: _read(f"constraints.{name}", r, folder) for name, r in self.constraints.items()}
        skipped = []
        for name, reading in self.metrics.items():
            try:
                metrics[name] = _read(f"metrics.{name}", reading, folder)
            except UnreadableError as error:
                skipped.append(str(error))
        return Outcome(value, metrics), skipped

    def sources(self, folder: Path) -> dict[str, Source]:
        """Where each number stands, by its place in the study file. This reads the files whole."""
        sources = {}
        for place, reading in self.readings.items():
            with suppress(OSError):
                if source := reading.source(folder):
                    sources[place] = source
        return sources


def _read(place: str, reading: Reading, folder: Path) -> float:
    try:
        return reading.read(folder)
    except UnreadableError as error:
        raise UnreadableError(f"{place}: {error}") from None
