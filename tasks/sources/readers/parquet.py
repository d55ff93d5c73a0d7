"""Parquet files, with the `name=value` folders of a partitioned table as columns."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.sources.readers.part import Batch, Part, Request, RowNumbers, batch_rows, damaged, numbered, whole


class ParquetPart(Part):
    def __init__(self, request: Request) -> None:
        self.request, self._metadata = request, None
        with self._open() as file:
            self._metadata = file.metadata
            self._stored = file.schema_arrow.names
        partitions = {name: value for name, value in _partitions(request).items() if name not in self._stored}
        self._partition_values = list(partitions.values())
        # pandas saves an unnamed index under this name.
        names = ["" if name.startswith("__index_level_") else name for name in self._stored]
        super().__init__(request, names + list(partitions))

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        return numbered(self._blocks(positions))

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        assert self._metadata is not None
        count = self._metadata.num_rows
        # Opening costs time for each column of the file, so a wide one stays open; a narrow one may be
        # one of thousands of files, and does not.
        kept = self._file() if len(self._stored) > 100 else None

        def column(position: int) -> pa.Array:
            if position >= len(self._stored):
                return self._partition(position, count)
            with self._explained():
                return whole((kept or self._file()).reader.read_column(position))

        return np.arange(1, count + 1), column

    def _blocks(self, positions: list[int]) -> Iterator[list[pa.Array]]:
        names = list(dict.fromkeys(self._stored[p] for p in positions if p < len(self._stored)))
        with self._open() as file:
            for batch in file.iter_batches(batch_rows(len(names)), columns=names, use_threads=False):
                yield [
                    batch[self._stored[p]] if p < len(self._stored) else self._partition(p, len(batch))
                    for p in positions
                ]

    def _partition(self, position: int, count: int) -> pa.Array:
        value = self._partition_values[position - len(self._stored)]
        return pa.repeat("" if value == "__HIVE_DEFAULT_PARTITION__" else value, count)

    def _file(self) -> pq.ParquetFile:
        return pq.ParquetFile(
            pa.OSFile(str(self.request.path)), metadata=self._metadata, pre_buffer=False, buffer_size=1 << 20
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


def _partitions(request: Request) -> dict[str, str]:
    given = Path(request.source.path)
    root = next(folder for folder in (given, *given.parents) if folder.exists())
    folders = request.path.relative_to(root).parts[:-1]
    pairs = [folder.split("=", 1) for folder in folders if "=" in folder]
    return {unquote(name): unquote(value) for name, value in pairs}
