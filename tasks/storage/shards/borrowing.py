"""Columns that shards leave in the ingested records, since a second copy would take longer than all their checks.

Where the columns lie is listed beside them, and not in the shards. So equal features still make equal shards.
"""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from sslr.arrays import Floats, Keys, Mask
from sslr.errors import RunError
from tasks.storage.digests import digest_of
from tasks.storage.workspace import StoredArray, Workspace, copy_array, new_file, read_array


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

    def dense_block(self, own: Floats, keys: Keys) -> Floats:
        """Join a shard's own dense columns, of the patients with these keys, to the borrowed ones."""
        dense = np.empty((len(keys), own.shape[1] + len(self.columns)), order="F")
        dense[:, ~self.marks(dense.shape[1])] = own
        patients = np.searchsorted(read_array(self.keys), keys)
        start, stop = int(patients[0]), int(patients[-1]) + 1
        # Where the cohort leaves nobody out, the values go straight to their place.
        with_others = np.empty(stop - start) if stop - start > len(keys) else None
        for column in self.columns:
            values, stored = dense[:, column.position], column.values.rows(start, stop)
            if with_others is None:
                copy_array(stored, values)
            else:
                copy_array(stored, with_others)
                values[:] = with_others[patients - start]
            if column.filler is not None:
                values[np.isnan(values)] = column.filler
        return dense
