"""Several servers on one database."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from oemde.errors import UnavailableError
from oemde_server.records import Ask
from oemde_server.service import Service
from oemde_server.session import Session
from oemde_server.store import Store
from oemde_server.store.database import CONNECTIONS
from oemde_server.waiting import Waiter
from tests.postgres import PASSWORD, Postgres
from tests.server.calls import create, on_postgres, step, waiting
from tests.support import until

OURS = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'oemde'"


def listeners(sql):
    """A connection that has begun to listen sends only the watchdog's statement."""
    listening = "query = 'LISTEN oemde' OR query ~ 'last_heard'"
    return set(sql.exec_driver_sql(f"SELECT pid {OURS} AND ({listening})").scalars())


def wake_across(sleeper, waker):
    """An ask and a watch wait on one replica, and the other resumes their session."""
    waker.update("s", paused=True)
    news = sleeper.watch("s", Waiter())
    assert next(news).state == "paused"
    with ThreadPoolExecutor() as pool, closing(news):
        asked, seen = pool.submit(sleeper.ask, "s", Ask(wait_seconds=3000)), pool.submit(next, news)
        try:
            until(lambda: waiting(sleeper) == 2)
            time.sleep(0.2)  # so that both are asleep
            waker.update("s", paused=False)
            assert (len(asked.result(60).candidates), seen.result(60).state) == (1, "running")
        except BaseException:
            sleeper.stop_waiting()
            raise


def test_a_change_on_one_replica_wakes_asks_and_watches_on_another(service, connect):
    create(service)
    wake_across(connect(), service)


@on_postgres
def test_postgresql_wakes_them_without_polling_even_after_its_connections_are_cut(connect, sql, monkeypatch):
    for module in ("waiting", "service"):
        monkeypatch.setattr(f"oemde_server.{module}.POLL_SECONDS", 3000)
    sleeper, waker = connect(), connect()
    create(waker)
    until(lambda: len(listeners(sql)) == 2)
    wake_across(sleeper, waker)
    cut = listeners(sql)
    sql.exec_driver_sql(f"SELECT pg_terminate_backend(pid, 60000) {OURS}")
    until(lambda: len(listeners(sql) - cut) == 2)
    wake_across(sleeper, waker)


def test_replicas_that_contend_for_a_session_spend_exactly_its_budget(connect, database, monkeypatch):
    replicas, runs, calls, ask = [connect() for _ in range(3)], [], [], Session.ask
    monkeypatch.setattr(Session, "ask", lambda *arguments: runs.append(1) or ask(*arguments))
    create(replicas[0], budget=120)

    def work(service):
        points = []
        while service.status("s").state != "finished":
            calls.append(1)
            points += step(service)
        return points

    with ThreadPoolExecutor(6) as pool:
        points = [tuple(point) for points in pool.map(work, replicas * 2) for point in points]
    assert len(points) == len(set(points)) == replicas[1].status("s").evaluations == 120
    if database.startswith("postgresql"):
        assert len(runs) == len(calls)  # they took turns, and none did its work twice


@on_postgres
def test_a_replica_with_a_wrong_clock_takes_no_lease(connect, monkeypatch):
    service = connect(clock=None)
    create(service, budget=1)
    assert service.ask("s", Ask()).candidates
    monkeypatch.setattr(time, "time", lambda true=time.time: true() + 86400)
    ahead = connect(clock=None)
    assert (ahead.ask("s", Ask()).candidates, ahead.status("s").running) == ([], 1)


@pytest.mark.slow
@on_postgres
def test_1000_waiting_asks_hold_no_connection(service, sql):
    create(service, budget=1)
    create(service, "other")
    service.update("s", paused=True)
    with ThreadPoolExecutor(1000) as pool:
        try:
            asks = [pool.submit(service.ask, "s", Ask(wait_seconds=3000)) for _ in range(1000)]
            until(lambda: waiting(service) == 1000, 200)
            assert len(step(service, name="other")) == 1
            assert sql.exec_driver_sql(f"SELECT count(*) {OURS}").scalar() <= CONNECTIONS + 2
            assert not any(ask.done() for ask in asks)
        finally:
            service.stop_waiting()


def test_a_crash_of_the_database_is_unavailable_and_loses_nothing():
    with Postgres() as cluster, closing(Store(cluster.url)) as store:
        service = Service(store)
        create(service)
        points = step(service, 3)
        assert (store.healthy(), service.gauges()["sessions"]) == (True, 1)
        cluster.crash()
        with pytest.raises(UnavailableError, match="cannot use its database") as caught:
            step(service)
        assert PASSWORD not in str(caught.value)
        assert (store.healthy(), service.gauges()["sessions"]) == (False, 1)
        cluster.start()
        points += step(service)
        assert ([e.x.tolist() for _, e in service.evaluations("s")], store.healthy()) == (points, True)
