"""Regroups rows between two rounds of tasks: each task of the first writes a span for each task of the second."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sslr.arrays import Ints
from tasks.storage.workspace import Span, Workspace


@dataclass(frozen=True)
class Dealt:
    """One file that holds a table for each receiver. Receivers may be thousands, so their spans are kept as arrays."""

    address: str
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]


def deal(table: pa.Table, receivers: Ints, count: int, workspace: Workspace, name: str) -> Dealt:
    """Write each row to the span of its receiver, who is one of `count`."""
    # NumPy sorts integers of up to 16 bits in linear time.
    narrow = receivers.astype(np.min_scalar_type(count))
    ordered = table.combine_chunks().take(np.argsort(narrow, kind="stable")) if count > 1 else table
    bounds = np.concatenate([[0], np.cumsum(np.bincount(receivers, minlength=count))]).tolist()
    with workspace.writing(name) as writer:
        spans = [writer.add_table(ordered[start:stop]) for start, stop in pairwise(bounds)]
    return Dealt(workspace.at(name), np.array([span.start for span in spans]), np.array([span.size for span in spans]))


def spans_for(receiver: int, dealt: Sequence[Dealt]) -> list[Span]:
    """List where this receiver's rows are."""
    return [Span(each.address, int(each.starts[receiver]), int(each.sizes[receiver])) for each in dealt]
