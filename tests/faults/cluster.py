"""The parts of a run: a database, servers behind proxies, and workers, each on a host of its own."""

import itertools
import sys
import time
from random import Random
from unittest import mock

import psycopg

import oemde_cli
import oemde_server
from oemde.v1 import optimizer_pb2 as pb
from oemde_client import Client
from tests.faults import checker, worker
from tests.faults.history import History
from tests.faults.network import SUBNET
from tests.faults.processes import Process
from tests.faults.proxy import Proxy
from tests.postgres import Postgres
from tests.support import until

PATIENCE_SECONDS = 180
_LOCKS_HELD = """
    SELECT count(*) FROM pg_stat_activity
    WHERE application_name = %s AND backend_xid IS NOT NULL AND wait_event = 'ClientRead'
"""


class Replica:
    """`oemde serve`, on its host's loopback interface. Workers reach it through a proxy on that host."""

    def __init__(self, name, host, database, spawn):
        self.name, self.host, self._database, self._spawn = name, host, database, spawn
        self.address = self.api_address = "127.0.0.1:0"
        self.start()
        with host.entered():
            self.proxy = Proxy(self.address, host.address, self.api_address)

    def start(self):
        self.process = self._spawn(self.host, _serve, self.address, self.api_address, self._database)
        line = self.process.pipe.recv()
        assert line.startswith("listening on "), f"the server did not start: {line!r}"
        self.address, self.api_address = line.split()[2], line.split("/")[2]


def _serve(pipe, address, api_address, database):
    sys.argv = ["oemde", "serve", "--listen", address, "--api", api_address, "--db", str(database)]
    sys.stdout = mock.Mock(sys.stdout, write=pipe.send)
    oemde_cli.main()


class Cluster:
    """`stack` ends what this starts. `bug` is planted in every server and worker."""

    def __init__(self, stack, folder, disk, network, seed, bug):
        self._stack, self._folder, self._network, self._seed, self._bug = stack, folder, network, seed, bug
        self.disk, self.random, self.history = disk, Random(seed), History(folder)
        self.postgres, self.replicas, self.workers = None, [], {}
        self._numbers, self._styles = itertools.count(1), {}

    def start(self, store, servers, styles):
        """With one worker for each of `styles`."""
        self._database = self.disk.folder / "oemde.db"
        self.database_host = self._network.host("database")
        if store == "postgresql":
            self._make_postgres()
        for number in range(servers):
            name = f"server-{number}"
            database = f"{self._database}?application_name={name}" if self.postgres else self._database
            self.replicas.append(Replica(name, self._network.host(name), database, self.spawn))
            self._stack.callback(self.replicas[-1].proxy.close)
        for number, style in enumerate(styles):
            self._hire(self._network.host(f"workers-{number}"), style)

    def _make_postgres(self):
        with mock.patch("tempfile.tempdir", str(self.disk.folder)):
            self.postgres = Postgres(self.database_host.address)
        self._stack.callback(self.postgres.close)
        self._database = self.postgres.url
        additions = {
            "pg_hba.conf": f"host all all {SUBNET} password",
            "postgresql.conf": "max_wal_size = 64MB",  # so that a long run fits the small disk
        }
        for name, line in additions.items():
            with (self.postgres.folder / "data" / name).open("a") as file:
                print(line, file=file)
        self.start_postgres()

    def start_postgres(self):
        with self.database_host.entered():
            self.postgres.start()

    def connect_to_postgres(self):
        with self.database_host.entered():
            return psycopg.connect(self._database, autocommit=True)

    def spawn(self, host, function, *arguments):
        process = Process(host, self._folder / "errors.log", self._bug, function, *arguments)
        self._stack.callback(process.kill)
        return process

    def _spawn_client(self, host, kind, function, *arguments):
        name = f"{kind}-{next(self._numbers)}"
        addresses = ",".join(replica.proxy.address for replica in self.replicas)
        record = self.history.follow(name)
        return name, self.spawn(host, function, addresses, record, f"{self._seed}/{name}", *arguments)

    def _hire(self, host, style):
        kind = "http-worker" if style is worker.Worker.over_http else "worker"
        name, process = self._spawn_client(host, kind, worker.main, style)
        self.workers[name], self._styles[name] = process, style

    def replace_worker(self, name):
        process = self.workers.pop(name)
        process.kill()
        self.history.unfollow(name)
        self._hire(process.host, self._styles.pop(name))

    def operate(self, operation):
        """Run one of `operations.py` to its end, in a process whose calls are recorded like a worker's."""
        name, process = self._spawn_client(self._network.host("operator"), "operator", worker.once, operation)
        assert process.wait(PATIENCE_SECONDS) == 0, f"{operation.__name__} failed; see {self._folder}"
        counts = process.pipe.recv()
        process.kill()
        self.history.unfollow(name)
        return counts

    def until(self, condition):
        def met():
            processes = self.workers | {replica.name: replica.process for replica in self.replicas}
            for name, process in processes.items():
                assert process.running, f"{name} ended by itself; see {self._folder}"
            return condition()

        return until(met, PATIENCE_SECONDS)

    def await_progress(self):
        since = time.time()

        def accepted():
            told = [c for c in self.history.calls(since) if c.method == "Tell" and c.response]
            return sum(pb.RECEIPT_ACCEPTED in call.response.receipts for call in told)

        self.until(lambda: accepted() >= 3)

    def busy_replica(self):
        """Returns a replica, a moment after a request has reached it."""
        replicas = self.random.sample(self.replicas, len(self.replicas))
        for replica in replicas:
            replica.proxy.request_passed.clear()
        # A replica may have no worker for the time being.
        replica = self.until(lambda: next((r for r in replicas if r.proxy.request_passed.wait(0.3)), None))
        time.sleep(self.random.uniform(0, 0.004))
        return replica

    def freeze_in_a_transaction(self):
        """Returns a replica that is stopped while it holds the lock on a session."""

        def attempt():
            replica = self.busy_replica()
            replica.process.freeze()
            if self._holds_a_lock(replica):
                return replica
            return replica.process.thaw()

        return self.until(attempt)

    def _holds_a_lock(self, replica):
        if self.postgres:
            with self.connect_to_postgres() as connection:
                time.sleep(0.1)  # a COMMIT may be on its way
                return connection.execute(_LOCKS_HELD, [replica.name]).fetchone()[0]
        # SQLite's writer locks byte 120 of the -shm file (https://sqlite.org/walformat.html).
        with open("/proc/locks") as locks:
            held = [line.split()[3:] for line in locks]
        return any(f[:2] == ["WRITE", str(replica.process.pid)] and f[3] == "120" for f in held)

    def finish(self):
        """Let the last session end, kill everything, and return what a new server finds."""
        for process in self.workers.values():
            process.pipe.close()
        assert all(process.wait(PATIENCE_SECONDS) == 0 for process in self.workers.values())
        for replica in self.replicas:
            replica.process.kill()
        if self.postgres:
            self.postgres.crash()
            self.start_postgres()
        return self.spawn(self.database_host, _read_store, self._database).pipe.recv()


def _read_store(pipe, database):
    with oemde_server.Server(database) as server, Client(server.address) as client:
        pipe.send(checker.read_store(client))
