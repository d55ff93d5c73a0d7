"""A database has no file to hash, so the rows that the study needs are copied from it, and hashed."""

from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from schemas.names import fold
from schemas.study.model import Study
from schemas.study.sources import Source
from tasks.fingerprint.snapshot import take_snapshot
from tasks.sources.catalog import HIERARCHY, HIERARCHY_COLUMNS, VOCABULARY, Catalog
from tasks.sources.databases.database import column_named
from tasks.sources.databases.session import Databases
from tasks.sources.needs import columns_to_fetch
from tasks.storage.cache import Cache


class Fetcher:
    def __init__(self, study: Study, catalog: Catalog, databases: Databases, cache: Cache) -> None:
        self._study = study
        self._catalog = catalog
        self._databases = databases
        self._cache = cache

    def snapshot(self, table: str, whole: Source, source: Source) -> dict[str, Any]:
        """Copy a source's rows, and return the keys that make it read the copy. Unneeded columns are left empty."""
        database = self._databases.of(source)
        names = database.columns(source)
        fetched = columns_to_fetch(self._study, self._catalog, table, whole, names) or names[:1]
        statement = database.select(source, fetched)
        if table in (VOCABULARY, HIERARCHY):
            statement = self._of_concepts_in_use(statement, table, source)
        if self._catalog.id is None:
            # Patients without ids are known by their position.
            statement = statement.order_by(*map(column_named, sorted(fetched)))
        blocks = (
            dict(zip(fetched, columns, strict=True))
            for columns in database.rows(source, statement, self._cache.scratch())
        )
        path = take_snapshot(names, map(pa.record_batch, blocks), self._cache, order_counts=False)
        return {"path": str(path), "table": source.table or table, "database": None, "query": None}

    def _of_concepts_in_use(self, statement: sa.Select[Any], table: str, source: Source) -> sa.Select[Any]:
        """Narrow the statement to the concepts that the study's tables hold, where the database can tell them.

        The vocabulary has millions of concepts, and the hierarchy tens of millions of pairs.
        """
        catalog = self._catalog
        users: list[tuple[Source, str | None]] = [
            (events, column)
            for name, events in catalog.events.items()
            if name not in catalog.uncoded
            for column in (events.code, events.result)
        ]
        patient_tables = catalog.patients | catalog.joined
        for name, aliases in catalog.aliases.items():
            users += [(patient_tables[name], column) for column, alias in aliases.items() if alias in catalog.coded]
        if any(
            user.database != source.database
            or user.lookups
            or user.query
            or (column and not column.lower().endswith("_concept_id"))
            for user, column in users
        ):
            return statement
        selections = [self._distinct_concepts(user, column) for user, column in users if column]
        codes = [selection for selection in selections if selection is not None]
        if not codes:
            return statement
        ancestor, descendant = HIERARCHY_COLUMNS
        if table == HIERARCHY:
            return self._where_among(statement, source, descendant, codes)
        if catalog.hierarchy:
            ancestors = self._distinct_concepts(catalog.hierarchy, ancestor)
            if ancestors is not None:
                codes = [*codes, self._where_among(ancestors, catalog.hierarchy, descendant, codes)]
        return self._where_among(statement, source, "concept_id", codes)

    def _distinct_concepts(self, source: Source, column: str) -> sa.Select[Any] | None:
        if (name := self._stored_name(source, column)) is None:
            return None
        return self._databases.of(source).select(source, [name]).with_only_columns(_as_concept(name)).distinct()

    def _where_among(
        self, statement: sa.Select[Any], source: Source, column: str, codes: list[sa.Select[Any]]
    ) -> sa.Select[Any]:
        name = self._stored_name(source, column)
        return statement if name is None else statement.where(_as_concept(name).in_(sa.union(*codes)))

    def _stored_name(self, source: Source, column: str) -> str | None:
        return next((name for name in self._databases.of(source).columns(source) if fold(name) == fold(column)), None)


def _as_concept(column: str) -> sa.ColumnElement[int]:
    """Cast a column to integers: a loader may have stored concepts as text or as floating-point numbers."""
    return sa.cast(column_named(column), sa.BigInteger)
