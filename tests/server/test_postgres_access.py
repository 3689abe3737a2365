"""PostgreSQL by each kind of URL, and where it may only be read."""

from contextlib import closing
from urllib.parse import quote

import pytest

from oemde.errors import ReadOnlyError
from oemde_client import Client
from oemde_core import OemdeError
from oemde_server import Server
from oemde_server.service import Service
from oemde_server.store import Store, upgrade
from tests.fixtures import released
from tests.postgres import PASSWORD
from tests.server.calls import create, on_postgres
from tests.support import until


@on_postgres
@pytest.mark.parametrize(
    "hosts",
    ["{socket}:{port},127.0.0.1:{port}", "{socket},127.0.0.1:{port}", "127.0.0.1:{port},[::1]:{port}"],
)
def test_a_url_may_list_hosts_and_sockets(database, postgres, tmp_path, hosts):
    hosts = hosts.format(socket=quote(str(tmp_path), safe=""), port=postgres.port)
    with closing(Store(database.replace(f"127.0.0.1:{postgres.port}", hosts))) as store:
        assert create(Service(store))[1]


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql://oemde:hush@{socket}/x", 'socket "{folder}/.s.PGSQL.5432"'),
        ("postgresql://oemde:hu/,sh@{socket}:7/x", 'socket "{folder}/.s.PGSQL.7"'),
        ("postgresql://{socket}a,{socket}b/x?port=7&password=hush", 'socket "{folder}b/.s.PGSQL.7"'),
        ("postgresql://oemde:hush,{socket}/x", "a URL such as"),
    ],
)
def test_a_socket_that_is_not_there_is_named_and_the_password_is_not(tmp_path_factory, url, words):
    folder = tmp_path_factory.mktemp("s")
    with pytest.raises(OemdeError) as caught:
        Store(url.format(socket=quote(str(folder), safe="")))
    assert words.format(folder=folder) in str(caught.value)
    assert "hush" not in str(caught.value)
    assert "hu/" not in str(caught.value)


@on_postgres
def test_a_read_only_database_is_read_but_not_ready_until_it_takes_changes(service, database, sql):
    create(service)
    setting = f"ALTER DATABASE {sql.engine.url.database} SET default_transaction_read_only"
    sql.exec_driver_sql(f"{setting} = on")
    with pytest.raises(OemdeError, match="it is read-only"):
        Store(database, fail_fast=True)
    with closing(Store(database, read_only=True, fail_fast=True)) as store:
        assert Service(store).status("s").name == "s"
        with pytest.raises(ReadOnlyError):
            Service(store).delete("s")
    with Server(database) as server, Client(server.address) as client:
        assert not client.is_serving()
        sql.exec_driver_sql(f"{setting} = off")
        until(client.is_serving)


@on_postgres
def test_reading_neither_makes_tables_nor_migrates(database, sql, monkeypatch):
    with pytest.raises(OemdeError, match="not a database of oemde"):
        Store(database, read_only=True)
    assert sql.exec_driver_sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").scalar() == 0
    Store(database).close()
    monkeypatch.setattr(upgrade, "REVISIONS", [*upgrade.REVISIONS, "9999"])
    with pytest.raises(OemdeError, match=r"older release.*oemde serve") as caught:
        Store(database, read_only=True)
    assert PASSWORD not in str(caught.value)


@on_postgres
def test_a_released_database_is_read_whole_and_left_as_it_is(database, sql):
    sessions = released.ids(released.restore(database))
    sql.exec_driver_sql(f"ALTER DATABASE {sql.engine.url.database} SET default_transaction_read_only = on")

    with Server(database, read_only=True, refresh_leases=False) as server, Client(server.address) as client:
        assert [status.name for status in client.sessions()] == list(sessions)
        for name, ids in sessions.items():
            session = client.session(name)
            assert [e.id for e in session.iter_evaluations()] == ids["told"]
            assert {e.id for e in session.iter_evaluations(unfinished=True)} == set(ids["open"])
            assert not list(session.revisions())

    assert sql.exec_driver_sql(f"SELECT version_num FROM {upgrade.VERSION_TABLE}").scalar() == "0001"
