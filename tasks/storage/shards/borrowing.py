"""Columns that shards leave in the ingested records, since a second copy would take longer than all their checks.

Where the columns lie is listed beside them, and not in the shards. So equal features still make equal shards.
"""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from sslr.arrays import Floats, Keys, Mask
from sslr.errors import RunError
from tasks.storage.digests import digest_of
from tasks.storage.workspace import StoredArray, Workspace, new_file, read_array, read_arrays

# Each mapped part of a file counts as megabytes of memory until it is let go.
_COLUMNS_AT_A_TIME = 24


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
        """Join a shard's own dense columns, of all or some of its patients, to the borrowed ones."""
        dense = np.empty((len(keys), own.shape[1] + len(self.columns)), order="F")
        dense[:, ~self.marks(dense.shape[1])] = own
        if not len(keys):
            return dense
        everyone = read_array(self.keys)
        start, stop = int(everyone.searchsorted(keys[0])), int(everyone.searchsorted(keys[-1])) + 1
        chosen = everyone[start:stop].searchsorted(keys) if stop - start > len(keys) else slice(None)
        for first in range(0, len(self.columns), _COLUMNS_AT_A_TIME):
            columns = self.columns[first : first + _COLUMNS_AT_A_TIME]
            stored = read_arrays([column.values.rows(start, stop) for column in columns])
            for column, with_others in zip(columns, stored, strict=True):
                values = dense[:, column.position]
                values[:] = with_others[chosen]
                if column.filler is not None:
                    values[np.isnan(values)] = column.filler
        return dense
