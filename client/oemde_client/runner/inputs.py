"""Fills an evaluation's folder with copies, links and templates."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from oemde import live_databases
from oemde_client.runner import folders
from oemde_client.runner.templates import Values
from oemde_core.parameters import Value

_DEFAULT_DATABASE = "oemde.db"


class Template(NamedTuple):
    text: str
    encoding: str
    mode: int


@dataclass(frozen=True)
class Inputs:
    """Each mapping is by the path in the evaluation's folder."""

    templates: Mapping[str, Template]
    files: Mapping[str, Path]
    links: Mapping[str, Path]
    databases: tuple[Path, ...]  # that the run serves, for an executor's processes to leave out too

    @property
    def names(self) -> list[str]:
        return [*self.templates, *self.files, *self.links]

    def prepare(
        self, folder: Path, params: Mapping[str, Value], values: Values, outputs: Iterable[str]
    ) -> None:
        for name in self.names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.links.items():
            (folder / name).symlink_to(source)
        databases = live_databases.identities({*self.databases, *live_databases.paths()})
        for name, source in self.files.items():
            _copy(source, folder / name, databases | {live_databases.identity(folder)})
        # An output left by a run by hand must not pass for this run's.
        for name in (*outputs, *folders.OWN_FILES):
            if (folder / name).is_file():
                (folder / name).unlink()
        for name, template in self.templates.items():
            filled = values.fill(template.text)
            (folder / name).unlink(missing_ok=True)
            (folder / name).write_bytes(filled.encode(template.encoding, "surrogateescape"))
            (folder / name).chmod(template.mode)
        (folder / folders.PARAMS).write_text(json.dumps(params, indent=2) + "\n")


def _copy(source: Path, target: Path, left_out: set[tuple[int, int]]) -> None:
    """Follows symbolic links. `left_out` has the identities of files and folders, so no path hides them."""
    identity = live_databases.identity(source)
    if identity in left_out or target.is_symlink():
        return
    if source.is_file():
        if not target.exists():
            shutil.copy2(source, target)
    elif source.is_dir():
        target.mkdir(exist_ok=True)
        left_out = left_out | {identity}  # a link may lead back here
        left_out |= live_databases.identities([source / _DEFAULT_DATABASE])
        for child in source.iterdir():
            if os.path.exists(child) and not _is_from_a_run(child):
                with suppress(FileNotFoundError):  # gone meanwhile, like an editor's swap file
                    _copy(child, target / child.name, left_out)


def _is_from_a_run(path: Path) -> bool:
    return path.is_dir() and (
        path.name == folders.DEFAULT_FOLDER or folders.holds_evaluations(path) or folders.is_evaluation(path)
    )
