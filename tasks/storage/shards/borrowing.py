"""Columns that shards leave in the ingested records, since a second copy would take longer than all their checks.

Where the columns lie is listed beside them, and not in the shards. So equal features still make equal shards.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from sslr.arrays import Ints, Mask
from sslr.data.rows import Rows
from sslr.errors import RunError
from tasks.storage.digests import digest_of
from tasks.storage.workspace import StoredArray, Workspace, new_file, read_array, read_arrays


class BorrowedColumn(BaseModel):
    position: int
    """Among a shard's dense columns."""
    values: StoredArray
    filler: float | None
    """Stands in for the missing values, if there are any."""


class Borrowed(BaseModel):
    keys: StoredArray
    """Of all patients, in rising order. The columns have the same order."""
    columns: list[BorrowedColumn]

    def save(self, workspace: Workspace) -> str:
        """Write the list into the workspace that has the columns, and return its path."""
        text = self.model_dump_json()
        address = workspace.at(f"borrowed-{digest_of(text)}")
        with new_file(address) as file:
            file.write(text.encode())
        return address

    @staticmethod
    def load(address: str) -> "Borrowed":
        """Read a list that was saved."""
        try:
            return Borrowed.model_validate_json(Path(address).read_bytes())
        except (FileNotFoundError, PermissionError, ValidationError):
            raise RunError(f"Cannot read the prepared records in {Path(address).parent}. Run with --force.") from None

    def marks(self, width: int) -> Mask:
        """Tell which of so many dense columns are borrowed."""
        return np.isin(np.arange(width), [column.position for column in self.columns])


class BorrowingRows:
    """A shard's rows, whose borrowed columns are read only for the rows that are taken."""

    def __init__(self, own: Rows, borrowed: Borrowed) -> None:
        self._own, self._borrowed = own, borrowed.columns
        self.keys, self.folds, self.sparse = own.keys, own.folds, own.sparse
        self.width = own.width + len(borrowed.columns)
        self._is_borrowed = borrowed.marks(own.dense.shape[1] + len(borrowed.columns))
        self._patients = np.searchsorted(read_array(borrowed.keys), own.keys)
        self._values = read_arrays([column.values for column in borrowed.columns])

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, chosen: Ints | Mask) -> Rows:
        """Copy the rows that are chosen by position or by a mask, with all their columns."""
        own, patients = self._own.take(chosen), self._patients[chosen]
        dense = np.empty((len(own), len(self._is_borrowed)), order="F")
        dense[:, ~self._is_borrowed] = own.dense
        for column, values in zip(self._borrowed, self._values, strict=True):
            # Without `clip`, NumPy would fill a buffer first.
            taken = values.take(patients, mode="clip", out=dense[:, column.position])
            if column.filler is not None:
                taken[np.isnan(taken)] = column.filler
        return replace(own, dense=dense)
