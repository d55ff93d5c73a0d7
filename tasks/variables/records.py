"""A study's ingested records and labels, open for reading."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.findings import Findings, Problem
from sslr.arrays import Floats, Ints, Keys, Mask
from tasks.cluster.executor import Executor
from tasks.sources.handles import Ingested
from tasks.storage.duckdb_session import Connection, connect
from tasks.storage.records import Manifest, StoredColumn, load_small_tables, problems_at, written_ids
from tasks.storage.workspace import read_array


@contextmanager
def open_records(ingested: Ingested) -> Iterator["Records"]:
    """Open the records for as long as the block lasts. Their small tables get a database once they are asked for."""
    with ExitStack() as opened:

        @cache
        def small_tables() -> Connection:
            connection = opened.enter_context(connect(ingested.scratch))
            load_small_tables(connection, ingested.records)
            return connection

        manifests = [ingested.records, ingested.labels] if ingested.labels else [ingested.records]
        yield Records(manifests, small_tables, ingested.executor)


class Records:
    """Every array has one value for each patient, in the order of the patients' keys."""

    def __init__(self, manifests: list[Manifest], small_tables: Callable[[], Connection], executor: Executor) -> None:
        """Take the patients' manifest, then the label table's if there is one."""
        self.manifests, self.small_tables, self.executor = manifests, small_tables, executor
        self._tables = {name: table for manifest in manifests for name, table in manifest.tables.items()}

    @property
    def manifest(self) -> Manifest:
        """Of all but the label table."""
        return self.manifests[0]

    @property
    def patients(self) -> int:
        return self.manifest.patients

    @property
    def main_table(self) -> str:
        """The one that lists the patients."""
        return next(iter(self.manifest.tables))

    def keys(self) -> Keys:
        """Read the patients' keys."""
        assert self.manifest.keys is not None
        return read_array(self.manifest.keys)

    def clusters(self) -> Keys | None:
        """Read each patient's cluster key, which is 0 where it is missing. None if no cluster column was found."""
        return None if self.manifest.clusters is None else read_array(self.manifest.clusters)

    def values(self, column: StoredColumn) -> Floats:
        """Read a column that has been stored."""
        assert column.slot is not None
        return read_array(column.slot)

    def ids(self, patients: Ints) -> pa.Array:
        """Look up these patients' ids, as they are written."""
        return written_ids(self.manifest, patients)

    def has_row(self, table: str) -> Mask:
        """Tell for each patient whether this table lists them."""
        return self.origins(table) >= 0

    def findings(self) -> Findings:
        """Gather what ingesting found, as a start for later findings."""
        found = Findings()
        for manifest in self.manifests:
            found.extend(manifest.findings)
        return found

    def problems_at(self, table: str, patients: Mask | Ints, **description: Any) -> list[Problem]:
        """Make problems that name these patients' rows: in `table` if it lists them all, or else in the main one."""
        if table not in self._tables or not self.has_row(table)[patients].all():
            table = self.main_table
        return problems_at(self._tables[table].files, self.origins(table), patients, **description)

    def origins(self, table: str) -> NDArray[np.int64]:
        """Read each patient's file and row in this table, or -1."""
        return read_array(self._tables[table].origins)
