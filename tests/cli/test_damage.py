"""A damaged SQLite file gives an error that says so, and is not waited for like an outage."""

import sqlite3
from contextlib import closing

import pytest

from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import Server
from oemde_server.store import schema
from tests.commands import Commands
from tests.support import sphere

oemde = Commands(None)


@pytest.fixture
def db(tmp_path):
    with Server(tmp_path / "oemde.db") as server, Client(server.address) as client:
        client.create_session("s", [(0, 1)], 3, algorithm="oemde").optimize(sphere)
    return tmp_path / "oemde.db"


def execute(db, statement):
    with closing(sqlite3.connect(db)) as connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("table", schema.metadata.tables)
def test_a_missing_table_is_named(db, table):
    execute(db, f"DROP TABLE {table}")
    with pytest.raises(OemdeError, match=f"oemde.db is damaged: it lacks the table {table}"):
        Server(db).__enter__()


def test_a_missing_column_is_named(db):
    execute(db, "ALTER TABLE sessions RENAME COLUMN name TO other")
    assert "its table sessions lacks the column name" in oemde.error("pause", "s", "--db", db)


def test_a_command_that_only_reads_names_the_table_that_it_misses(db):
    execute(db, "DROP TABLE candidates")
    assert "is damaged: no such table: candidates" in oemde.error("export", "s", "--db", db)


@pytest.mark.parametrize("table", ["sessions", "candidates"])
def test_an_overwritten_page_is_an_error(db, table):
    ((size,),) = execute(db, "PRAGMA page_size")
    pages = execute(db, f"SELECT rootpage FROM sqlite_master WHERE tbl_name = '{table}'")
    with db.open("r+b") as file:
        for (page,) in pages:
            file.seek((page - 1) * size)
            file.write(bytes(size))
    assert "is damaged: database disk image is malformed" in oemde.error("pause", "s", "--db", db)
