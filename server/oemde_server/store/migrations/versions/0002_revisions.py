"""Revisions of a session, marks on its results, a result's vectors, and fronts.

It only adds columns and tables, which neither database does by rewriting rows.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("sessions", sa.Column("earlier_problems", sa.Text))
    op.add_column("candidates", sa.Column("mark", sa.Text))
    op.add_column("candidates", sa.Column("vectors", sa.LargeBinary))
    op.create_table(
        "fronts",
        sa.Column("session_id", sa.Integer, nullable=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("session_id", "position"),
    )
    op.create_table(
        "revisions",
        sa.Column("session_id", sa.Integer, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("session_id", "number"),
    )
