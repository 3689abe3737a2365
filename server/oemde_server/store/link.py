"""Runs Core statements on the driver's own cursor.

Each is compiled once. SQLAlchemy's work around an execution costs several times what SQLite does.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ClauseElement, Dialect, Select


class _Compiled(NamedTuple):
    text: str
    constants: dict[str, Any]


class Statement:
    """`columns` are those that an insert or update sets, each from the parameter of its name."""

    def __init__(self, clause: ClauseElement, columns: Sequence[str] | None = None) -> None:
        self._clause, self._columns = clause, columns
        self._compiled: dict[str, _Compiled] = {}
        names = clause.selected_columns.keys() if isinstance(clause, Select) else []
        self.row: Callable[[Any], Any] = namedtuple("Row", names, rename=True)._make  # type: ignore[attr-defined]

    def compiled(self, dialect: Dialect) -> _Compiled:
        if dialect.name not in self._compiled:
            made = self._clause.compile(dialect=dialect, column_keys=self._columns)
            constants = {name: value for name, value in (made.params or {}).items() if value is not None}
            self._compiled[dialect.name] = _Compiled(made.string, constants)
        return self._compiled[dialect.name]


class Link:
    """A borrowed connection. Outside an explicit transaction, each statement stands alone.

    `preamble` opens each query, for a database with an older schema that is only read.
    """

    def __init__(self, cursor: Any, dialect: Dialect, preamble: str = "") -> None:
        self.cursor, self._dialect = cursor, dialect
        self._preamble = preamble

    def run(self, statement: Statement, parameters: Mapping[str, Any]) -> int:
        """Returns the number of rows that it changed."""
        text, constants = statement.compiled(self._dialect)
        self.cursor.execute(self._preamble + text, {**constants, **parameters} if constants else parameters)
        return self.cursor.rowcount  # type: ignore[no-any-return]

    def run_each(self, statement: Statement, parameters: Sequence[Mapping[str, Any]]) -> None:
        if len(parameters) == 1:
            self.run(statement, parameters[0])
        elif parameters:
            text, constants = statement.compiled(self._dialect)
            self.cursor.executemany(text, [{**constants, **each} for each in parameters])

    def rows(self, statement: Statement, **parameters: Any) -> list[Any]:
        self.run(statement, parameters)
        return list(map(statement.row, self.cursor.fetchall()))

    def scalar(self, statement: Statement, **parameters: Any) -> Any:
        """None if there is no row."""
        self.run(statement, parameters)
        found = self.cursor.fetchall()
        return found[0][0] if found else None
