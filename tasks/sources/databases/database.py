"""Reads any database that SQLAlchemy has a dialect for. Statements are built from objects, so names are quoted."""

import datetime
import decimal
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from schemas.names import did_you_mean, fold
from schemas.notices import listed
from schemas.study.sources import Source
from sslr.errors import InputError
from tasks.sources.databases.errors import plainly
from tasks.sources.parsing.text import as_text

_CELLS_AT_A_TIME = 500_000
_SYSTEM_SCHEMAS = re.compile(r"information_schema|pg_.*|sys|mysql|performance_schema", re.IGNORECASE)


class Database:
    def __init__(self, connection: sa.Connection, name: str) -> None:
        self._connection = connection
        self.name = name

    @cached_property
    def tables(self) -> list[tuple[str, str]]:
        """The schema and name of each table and view."""
        found = []
        with self._plainly("the list of tables"):
            inspector = sa.inspect(self._connection)
            for schema in inspector.get_schema_names():
                if _SYSTEM_SCHEMAS.fullmatch(schema):
                    continue
                for kind in ("table", "view", "materialized_view", "foreign_table"):
                    with suppress(NotImplementedError, AttributeError):
                        found += [(schema, name) for name in getattr(inspector, f"get_{kind}_names")(schema)]
        return sorted(found)

    def columns(self, source: Source) -> list[str]:
        """Return the names of the columns of the source's table or query, without reading a row."""
        with self._plainly(what_is_read(source)):
            if not source.query:
                schema, table = self._located(source)
                # Not by a SELECT *, which a user may lack the permission for.
                with warnings.catch_warnings(action="ignore", category=sa.exc.SAWarning):
                    return [column["name"] for column in sa.inspect(self._connection).get_columns(table, schema)]
            nothing: sa.Select[Any] = (
                sa.select(sa.literal_column("*")).select_from(self._relation(source)).where(sa.false())
            )
            return list(self._connection.execute(nothing).keys())

    def select(self, source: Source, columns: list[str]) -> sa.Select[Any]:
        """Build the statement that reads these columns of the source's table or query."""
        return sa.select(*map(column_named, columns)).select_from(self._relation(source))

    def rows(self, source: Source, statement: sa.Select[Any], scratch: Path) -> Iterator[list[pa.Array]]:
        """Run the statement, and yield blocks of columns. They are text, since a column's cells may differ in type."""
        size = max(_CELLS_AT_A_TIME // len(statement.selected_columns), 100)
        with self._plainly(what_is_read(source)):
            for rows in self._connection.execute(statement.execution_options(yield_per=size)).partitions(size):
                yield [_spelled(cells) for cells in zip(*rows, strict=True)]

    def _plainly(self, what: str) -> AbstractContextManager[None]:
        return plainly(self.name, what, self._connection.dialect.loaded_dbapi.Error)

    def _relation(self, source: Source) -> sa.FromClause:
        if source.query:
            # A colon would mark a parameter, and the line's end closes a last comment.
            query = re.sub(r";\s*(--[^\n']*\s*)*$", "", source.query).replace(":", r"\:") + "\n"
            return sa.text(query).columns().subquery("given")
        schema, table = (sa.quoted_name(name, True) for name in self._located(source))
        return sa.table(table, schema=schema)

    def _located(self, source: Source) -> tuple[str, str]:
        """Find the schema and name of the source's table.

        An exact name goes before one in another letter case, and the default schema before the others.
        """
        wanted = source.table
        default = self._connection.dialect.default_schema_name or "main"
        for spelled in (str, fold):
            chosen = [
                each
                for each in self.tables
                if not wanted or spelled(wanted) in (spelled(each[1]), spelled(".".join(each)))
            ]
            in_default_schema = [(schema, name) for schema, name in chosen if schema == default]
            if wanted and in_default_schema:
                chosen = in_default_schema
            if len(chosen) == 1:
                return chosen[0]
        if wanted and not chosen:
            hint = did_you_mean(wanted, [name for _, name in self.tables]) or " Check `table`."
            raise InputError(f"The database {self.name} has no table {wanted!r}.{hint}")
        names = listed(map(".".join, chosen), 10)
        raise InputError(
            f"The database {self.name} has {len(chosen)} such tables ({names}). "
            "Name one with `table`, or give a `query`."
        )


def column_named(name: str) -> sa.ColumnClause[Any]:
    """Refer to a column by its exact name, which is always quoted."""
    return sa.column(sa.quoted_name(name, True))


def what_is_read(source: Source) -> str:
    """Name the source's table or query for an error message."""
    return "the `query`" if source.query else f"the table {source.table or ''}".strip()


def _spelled(cells: Sequence[Any]) -> pa.Array:
    """Write the cells as text. A cell's spelling does not depend on the others in its block."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({int}, {float}, {str}, {bool}, {datetime.date}):
        with suppress(OverflowError):
            return as_text(pa.array(cells))
    return pa.array(list(map(_spelling, cells)), pa.large_string())


def _spelling(cell: Any) -> str | None:
    if isinstance(cell, bool | float):
        text: str | None = as_text(pa.array([cell]))[0].as_py()
        return text
    if isinstance(cell, decimal.Decimal):
        return re.sub(r"\.0+$", "", format(cell, "f"))
    if isinstance(cell, bytes | memoryview):
        return "\\x" + bytes(cell).hex()
    return None if cell is None else str(cell).strip()
