"""Parquet files, on a path or behind a URL."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.failures import may_pass
from tasks.sources.readers.locations import is_remote
from tasks.sources.readers.part import Batch, Part, Request, RowNumbers, batch_rows, damaged, numbered, runs_of, whole


class ParquetPart(Part):
    is_portable = True
    is_columnar = True

    def __init__(self, request: Request) -> None:
        self.request = request
        self._metadata = None
        with self._open() as file:
            self._stored = file.schema_arrow.names
            self._sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            # Spark's INT96 timestamps are moments in UTC, and their type does not say so.
            is_spark = b"org.apache.spark.version" in (file.metadata.metadata or {})
            self._in_utc = {each.path for each in file.schema if each.physical_type == "INT96"} if is_spark else set()
        self._groups, self._first_row = range(len(self._sizes)), 1
        # pandas saves an unnamed index under this name.
        names = ["" if name.startswith("__index_level_") else name for name in self._stored]
        super().__init__(request, names)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the footer, which for a wide file is quicker to read again than to send."""
        return vars(self) | {"_metadata": None}

    def expected_rows(self) -> int:
        """Count the rows from the footer."""
        return sum(self._sizes[group] for group in self._groups)

    def positions_by_field_id(self) -> dict[int, int]:
        """Find the columns by the numbers that their writer gave them, if it did."""
        with self._open() as file:
            ids = [(field.metadata or {}).get(b"PARQUET:field_id") for field in file.schema_arrow]
        return {int(number): position for position, number in enumerate(ids) if number}

    def slices(self) -> list[Part]:
        """Divide the file between its row groups."""
        found: list[Part] = []
        for groups, first_row in runs_of(self._sizes):
            part = copy.copy(self)
            part._groups, part._first_row, part.is_first = groups, first_row, first_row == 1
            found.append(part)
        return found or [self]

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Stream these columns, without reading the others."""
        return numbered(self._blocks(positions), self._first_row)

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        """Return the row numbers, and a function that reads any column straight from the file."""
        # Opening costs time for each column of the file, so a wide one stays open; a narrow one may be
        # one of thousands of files, and does not.
        with self._explained():
            kept = self._file(whole_columns=True) if len(self._stored) > 100 else None

        def column(position: int) -> pa.Array:
            with self._explained():
                file = kept or self._file(whole_columns=True)
                return self._zoned(position, whole(file.reader.read_column(position)))

        return np.arange(1, sum(self._sizes) + 1), column

    def _blocks(self, positions: list[int]) -> Iterator[list[pa.Array]]:
        names = list(dict.fromkeys(self._stored[p] for p in positions))
        with self._open() as file:
            for batch in file.iter_batches(batch_rows(len(names)), list(self._groups), names, use_threads=False):
                yield [self._zoned(position, batch[self._stored[position]]) for position in positions]

    def _zoned(self, position: int, cells: pa.Array) -> pa.Array:
        return cells.cast(pa.timestamp("us", "UTC")) if self._stored[position] in self._in_utc else cells

    def _file(self, whole_columns: bool = False) -> pq.ParquetFile:
        path: Any = self.request.path
        file = pq.ParquetFile(
            path.fs.open(path.path, "rb", cache_type="none") if is_remote(path) else pa.OSFile(str(path)),
            metadata=self._metadata,
            pre_buffer=False,
            # Each request to a storage takes long, so there a column's part of a row group is fetched whole.
            buffer_size=0 if whole_columns or is_remote(path) else 1 << 20,
            # Nanoseconds overflow after the year 2262.
            coerce_int96_timestamp_unit="us",
        )
        self._metadata = file.metadata
        return file

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with self._explained():
            yield self._file()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            if getattr(error, "errno", None) or may_pass(error):
                raise
            raise damaged(self.request.label, "a Parquet file") from None
