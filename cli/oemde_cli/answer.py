"""A session's status with the summary of its history, for the commands that print one."""

from pathlib import Path

from oemde_cli.analysis.digest import Digest
from oemde_cli.analysis.source import ClientSource
from oemde_cli.analysis.summary import summary
from oemde_cli.analysis.topics import Document
from oemde_client import Client, Status


def digested(client: Client, name: str, *, pictures: bool = True) -> Digest:
    """The whole history, read."""
    source = ClientSource(client)
    digest = Digest(source.status(name), pictures=pictures)
    digest.update(source)
    while digest.read < digest.total and source.status(name).revision != digest.status.revision:
        digest.update(source)
    return digest


def summarised(client: Client, name: str, folder: Path) -> tuple[Status, Document]:
    """`folder` is that of `oemde run --folder`."""
    digest = digested(client, name, pictures=False)
    return digest.status, {**summary(digest), "folder": best_folder(digest.status, folder)}


def best_folder(status: Status, folder: Path) -> str | None:
    return folder_of(status.best.id, status, folder) if status.best and not status.front_size else None


def folder_of(candidate_id: str, status: Status, folder: Path) -> str | None:
    if not folder.is_dir():
        return None
    from oemde_client.runner import folders  # slow to import

    found = folders.Workspace(folders.root_of(folder, status.name), candidate_id, status.create_time).find()
    return str(found) if found else None
