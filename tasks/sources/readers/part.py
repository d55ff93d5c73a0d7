"""One file's share of a table."""

import copy
import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.findings import Findings
from schemas.names import tidy
from schemas.study.sources import Source
from sslr.errors import InputError
from tasks.sources.parsing.conventions import Conventions, ValueLabels

BATCH_ROWS = 500_000
BATCH_CELLS = 4_000_000
RowNumbers = NDArray[np.int64]


@dataclass(frozen=True)
class Request:
    """A file to open, and what helps to read it."""

    path: Path
    root: Path
    label: str
    source: Source
    expected: frozenset[str]
    """Folded names that the study mentions. They tell the header from a title above it."""
    scratch: Path
    findings: Findings


@dataclass(frozen=True)
class Batch:
    rows: RowNumbers
    columns: list[pa.Array]


class Part(ABC):
    """Opening a part reads its header only."""

    def __init__(self, request: Request, names: list[str]) -> None:
        self.request = request
        self.label = request.label
        self.names = [tidy(name) for name in names]
        self.conventions = Conventions(request.source.decimal, request.source.dates, request.source.timezone)
        self.value_labels: dict[int, ValueLabels] = {}
        """For the columns at some positions, what their codes stand for."""
        self.borrowed: dict[int, Conventions] = {}
        """For columns that come from another file, that file's conventions."""

    def conventions_at(self, position: int) -> Conventions:
        """Return how a column writes numbers and dates: as this file does, or as the one that it comes from."""
        return self.borrowed.get(position, self.conventions)

    def again(self, findings: Findings) -> "Part":
        """Open the part for a second reading, whose findings go to `findings` so that they do not count twice."""
        return type(self)(replace(self.request, findings=findings))  # type: ignore[call-arg]

    @abstractmethod
    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read the columns at these positions, in blocks of rows."""

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        """Return the row numbers, and a function that gives any of these columns whole.

        The blocks go through a scratch file, so that a wide table is never in memory at once.
        """
        spool = self.request.scratch / f"spool-{id(self)}"
        pieces: dict[int, list[tuple[int, int, pa.DataType]]] = {position: [] for position in positions}
        rows = [np.empty(0, np.int64)]
        with spool.open("wb") as file:
            for batch in self.batches(positions):
                rows.append(batch.rows)
                for position, cells in zip(positions, batch.columns, strict=True):
                    message = pa.record_batch([cells], names=["cells"]).serialize()
                    pieces[position].append((file.tell(), message.size, cells.type))
                    file.write(message)

        def column(position: int) -> pa.Array:
            blocks = []
            with pa.OSFile(str(spool)) as file:
                for offset, size, kind in pieces[position]:
                    file.seek(offset)
                    blocks.append(pa.ipc.read_record_batch(file.read_buffer(size), pa.schema({"cells": kind}))[0])
            return whole(pa.chunked_array(blocks)) if blocks else pa.nulls(0)

        return np.concatenate(rows), column


class Altered(Part):
    """Another part, with rows or columns added or taken away."""

    def __init__(self, part: Part, names: list[str]) -> None:
        super().__init__(part.request, names)
        self._part = part
        self.label = part.label
        self.conventions = part.conventions
        self.value_labels = dict(part.value_labels)
        self.borrowed = dict(part.borrowed)

    def again(self, findings: Findings) -> Part:
        """Open the underlying part for a second reading, with the same alterations."""
        other = copy.copy(self)
        other.request = replace(self.request, findings=findings)
        other._part = self._part.again(findings)
        return other


def whole(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Make one plain array, whatever encoding the file used."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_float16(cells.type):
        # Through its shortest spelling, so that 5.7 stays 5.7.
        cells = pa.array(cells.to_numpy(zero_copy_only=False).astype(str).astype(float), from_pandas=True)
    if isinstance(cells, pa.ChunkedArray):
        if pa.types.is_string(cells.type):
            cells = cells.cast(pa.large_string())
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    return cells.storage.cast(pa.binary()) if isinstance(cells, pa.UuidArray) else cells


def numbered(blocks: Iterator[list[pa.Array]]) -> Iterator[Batch]:
    """Yield the blocks as batches, for a format whose rows simply count from 1."""
    first = 1
    for columns in blocks:
        count = len(columns[0])
        yield Batch(np.arange(first, first + count), [whole(cells) for cells in columns])
        first += count


def batch_rows(columns: int) -> int:
    """Return how many rows to read at once from this many columns."""
    return min(BATCH_ROWS, max(1_000, BATCH_CELLS // max(1, columns)))


def import_extra(module: str, extra: str, label: str) -> ModuleType:
    """Import an optional library, or say which extra to install for the file `label`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"Reading {label} needs the `{extra}` extra: pip install 'sslr[{extra}]'") from None


def damaged(label: str, expected: str) -> InputError:
    """Make the error for a file that cannot be read as the `expected` format."""
    return InputError(f"{label} is damaged, incomplete or not {expected}. Export it again.")
