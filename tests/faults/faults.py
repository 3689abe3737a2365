"""The faults. Each lasts until the history shows that it has bitten, however slow the machine is.

A fault takes the cluster, and returns what to add to the run's figures.
"""

import time

import psycopg

from tests.faults import checker
from tests.faults.cluster import PATIENCE_SECONDS
from tests.faults.disk import SizeLimit
from tests.faults.facts import by_session
from tests.faults.figures import committed_unanswered
from tests.faults.network import partition
from tests.faults.worker import LEASE_SECONDS


def kill_server(cluster):
    replica = cluster.busy_replica()
    replica.process.kill()
    replica.start()
    return {"servers killed": 1}


def kill_worker(cluster):
    cluster.replace_worker(_newly_leased_worker(cluster))
    return {"workers killed": 1}


def drop_replies(cluster):
    """Until one of them was the receipt for a new result."""
    proxies, since = [replica.proxy for replica in cluster.replicas], time.time()
    before = sum(proxy.dropped for proxy in proxies)
    # Earlier calls too, or the repeat of a result that has its receipt would look like a new one.
    while not committed_unanswered(cluster.history.calls(since - 10), since):
        assert time.time() < since + PATIENCE_SECONDS, "no receipt was dropped"
        for proxy in proxies:
            proxy.dropping = True
        cluster.await_progress()
    for proxy in proxies:
        proxy.dropping = False
    return {"replies dropped": sum(proxy.dropped for proxy in proxies) - before}


def fill_disk(cluster):
    if cluster.postgres and isinstance(cluster.disk, SizeLimit):
        return {}
    servers, since = [replica.process for replica in cluster.replicas], time.time()

    def refused():
        cluster.disk.fill(servers)
        return _refusals(cluster, since) >= 3

    cluster.until(refused)
    cluster.disk.free(servers)
    if cluster.postgres:
        cluster.until(lambda: _postgres_is_back(cluster))
    return {"disks filled": 1, "writes refused by a full disk": _refusals(cluster, since)}


def _postgres_is_back(cluster):
    """With no room for its log it panics, and with none to recover in, it quits."""
    if cluster.postgres.process.poll() is not None:
        cluster.start_postgres()
    try:
        cluster.connect_to_postgres().close()
    except psycopg.OperationalError:
        return False
    return True


def restart_database(cluster):
    return {"database restarts": 1} | _take_database_down(cluster, cluster.postgres.stop)


def crash_database(cluster):
    return {"database crashes": 1} | _take_database_down(cluster, cluster.postgres.crash)


def _take_database_down(cluster, end):
    cluster.busy_replica()
    since = time.time()
    end()
    cluster.until(lambda: _refusals(cluster, since))
    cluster.start_postgres()
    return {"writes refused with the database down": _refusals(cluster, since)}


def freeze_server(cluster):
    """SIGSTOP in a transaction. On SQLite nobody can write meanwhile, so it lasts only a few leases."""
    replica = cluster.freeze_in_a_transaction()
    if cluster.postgres:
        _await_service(cluster, cluster.workers)
    else:
        time.sleep(3 * LEASE_SECONDS)
    replica.process.thaw()
    return {"servers frozen": 1}


def cut_server_from_database(cluster):
    """In a transaction, and until the other replica serves every worker."""
    replica = cluster.freeze_in_a_transaction()
    with partition(replica.host, [cluster.database_host]):
        replica.process.thaw()
        _await_service(cluster, cluster.workers)
    return {"servers cut from the database": 1}


def cut_server_from_workers(cluster):
    """Until the other replica serves every worker."""
    since = time.time()

    def cut_a_call():  # a replica may have been busy with no more than a health check
        with partition(cluster.busy_replica().host, [worker.host for worker in cluster.workers.values()]):
            _await_service(cluster, cluster.workers)
        return any(call.error for call in cluster.history.calls(since))

    cluster.until(cut_a_call)
    return {"servers cut from the workers": 1}


def cut_worker_off(cluster):
    """From every server, just after it got a lease, and until the others have finished that session."""
    name = _newly_leased_worker(cluster)
    with partition(cluster.workers[name].host, [replica.host for replica in cluster.replicas]):
        since = time.time()
        session = max(int(c.session) for c in cluster.history.calls() if c.worker == name and c.session)
        cluster.until(lambda: any(int(c.session or 0) > session for c in cluster.history.calls(since)))
    _await_service(cluster, [name])
    return {"workers cut off": 1}


def _newly_leased_worker(cluster):
    name, since = cluster.random.choice(list(cluster.workers)), time.time()

    def leased():
        calls = [c for c in cluster.history.calls(since) if c.worker == name and c.method in ("Ask", "Tell")]
        return any(facts.leases for facts in by_session(calls).values())

    cluster.until(leased)
    return name


def _await_service(cluster, workers):
    """Until all that these workers were waiting for is answered, or for longer than the checker allows."""
    since = time.time()

    def served():
        calls = [call for call in cluster.history.calls(since) if call.start > since and call.response]
        # A worker joins a session only when all its calls on the one before have ended.
        return set(workers) <= {call.worker for call in calls if call.method == "CreateSession"}

    cluster.until(lambda: served() or time.time() > since + checker.LONGEST_WAIT_SECONDS + 5)


def _refusals(cluster, since):
    calls = cluster.history.calls(since)
    return sum(call.method != "GetSession" and "its database" in call.error for call in calls)
