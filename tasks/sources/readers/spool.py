"""Columns that came in blocks of rows, kept so that one can be had whole without the others."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tasks.storage.workspace import Span, StoredArray, Workspace, read_tables


@dataclass(frozen=True)
class Spool:
    rows: StoredArray
    blocks: dict[int, list[Span]]
    """By the column's position in its file."""

    @staticmethod
    def write(
        batches: Iterable[tuple[NDArray[np.int64], list[pa.Array]]],
        positions: list[int],
        workspace: Workspace,
        name: str,
    ) -> "Spool":
        """Store batches, each of which is row numbers and the columns at these positions."""
        blocks: dict[int, list[Span]] = {position: [] for position in positions}
        numbers = [np.empty(0, np.int64)]
        with workspace.writing(name) as writer:
            for rows, columns in batches:
                numbers.append(rows)
                for position, cells in zip(positions, columns, strict=True):
                    blocks[position].append(writer.add_table(pa.table([cells], ["cells"])))
            return Spool(writer.add_array(np.concatenate(numbers)), blocks)

    def only(self, positions: list[int]) -> "Spool":
        """Forget where the other columns are, which is much to send for a wide table."""
        return Spool(self.rows, {at: self.blocks[at] for at in positions if at in self.blocks})

    def column(self, position: int) -> pa.Array | pa.ChunkedArray:
        """Read all of one column."""
        blocks = [block for table in read_tables(self.blocks[position]) for block in table["cells"].chunks]
        return pa.chunked_array(blocks) if blocks else pa.nulls(0)
