"""Brings a database to today's schema."""

import threading
from pathlib import Path

from sqlalchemy import Connection, column, inspect, select, table

from oemde_core import OemdeError
from oemde_server.store.backend import Backend
from oemde_server.store.schema import metadata

VERSION_TABLE = "oemde_version"
_MIGRATIONS = Path(__file__).parent / "migrations"
# Each file's name starts with its revision, so the usual case needs no Alembic, which is slow to import.
REVISIONS = sorted(path.name.partition("_")[0] for path in _MIGRATIONS.glob("versions/*.py"))
_READABLE_IN_PLACE = ("0001",)  # later migrations have only added empty tables and null columns
_ALEMBIC = threading.Lock()  # it keeps its context in globals


class DamagedError(OemdeError):
    def __init__(self, shown: str, cause: str) -> None:
        super().__init__(f"the database {shown} is damaged: {cause}. Restore it from a backup")


def upgrade(connection: Connection, backend: Backend, may_migrate: bool = True) -> str:
    """Returns what each query must open with to see today's tables, which is nothing after a migration."""
    revision = _revision(connection, backend.shown)
    if revision == REVISIONS[-1]:
        return ""
    if not may_migrate:
        if revision in _READABLE_IN_PLACE:
            return _stand_ins(connection)
        if revision is None:
            raise OemdeError(f"{backend.shown} is not a database of oemde: it has none of its tables")
        raise OemdeError(
            f"{backend.shown} was written by an older release of oemde (schema {revision}), and a command "
            "that only reads does not upgrade it. Start `oemde serve` on it once, or use that release"
        )
    from alembic import command
    from alembic.config import Config

    # Many processes may meet a new database at once. One migrates it, in one transaction.
    connection.exec_driver_sql(backend.begin)
    backend.lock_catalogue(connection.exec_driver_sql)
    _revision(connection, backend.shown)  # that one may have been a newer release
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with _ALEMBIC:
        command.upgrade(config, "head")
    connection.commit()
    return ""


def check_complete(connection: Connection, shown: str) -> None:
    """Refuses a database at today's revision that lacks a table or a column."""
    found = inspect(connection).get_multi_columns(filter_names=list(metadata.tables))
    stored = {name: {each["name"] for each in columns} for (_, name), columns in found.items()}
    for name, declared in metadata.tables.items():
        if name not in stored:
            raise DamagedError(shown, f"it lacks the table {name}")
        for each in declared.columns:
            if each.name not in stored[name]:
                raise DamagedError(shown, f"its table {name} lacks the column {each.name}")


def _stand_ins(connection: Connection) -> str:
    """A WITH clause for PostgreSQL that hides each outdated table behind one with today's columns."""
    inspector = inspect(connection)
    stored = inspector.get_table_names()
    clauses = []
    for name, today in metadata.tables.items():
        present = {each["name"] for each in inspector.get_columns(name)} if name in stored else set()
        nulls = ", ".join(
            f'NULL::{each.type.compile(connection.dialect)} AS "{each.name}"'
            for each in today.columns
            if each.name not in present
        )
        if nulls:
            rows = f"SELECT *, {nulls} FROM {name}" if present else f"SELECT {nulls} WHERE false"
            clauses.append(f"{name} AS NOT MATERIALIZED ({rows})")
    return f"WITH {', '.join(clauses)} "


def _revision(connection: Connection, shown: str) -> str | None:
    tables = set(inspect(connection).get_table_names())
    if VERSION_TABLE not in tables:
        if taken := sorted(tables & metadata.tables.keys()):
            raise OemdeError(
                f"{shown} belongs to another program: it has a table {taken[0]}. Use another database"
            )
        return None
    revision: str | None = connection.scalar(select(table(VERSION_TABLE, column("version_num"))))
    if revision is not None and revision not in REVISIONS:
        raise OemdeError(
            f"{shown} was written by a newer release of oemde (schema {revision}; this release knows up to "
            f"{REVISIONS[-1]}). Upgrade oemde to open it"
        )
    return revision
