"""Frees the sessions that a frozen or cut-off replica has locked in PostgreSQL.

PostgreSQL's own `idle_in_transaction_session_timeout` cannot do this: it takes a long computation for a
freeze, and does not run in the middle of a batch of statements. So the replicas watch each other. Each marks
its connections with a shared advisory lock on a random number. Each also sends the statement below every few
seconds, whatever its calls are doing, so a replica whose connections have all gone silent is not running.
"""

import logging
import secrets
import time
from typing import Any

SILENCE_SECONDS = 20.0  # short enough that a lease of a minute, renewed every 20 s, outlasts the wait
_ROUNDS = 10  # in that time
_LOCK_CLASS = int.from_bytes(b"oemd")
_END_SILENT_TRANSACTIONS = f"""
    WITH connections AS MATERIALIZED (
        SELECT pid, xact_start, wait_event_type, max(query_start) OVER (PARTITION BY objid) AS last_heard
        FROM pg_stat_activity JOIN pg_locks USING (pid)
        WHERE locktype = 'advisory' AND classid = {_LOCK_CLASS} AND objsubid = 2
            AND datname = current_database()
    )
    SELECT pg_terminate_backend(pid) FROM connections
    WHERE xact_start IS NOT NULL AND wait_event_type = 'Client'
        AND last_heard < statement_timestamp() - make_interval(secs => %s)
"""

_log = logging.getLogger("oemde.server")


class Watchdog:
    def __init__(self, refusal: type[Exception]) -> None:
        """`refusal` is the driver's error for a missing privilege."""
        self._replica = secrets.randbits(31)
        self._refusal, self._refused = refusal, False
        self._next_round = 0.0
        #: Until it is set, this process neither watches nor is watched, so a long migration is left alone.
        self.on_duty = False

    def mark(self, connection: Any, record: Any, _: object) -> None:
        """The handler of a pool's "checkout" event. `record.info` lasts as long as the connection."""
        if self.on_duty and "marked" not in record.info:
            connection.execute(f"SELECT pg_advisory_lock_shared({_LOCK_CLASS}, {self._replica})")
            record.info["marked"] = True

    def patrol(self, connection: Any) -> None:
        """Call it often, on a connection that no call uses."""
        if not self.on_duty or time.monotonic() < self._next_round:
            return
        self._next_round = time.monotonic() + SILENCE_SECONDS / _ROUNDS
        try:
            if connection.execute(_END_SILENT_TRANSACTIONS, [SILENCE_SECONDS]).fetchall():
                _log.warning("a replica was silent for %g s, so its open calls were undone", SILENCE_SECONDS)
        except self._refusal as error:
            if not self._refused:
                self._refused = True
                _log.warning("a frozen replica can lock a session for 10 minutes: %s", error)
