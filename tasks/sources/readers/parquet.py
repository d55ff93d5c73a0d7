"""Parquet files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.sources.readers.part import Batch, Part, Request, RowNumbers, batch_rows, damaged, numbered, whole


class ParquetPart(Part):
    def __init__(self, request: Request) -> None:
        self.request = request
        self._metadata = None
        with self._open() as file:
            self._metadata = file.metadata
            self._stored = file.schema_arrow.names
            # Spark's INT96 timestamps are moments in UTC, and their type does not say so.
            is_spark = b"org.apache.spark.version" in (file.metadata.metadata or {})
            self._in_utc = {each.path for each in file.schema if each.physical_type == "INT96"} if is_spark else set()
        # pandas saves an unnamed index under this name.
        names = ["" if name.startswith("__index_level_") else name for name in self._stored]
        super().__init__(request, names)

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Stream these columns, without reading the others."""
        return numbered(self._blocks(positions))

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        """Return the row numbers, and a function that reads any column straight from the file."""
        assert self._metadata is not None
        count = self._metadata.num_rows
        # Opening costs time for each column of the file, so a wide one stays open; a narrow one may be
        # one of thousands of files, and does not.
        kept = self._file() if len(self._stored) > 100 else None

        def column(position: int) -> pa.Array:
            with self._explained():
                return self._zoned(position, whole((kept or self._file()).reader.read_column(position)))

        return np.arange(1, count + 1), column

    def _blocks(self, positions: list[int]) -> Iterator[list[pa.Array]]:
        names = list(dict.fromkeys(self._stored[p] for p in positions))
        with self._open() as file:
            for batch in file.iter_batches(batch_rows(len(names)), columns=names, use_threads=False):
                yield [self._zoned(position, batch[self._stored[position]]) for position in positions]

    def _zoned(self, position: int, cells: pa.Array) -> pa.Array:
        return cells.cast(pa.timestamp("us", "UTC")) if self._stored[position] in self._in_utc else cells

    def _file(self) -> pq.ParquetFile:
        return pq.ParquetFile(
            pa.OSFile(str(self.request.path)),
            metadata=self._metadata,
            pre_buffer=False,
            buffer_size=1 << 20,
            # Nanoseconds overflow after the year 2262.
            coerce_int96_timestamp_unit="us",
        )

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with self._explained():
            yield self._file()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(self.request.label, "a Parquet file") from None
