"""The tables as they are today. A change here needs a migration, and a test holds the two together."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    text,
)

metadata = MetaData()


def _partial(name: str, *columns: str, where: str) -> Index:
    return Index(name, *columns, sqlite_where=text(where), postgresql_where=text(where))


# Only a revision changes a row. An id is never used again, so a cached session cannot be mistaken for its
# successor.
sessions = Table(
    "sessions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("tag", Text, nullable=False),
    Column("problem", Text, nullable=False),
    Column("lease_seconds", Double, nullable=False),
    Column("create_time", Double, nullable=False),
    # JSON: each earlier problem, with the number of the last candidate under it. Null if there is none.
    Column("earlier_problems", Text),
    sqlite_autoincrement=True,
)

# Written by every change, which makes it the session's lock as well.
progress = Table(
    "progress",
    metadata,
    Column("session_id", Integer, primary_key=True, autoincrement=False),
    Column("revision", BigInteger, nullable=False),
    Column("update_time", Double, nullable=False),
    Column("summary", Text, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

# The large arrays of the state, in pieces, so that a call writes only what it changed.
state_pages = Table(
    "state_pages",
    metadata,
    Column("session_id", Integer, primary_key=True),
    Column("array_index", Integer, primary_key=True),
    Column("page_index", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

candidates = Table(
    "candidates",
    metadata,
    Column("session_id", Integer, nullable=False),
    Column("number", BigInteger, nullable=False),
    Column("sequence", BigInteger),  # null while it is open
    Column("point_key", LargeBinary, nullable=False),
    Column("alias_key", LargeBinary),
    Column("kind", Text, nullable=False),
    Column("move", Text, nullable=False),
    Column("generation", BigInteger, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("expiries", Integer, nullable=False),
    Column("deadline", Double),
    Column("lease_seconds", Double, nullable=False),
    Column("worker", Text, nullable=False),
    Column("start_time", Double),
    Column("finish_time", Double),
    Column("abandoned", Boolean, nullable=False),
    Column("value", Double),
    Column("metrics", Text),
    Column("failure", Text),
    # Little-endian doubles, late because SQLite reads a row from its start.
    Column("note", LargeBinary, nullable=False),
    Column("x", LargeBinary, nullable=False),
    Column("point", LargeBinary, nullable=False),
    Column("mark", Text),  # "discarded", "retried" or "withdrawn"
    Column("vectors", LargeBinary),  # such as residuals. Last, and plain listings leave it unread
    # Each query fits exactly one index. Given several that start with the session, PostgreSQL takes any of
    # them for a session that it has no statistics on, and then reads that session's whole history.
    PrimaryKeyConstraint("number", "session_id"),
    Index("candidates_by_point", "point_key", "session_id"),
    _partial("candidates_by_alias", "alias_key", "session_id", where="alias_key IS NOT NULL"),
    _partial("candidates_open", "session_id", "number", where="sequence IS NULL"),
    _partial("candidates_finished", "session_id", "sequence", where="sequence IS NOT NULL"),
)

# The members of each front. The search's state has the same, but cannot be read a page at a time.
fronts = Table(
    "fronts",
    metadata,
    Column("session_id", Integer, primary_key=True),
    Column("position", BigInteger, primary_key=True),
    Column("number", BigInteger, nullable=False),
)

# Each change to the problem, or to which results count.
revisions = Table(
    "revisions",
    metadata,
    Column("session_id", Integer, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("record", Text, nullable=False),
)

# What was answered to each request id, so that a retry gets the same.
answers = Table(
    "answers",
    metadata,
    Column("session_id", Integer, primary_key=True),
    Column("request_id", Text, primary_key=True),
    Column("answer", Text, nullable=False),
    sqlite_with_rowid=False,
)
