import re
import sqlite3
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event, insert, select

from oemde_core import OemdeError, Optimizer
from oemde_core.problem import Problem
from oemde_core.space import Space
from oemde_server.records import Ask, Given, Report
from oemde_server.service import Service
from oemde_server.store import Store, schema
from oemde_server.store.link import Link
from oemde_server.store.upgrade import VERSION_TABLE
from tests.postgres import PASSWORD
from tests.server.calls import create, on_postgres, step
from tests.support import VARIANTS, sphere


def test_the_migrations_give_the_declared_schema(service, sql):
    context = MigrationContext.configure(sql, opts={"version_table": VERSION_TABLE})
    assert compare_metadata(context, schema.metadata) == []


def test_servers_that_meet_a_new_database_at_once_all_start(connect):
    start = threading.Barrier(4)

    def join(_):
        start.wait()
        return create(connect())[1]

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(join, range(4))) == [False, False, False, True]


@on_postgres
def test_commits_are_synced_even_where_the_default_is_not_to(database, sql):
    sql.exec_driver_sql(f"ALTER DATABASE {sql.engine.url.database} SET synchronous_commit = off")
    with closing(Store(database)) as store, store._engine.connect() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_commits_are_synced_to_a_write_ahead_log(tmp_path):
    with closing(Store(tmp_path / "a.db")) as store, store._engine.connect() as connection:
        settings = [
            connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")
        ]
    assert settings == ["wal", 2]


@pytest.mark.parametrize("dimension", [3, pytest.param(700, marks=pytest.mark.slow)])  # 700 takes pages
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_a_session_read_back_before_every_ask_follows_the_local_optimizer(connect, variant, dimension):
    box, settings = [(-5, 5)] * dimension, dict(variant)
    local = Optimizer(box, 50, seed=1, **variant)
    services = [connect(), connect()]  # each finds that the other has changed the session
    services[0].create(
        "s", Problem(Space(box), algorithm=settings.pop("algorithm"), settings=settings, seed=1), 50
    )
    known = np.random.default_rng(0).uniform(-5, 5, (4, dimension))
    services[0].add("s", [Given(x.tolist(), Report(sphere(x) if i else None)) for i, x in enumerate(known)])
    for i in (1, 2, 3, 0):
        local.add(known[i], sphere(known[i]) if i else None)
    while candidates := local.ask(2):
        assert step(services[0], 2) == [candidate.x.tolist() for candidate in candidates]
        for candidate in candidates:
            local.tell(candidate.id, sphere(candidate.x))
        services.reverse()
    assert services[0].status("s").best.value == local.best.value


def test_a_call_that_fails_while_writing_leaves_nothing(service, monkeypatch):
    create(service)
    run = Link.run

    def fail(link, statement, parameters):
        if "answer" in parameters:
            raise OSError("the last statement of the call")
        return run(link, statement, parameters)

    with monkeypatch.context() as patch:
        patch.setattr(Link, "run", fail)
        with pytest.raises(OSError, match="last statement"):
            step(service)
    assert service.status("s").running == 0
    assert step(service) == [Optimizer([(-5, 5)] * 2, 100, algorithm="oemde", seed=1).ask()[0].x.tolist()]


def test_a_large_batch_is_looked_up_whole(service):
    create(service)
    points = [Given([i / 1000, 0], Report(1e-300 * i)) for i in range(700)]
    assert [service.add("s", points[:601]), service.add("s", points)] == [[601, 0, 0], [99, 0, 601]]
    assert [e.value for _, e in service.evaluations("s")] == [point.report.value for point in points]


@pytest.mark.slow
def test_ask_tell_and_restart_do_the_same_work_at_100_000_evaluations_as_at_1000(tmp_path):
    """Work is counted in SQLite's own instructions, not timed. The long history is one row, copied."""

    def work(history):
        path, instructions = tmp_path / f"{history}.db", []
        with closing(Store(path)) as store:
            Service(store).create("s", Problem(Space([(-5, 5)] * 3), algorithm="oemde", seed=1), 10**6)
            step(Service(store))
            with store._engine.begin() as connection:
                connection.exec_driver_sql("BEGIN")
                row = connection.execute(select(schema.candidates)).one()._asdict()
                numbers = range(1000, 1000 + history)
                copies = [row | {"number": n, "sequence": n, "point_key": n.to_bytes(16)} for n in numbers]
                connection.execute(insert(schema.candidates), copies)
                answers = [{"session_id": 1, "request_id": f"ask {n}", "answer": "{}"} for n in numbers]
                connection.execute(insert(schema.answers), answers)
        with closing(Store(path)) as store:
            count = lambda raw, *_: raw.set_progress_handler(lambda: instructions.append(1), 1)  # noqa: E731
            event.listen(store._engine, "checkout", count)
            service = Service(store)
            service.refresh_leases()
            for _ in range(30):
                step(service)
            service.status("s")
            next(service.evaluations("s", after=1500))
        return len(instructions)

    assert 0 < work(100_000) <= 1.05 * work(1000)


@on_postgres
def test_postgresql_plans_no_walk_through_a_history_even_without_statistics(database):
    with closing(Store(database)) as store:
        service = Service(store)
        create(service)
        for _ in range(8):  # the driver prepares a statement on its sixth use
            step(service)
            service.status("s")
            for unfinished in (False, True):
                list(service.evaluations("s", unfinished=unfinished))
        with store.reader() as reader:
            run = reader._link.cursor.execute
            run("SET plan_cache_mode = force_generic_plan")
            prepared = run(
                "SELECT name, cardinality(parameter_types) FROM pg_prepared_statements "
                "WHERE statement ~ '^(SELECT|UPDATE).*candidates'"
            ).fetchall()
            calls = [f"{name}({', '.join([repr('1')] * count)})" for name, count in prepared]
            plans = [str(run(f"EXPLAIN EXECUTE {call}").fetchall()) for call in calls]
    used = sorted(re.findall(r"(?:using|Index Scan on) candidates_(\w+)", " ".join(plans)))
    assert used == ["by_point", "finished", "open", "open", "pkey", "pkey"]


def test_deleting_a_session_leaves_no_row(service, sql):
    create(service, dimension=700)
    step(service)
    service.ask("s", Ask())
    service.delete("s")
    assert [row for table in schema.metadata.tables.values() for row in sql.execute(select(table))] == []


def test_a_database_from_a_newer_release_is_refused_with_the_fix(service, database, sql):
    sql.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(OemdeError, match=r"newer release.*Upgrade oemde") as caught:
        Store(database)
    assert PASSWORD not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql://oemde:hush@{at}/postgres", "authentication failed"),
        ("postgres://oemde@{at}/postgres?password=hush", "authentication failed"),
        ("postgresql://oemde:a@hush@{at}/postgres", "%40"),
        ("postgresql://oemde:hush/postgres", "a URL such as"),
        ("postgresql:/oemde:hush@{at}/postgres", "a URL such as"),
        ("dbname=postgres password=hush", "a URL such as"),
        ("mysql://oemde:hush@{at}/postgres", "not mysql"),
        ("postgresql://oemde@{at}/postgres&password=hush", "before the first option"),
        ("postgresql://oemde@{at}/postgres?sslmode=prefer?password=hush", "before the first option"),
        ("postgresql://oemde:hush@{at}/postgres?port=abc", "cannot open.*port"),
        ("postgresql://oemde:hush@a..b/postgres", "cannot open"),
        ("sqlite:///file::memory:?uri=true", "no options"),
    ],
)
def test_a_bad_url_is_refused_without_its_password(postgres, url, words):
    with pytest.raises(OemdeError, match=words) as caught:
        Store(url.format(at=f"127.0.0.1:{postgres.port}"))
    assert "hush" not in str(caught.value)


def test_postgresql_without_its_extra_gives_the_install_command(postgres, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(OemdeError, match=r'pip install "psycopg\[binary\]'):
        Store(postgres.url)


def test_a_file_that_is_not_ours_is_refused_and_keeps_its_content(tmp_path):
    notes, other = tmp_path / "notes.txt", tmp_path / "other.db"
    notes.write_text("my notes\n" * 100)
    with closing(sqlite3.connect(other)) as connection:
        connection.execute("CREATE TABLE sessions (user)")
    for path, message in [
        (notes, "not a database"),
        (other, "another program"),
        (tmp_path / "a/b.db", "no folder"),
    ]:
        with pytest.raises(OemdeError, match=message):
            Store(path)
    assert notes.read_text() == "my notes\n" * 100
