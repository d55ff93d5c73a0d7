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
        self._study, self._catalog, self._databases, self._cache = study, catalog, databases, cache

    def snapshot(self, table: str, whole: Source, source: Source) -> dict[str, Any]:
        """The keys that make a source read its snapshot, in which the columns that are not needed are empty."""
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
        """The vocabulary has millions of concepts, and the hierarchy tens of millions of pairs."""
        catalog = self._catalog
        users: list[tuple[Source, str | None]] = [
            (events, column)
            for name, events in catalog.events.items()
            if name not in catalog.uncoded
            for column in (events.code, events.result)
        ]
        for name, aliases in catalog.aliases.items():
            users += [
                ((catalog.patients | catalog.joined)[name], column)
                for column, alias in aliases.items()
                if alias in catalog.coded
            ]
        if any(
            user.database != source.database
            or user.lookups
            or user.query
            or not (column or "_concept_id").lower().endswith("_concept_id")
            for user, column in users
        ):
            return statement
        codes = [found for user, column in users if column and (found := self._select(user, column)) is not None]
        if not codes:
            return statement
        ancestor, descendant = HIERARCHY_COLUMNS
        if table == HIERARCHY:
            return self._among(statement, source, descendant, codes)
        if catalog.hierarchy and (pairs := self._select(catalog.hierarchy, ancestor)) is not None:
            codes = [*codes, self._among(pairs, catalog.hierarchy, descendant, codes)]
        return self._among(statement, source, "concept_id", codes)

    def _select(self, source: Source, column: str) -> sa.Select[Any] | None:
        if (name := self._stored_name(source, column)) is None:
            return None
        return self._databases.of(source).select(source, [name]).with_only_columns(_as_concept(name)).distinct()

    def _among(
        self, statement: sa.Select[Any], source: Source, column: str, codes: list[sa.Select[Any]]
    ) -> sa.Select[Any]:
        name = self._stored_name(source, column)
        return statement if name is None else statement.where(_as_concept(name).in_(sa.union(*codes)))

    def _stored_name(self, source: Source, column: str) -> str | None:
        return next((name for name in self._databases.of(source).columns(source) if fold(name) == fold(column)), None)


def _as_concept(column: str) -> sa.ColumnElement[int]:
    """A loader may have stored concepts as text or as floating-point numbers."""
    return sa.cast(column_named(column), sa.BigInteger)
