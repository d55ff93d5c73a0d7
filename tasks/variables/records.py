"""A study's ingested records and labels, open for reading on one connection."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.findings import Findings, Problem
from sslr.arrays import Floats, Ints, Keys, Mask
from tasks.sources.handles import Ingested
from tasks.storage.duckdb_session import Connection, connect
from tasks.storage.records import DATABASE, Manifest, RecordsReader, StoredColumn, problems_at


@contextmanager
def open_records(ingested: Ingested) -> Iterator["Records"]:
    """Attach the ingested databases for as long as the block lasts."""
    folders = {"records": ingested.records}
    if ingested.labels:
        folders["labels"] = ingested.labels
    with connect(ingested.scratch, **{name: folder / DATABASE for name, folder in folders.items()}) as connection:
        yield Records(connection, [RecordsReader(folder, connection, name) for name, folder in folders.items()])


class Records:
    """Every array has one value for each patient, in the order of the patients' keys."""

    def __init__(self, connection: Connection, readers: list[RecordsReader]) -> None:
        """Take the patients' reader, then the label table's if there is one."""
        self.connection = connection
        self.manifests = [reader.manifest for reader in readers]
        self._patients = readers[0]
        self._readers = {table: reader for reader in readers for table in reader.manifest.tables}

    @property
    def manifest(self) -> Manifest:
        """Of all but the label table."""
        return self._patients.manifest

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
        return self._patients.get(self.manifest.keys)

    def clusters(self) -> Keys | None:
        """Read each patient's cluster key, which is 0 where it is missing. None if no cluster column was found."""
        return None if self.manifest.clusters is None else self._patients.get(self.manifest.clusters)

    def values(self, column: StoredColumn) -> Floats:
        """Read a column that has been stored."""
        assert column.slot is not None
        return self._readers[column.table].get(column.slot)

    def has_row(self, table: str) -> Mask:
        """Tell for each patient whether this table lists them."""
        return self._origins(table) >= 0

    def findings(self) -> Findings:
        """Gather what ingesting found, as a start for later findings."""
        found = Findings()
        for manifest in self.manifests:
            found.extend(manifest.findings)
        return found

    def problems_at(self, table: str, patients: Mask | Ints, **description: Any) -> list[Problem]:
        """Make problems that name these patients' rows: in `table` if it lists them all, or else in the main one."""
        if table not in self._readers or not self.has_row(table)[patients].all():
            table = self.main_table
        files = self._readers[table].manifest.tables[table].files
        return problems_at(files, self._origins(table), patients, **description)

    def _origins(self, table: str) -> NDArray[np.int64]:
        reader = self._readers[table]
        return reader.get(reader.manifest.tables[table].origins)
