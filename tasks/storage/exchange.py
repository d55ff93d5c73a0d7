"""Regroups rows between two rounds of tasks: each task of the first writes a piece for each task of the second.

The pieces grow with the square of the records. So a piece is bare rows, and all else is done once for a task.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sslr.arrays import Ints
from tasks.storage.packing import packed, unpacked
from tasks.storage.workspace import Span, Workspace, read_copies

# So many rows stay in the processor's cache while they are put in order.
_ROWS_SORTED_AT_A_TIME = 125_000
_FEWEST_ROWS_PER_SLICE = 1_000


@dataclass(frozen=True)
class Dealt:
    """One file that holds a piece for each receiver. Receivers may be thousands, so their spans are kept as arrays."""

    address: str
    schema: bytes
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]


class Piece(NamedTuple):
    span: Span
    schema: bytes


def deal(table: pa.Table, receivers: Ints, count: int, workspace: Workspace, name: str) -> Dealt:
    """Write each row to the piece of its receiver, who is one of `count`. A receiver's rows keep their order."""
    table = packed(table)
    rows = pa.record_batch([cells.combine_chunks() for cells in table.columns], schema=table.schema)
    step = max(_ROWS_SORTED_AT_A_TIME, _FEWEST_ROWS_PER_SLICE * count)
    blocks = [
        _slices(rows[start : start + step], receivers[start : start + step], count)
        for start in range(0, max(len(rows), 1), step)
    ]
    with workspace.writing(name) as writer:
        spans = [writer.add_bytes(pa.concat_batches(own).serialize()) for own in zip(*blocks, strict=True)]
    starts, sizes = np.array([span.start for span in spans]), np.array([span.size for span in spans])
    return Dealt(workspace.at(name), table.schema.serialize().to_pybytes(), starts, sizes)


def _slices(block: pa.RecordBatch, receivers: Ints, count: int) -> list[pa.RecordBatch]:
    # NumPy sorts integers of up to 16 bits in linear time.
    narrow = receivers.astype(np.min_scalar_type(count))
    ordered = block.take(np.argsort(narrow, kind="stable")) if count > 1 else block
    bounds = np.concatenate([[0], np.cumsum(np.bincount(receivers, minlength=count))]).tolist()
    return [ordered.slice(start, stop - start) for start, stop in pairwise(bounds)]


def pieces_for(receiver: int, dealt: Sequence[Dealt]) -> list[Piece]:
    """List where this receiver's rows are."""
    return [
        Piece(Span(each.address, int(each.starts[receiver]), int(each.sizes[receiver])), each.schema) for each in dealt
    ]


def collect(pieces: Sequence[Piece]) -> list[pa.Table]:
    """Read a receiver's rows, as one table for each schema. The rows of a piece stay together and in order."""
    by_schema: dict[bytes, list[pa.Buffer]] = {}
    for piece, content in zip(pieces, read_copies([piece.span for piece in pieces]), strict=True):
        by_schema.setdefault(piece.schema, []).append(content)
    tables = []
    for serialised, contents in by_schema.items():
        schema = pa.ipc.read_schema(pa.py_buffer(serialised))
        rows = pa.concat_batches([pa.ipc.read_record_batch(content, schema) for content in contents])
        tables.append(unpacked(pa.Table.from_batches([rows])))
    return tables
