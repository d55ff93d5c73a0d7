"""Ingested tables on disk: a DuckDB database, a manifest, and a file for what is too wide for DuckDB."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel

from schemas.codebook import Codebook
from schemas.dataset import Kind
from schemas.findings import ROWS_SHOWN, Findings, Problem
from sslr.arrays import Mask
from tasks.storage.duckdb_session import Connection, fetch

DATABASE = "records.duckdb"
# DuckDB takes about ten times as long as a plain file to store and return a wide table.
DATABASE_COLUMNS = 200
DATABASE_CELLS = 5_000_000
# An origin is a file's number times this, plus a row number in that file.
FILE_STRIDE = 2**40
# An event has this unit where no concept was found for it; the source's words may follow after a space.
UNMAPPED_UNIT = "0"


class Slot(BaseModel):
    """Where one value for each patient is: in a column of the `patients` table, or in the wide file."""

    dtype: str
    column: str | None = None
    offset: int = 0


class Flaw(BaseModel):
    """Why a column cannot be used. That matters only once the study asks for it."""

    kind: Literal["repeated", "in two tables", "absent from a file"]
    places: list[str] = []

    def in_words(self) -> str:
        """Write the flaw out, to follow the column's name."""
        if self.kind == "repeated":
            return "is the name of two columns"
        if self.kind == "in two tables":
            return f"is in both {self.places[0]} and {self.places[1]}"
        return f"is not in {self.places[0]}"


class StoredColumn(BaseModel):
    name: str
    table: str
    slot: Slot | None = None
    """None for a column that was not read, or could not be."""
    kind: Kind = "text"
    levels: list[str] = []
    is_mostly_distinct: bool = False
    codebook: Codebook | None = None
    flaw: Flaw | None = None


class StoredTable(BaseModel):
    files: list[str]
    origins: Slot
    """The file and row of each patient; -1 where the table has none."""


class StoredEvents(BaseModel):
    number: int
    """The database holds `events_<number>` and `codes_<number>`."""
    rows: int
    codes: int
    has_values: bool
    has_results: bool = False
    has_limits: bool = False
    is_in_utc: bool = False
    """Whether its days are those of UTC, for want of a time zone."""


class Manifest(BaseModel):
    patients: int = 0
    keys: Slot | None = None
    clusters: Slot | None = None
    has_ids: bool = False
    ignores_leading_zeros: bool = False
    tables: dict[str, StoredTable] = {}
    columns: dict[str, StoredColumn] = {}
    unused: dict[str, StoredColumn] = {}
    """Columns that were read only to test whether being labeled depends on them."""
    events: dict[str, StoredEvents] = {}
    queue: list[tuple[str, int]] = []
    """If the labels are a review queue: each row's code, and its patient or -1."""
    event_columns: list[str] = []
    findings: Findings = Findings()

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        """Read the manifest of a folder of records."""
        return cls.model_validate_json((folder / "manifest.json").read_bytes())


class RecordsWriter:
    """Takes arrays with one value for each patient, in the order of the patients' keys."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = Manifest()
        self._narrow: dict[str, NDArray[Any]] = {}

    def put(self, values: NDArray[Any]) -> Slot:
        """Store one array, and say where it is."""
        count = len(self._narrow)
        if count < DATABASE_COLUMNS and count * len(values) < DATABASE_CELLS:
            self._narrow[f"column_{count}"] = values
            return Slot(dtype=values.dtype.str, column=f"column_{count}")
        with (self.folder / "wide").open("ab") as file:
            offset = file.tell()
            file.write(np.ascontiguousarray(values).data)
        return Slot(dtype=values.dtype.str, offset=offset)

    def write_columns(self, connection: Connection, database: str) -> None:
        """Write the arrays that wait for the database."""
        if self._narrow:
            connection.register("narrow", pa.table(self._narrow))
            connection.execute(f"CREATE TABLE {database}.patients AS SELECT * FROM narrow")
            connection.unregister("narrow")
        self._narrow = {}

    def write_manifest(self) -> None:
        """Write the manifest, which completes the folder."""
        (self.folder / "manifest.json").write_text(self.manifest.model_dump_json(), encoding="utf-8")


class RecordsReader:
    def __init__(self, folder: Path, connection: Connection, database: str) -> None:
        self.manifest = Manifest.load(folder)
        self._folder, self._connection, self._database = folder, connection, database
        self._narrow: dict[str, NDArray[Any]] = {}

    def get(self, slot: Slot) -> NDArray[Any]:
        """Read one value for each patient."""
        if slot.column is None:
            return np.fromfile(self._folder / "wide", slot.dtype, self.manifest.patients, offset=slot.offset)
        if not self._narrow:
            table = fetch(self._connection, f"SELECT * FROM {self._database}.patients")
            self._narrow = {name: table[name].to_numpy() for name in table.column_names}
        return self._narrow[slot.column]


def problems_at(
    files: list[str], origins: NDArray[np.int64], where: Mask | NDArray[np.intp], **description: Any
) -> list[Problem]:
    """Make one problem for each file that holds some of these rows."""
    numbers, rows = np.divmod(np.sort(origins[where]), FILE_STRIDE)
    problems = []
    for number in np.unique(numbers):
        own = rows[numbers == number]
        problems.append(Problem(table=files[number], count=len(own), rows=own[:ROWS_SHOWN].tolist(), **description))
    return problems
