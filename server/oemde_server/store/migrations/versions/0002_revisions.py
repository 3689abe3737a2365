"""Revisions of a session, marks on its results, and a result's vectors.

It only adds columns and a table, which neither database does by rewriting rows.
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
        "revisions",
        sa.Column("session_id", sa.Integer, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("record", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("session_id", "number"),
    )
