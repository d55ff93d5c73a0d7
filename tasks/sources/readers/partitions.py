"""The `name=value` folders of a partitioned table, as columns of its files."""

from collections.abc import Callable, Iterator
from urllib.parse import unquote

import pyarrow as pa

from schemas.names import fold
from tasks.sources.readers.part import Altered, Batch, Part, RowNumbers


def with_partitions(part: Part, folders: tuple[str, ...]) -> Part:
    """Add a constant column for each `name=value` among the folders above the file, unless it has that column."""
    pairs = [map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder]
    values = {name: value for name, value in pairs if fold(name) not in map(fold, part.names)}
    return _Partition(part, values) if values else part


class _Partition(Altered):
    def __init__(self, part: Part, values: dict[str, str]) -> None:
        super().__init__(part, part.names + list(values))
        self.is_portable, self.is_columnar, self.is_first = part.is_portable, part.is_columnar, part.is_first
        self._named_values = values
        self._values = {
            position: "" if value == "__HIVE_DEFAULT_PARTITION__" else value
            for position, value in enumerate(values.values(), len(part.names))
        }

    def slices(self) -> list[Part]:
        return [_Partition(each, self._named_values) for each in self._part.slices()]

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        stored = self._stored(positions)
        for batch in self._part.batches(stored):
            columns = dict(zip(stored, batch.columns, strict=True))
            yield Batch(batch.rows, [self._column(at, columns.__getitem__, len(batch.rows)) for at in positions])

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        rows, stored = self._part.by_column(self._stored(positions))
        return rows, lambda position: self._column(position, stored, len(rows))

    def _stored(self, positions: list[int]) -> list[int]:
        return [position for position in positions if position not in self._values] or [0]

    def _column(self, position: int, stored: Callable[[int], pa.Array], count: int) -> pa.Array:
        return pa.repeat(self._values[position], count) if position in self._values else stored(position)
