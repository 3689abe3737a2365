"""A PostgreSQL cluster of the tests' own, on a spare loopback port."""

import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from tests.support import need, until

PASSWORD = "pw-never-shown"


def program(name):
    """Debian keeps the server's programs off the PATH."""
    versions = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: float(p.parts[-3]))
    if not versions:
        need("initdb")
    return str((versions[-1] if versions else Path(shutil.which("initdb")).resolve()).with_name(name))


def _owner():
    """PostgreSQL refuses to run as root."""
    if os.geteuid():
        return {}
    users = {user.pw_name: user for user in pwd.getpwall()}
    user = users.get("postgres") or users["nobody"]
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


class Postgres:
    """Use it in a `with` block. Started again, it has the same port and data. Commits are synced."""

    def __init__(self, host="127.0.0.1"):
        self.host = host
        self.process, self._owner, self._numbers = None, _owner(), itertools.count()
        initdb = program("initdb")
        # Not under pytest's folder, which only its owner can enter.
        self.folder = Path(tempfile.mkdtemp(prefix="oemde-postgres-"))
        (self.folder / "password").write_text(PASSWORD)
        if self._owner:
            for path in (self.folder, self.folder / "password"):
                os.chown(path, self._owner["user"], self._owner["group"])
        options = "-D data -U oemde --pwfile password -A password -E UTF8 --no-locale --no-sync"
        made = subprocess.run(
            [initdb, *options.split()], cwd=self.folder, capture_output=True, text=True, **self._owner
        )
        assert made.returncode == 0, made.stderr
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.port = spare.getsockname()[1]
        self.url = self._url("postgres")

    def _url(self, database):
        return f"postgresql://oemde:{PASSWORD}@{self.host}:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"test_{next(self._numbers)}"
        self._execute(f"CREATE DATABASE {name}")
        return self._url(name)

    @contextmanager
    def database(self):
        """`new_database`, dropped after use: files that a checkpoint has synced are slow to delete."""
        url = self.new_database()
        try:
            yield url
        finally:
            self._execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def _execute(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(statement)

    def start(self):
        until(self._launch)
        return self

    def _launch(self):
        options = f"-D data -h {self.host} -p {self.port} -c unix_socket_directories= -c shared_buffers=32MB"
        log = self.folder / "log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [program("postgres"), *options.split()],
                cwd=self.folder,
                stdout=output,
                stderr=output,
                **self._owner,
            )
        until(lambda: self.process.poll() is not None or "ready to accept connections" in log.read_text())
        # After a crash, the old backends take a moment to notice and leave.
        if self.process.poll() is not None and "still in use" not in log.read_text():
            pytest.fail(f"PostgreSQL did not start: {log.read_text()}")
        return self.process.poll() is None

    def stop(self):
        """A clean shutdown, which cuts the connections."""
        self._end(signal.SIGINT)

    def crash(self):
        """Every process quits at once, with no checkpoint. The next `start` recovers from the log."""
        self._end(signal.SIGQUIT)

    def restart(self):
        self.stop()
        self.start()

    def _end(self, number):
        if self.process:
            self.process.send_signal(number)
            self.process.wait(120)

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *exception):
        self.close()
