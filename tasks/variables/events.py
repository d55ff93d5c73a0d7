"""A study's event tables as they were ingested, each with its settings and its codes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.study.tables import EventTable
from schemas.study.variables import ColumnRule
from sslr.arrays import Ints
from tasks.cluster.executor import Executor
from tasks.storage.duckdb_session import Connection
from tasks.storage.records import StoredEvents
from tasks.storage.workspace import read_arrays
from tasks.variables.bucket_queries import BucketQuery
from tasks.variables.definitions import Definitions
from tasks.variables.event_codes import EventCodes
from tasks.variables.records import Records


@dataclass(frozen=True, repr=False)
class Events:
    """One event table."""

    name: str
    settings: EventTable
    stored: StoredEvents
    code_rule: ColumnRule
    value_rule: ColumnRule
    connection: Connection
    """Has the small tables, such as those of the codes."""
    executor: Executor

    def query(self, sql: str, parameters: Any = None, **of_patients: NDArray[Any]) -> pa.Table:
        """Run a `BucketQuery`, and return the stacked results of all buckets."""
        return BucketQuery(sql, parameters).over(self.stored, self.executor, **of_patients)

    def patients(self) -> Ints:
        """List the patients who have any event."""
        return np.concatenate(read_arrays([bucket.patients for bucket in self.stored.buckets]))

    @cached_property
    def codes(self) -> EventCodes:
        return EventCodes(self.connection, self.stored, self.code_rule)


def event_tables(definitions: Definitions, records: Records) -> dict[str, Events]:
    """Return, by name, the event tables that could be read."""
    tables = {}
    for name, stored in records.manifest.events.items():
        settings = definitions.catalog.events[name]
        tables[name] = Events(
            name=name,
            settings=settings,
            stored=stored,
            code_rule=definitions.rules.own(settings.code, name),
            value_rule=definitions.rules.own(settings.value or "", name),
            connection=records.small_tables(),
            executor=records.executor,
        )
    return tables
