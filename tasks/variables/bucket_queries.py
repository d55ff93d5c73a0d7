"""SQL on an event table: each bucket in its own task and DuckDB, and then once more on what they found."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

from tasks.cluster.executor import Executor
from tasks.cluster.mapping import in_order
from tasks.storage.duckdb_session import fetch, task_connection
from tasks.storage.records import Bucket, StoredEvents
from tasks.storage.workspace import Span, read_array, read_tables

_OPTIONAL_COLUMNS = {"value": "DOUBLE", "unit": "VARCHAR", "result": "VARCHAR", "is_limit": "BOOLEAN"}


@dataclass(frozen=True, repr=False)
class BucketQuery:
    """A query of `events`, whose columns are patient, code, time, value, unit, result and is_limit.

    All of a patient's events are in one bucket, so what is grouped by patient needs no merging.
    """

    sql: str
    parameters: Any = None
    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    """Small ones that every task gets."""

    def over(self, events: StoredEvents, executor: Executor, **of_patients: NDArray[Any]) -> pa.Table:
        """Run it on every bucket, and stack the results. `of_patients` are the other columns of a table `patients`."""
        calls = ((self, *share) for share in shares_of(events, of_patients))
        return pa.concat_tables(in_order(executor, query_bucket, calls, len(events.buckets)))


def shares_of(events: StoredEvents, of_patients: Mapping[str, NDArray[Any]]) -> Iterator[tuple[Span, pa.Table | None]]:
    """Yield each bucket's events, and its own patients' rows of arrays that have a value for every patient."""

    def own_rows(bucket: Bucket) -> pa.Table:
        patients = read_array(bucket.patients)
        return pa.table({"patient": patients} | {name: values[patients] for name, values in of_patients.items()})

    return ((bucket.events, own_rows(bucket) if of_patients else None) for bucket in events.buckets)


def query_bucket(query: BucketQuery, events: Span, patients: pa.Table | None) -> pa.Table:
    """Run a query on one bucket."""
    [stored] = read_tables([events])
    absent = [
        f", NULL::{kind} AS {name}" for name, kind in _OPTIONAL_COLUMNS.items() if name not in stored.schema.names
    ]
    with task_connection() as connection:
        for name, table in {"stored": stored, "patients": patients, **query.tables}.items():
            if table is not None:
                connection.register(name, table)
        connection.execute(f"CREATE TEMP VIEW events AS SELECT *{''.join(absent)} FROM stored")
        return fetch(connection, query.sql, query.parameters)


def merged(found: pa.Table, sql: str, parameters: Any = None) -> pa.Table:
    """Run a query on the buckets' stacked results, which it knows as `found`."""
    with task_connection() as connection:
        connection.register("found", found)
        return fetch(connection, sql, parameters)
