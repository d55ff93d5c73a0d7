"""Writes a shard from start to end, in the format that `tasks.storage.shards.reading` reads."""

import io
import math
from itertools import pairwise
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sslr.arrays import Floats, Ints, Keys, Mask
from tasks.storage.digests import stored_file_hash
from tasks.storage.shards.reading import ALIGNMENT

SHARD_BYTES = 128_000_000
SHARD_ROWS = 100_000
# Wide shards grow past that size, so that each fold's part of one still keeps BLAS busy.
FEWEST_ROWS = 5_000


def shard_bounds(rows: int, dense_width: int) -> list[tuple[int, int]]:
    """Divide the rows evenly among as few shards as their size allows, and return each one's start and stop."""
    rows_that_fit = SHARD_BYTES // (8 * max(dense_width, 1))
    most_rows = min(max(rows_that_fit, FEWEST_ROWS), SHARD_ROWS)
    count = math.ceil(rows / most_rows)
    return list(pairwise(rows * number // count for number in range(count + 1)))


def shard_of(positions: Ints, rows: int, shards: int) -> Ints:
    """Tell within which of those bounds each of these rows lies."""
    return ((positions.astype(np.int64) + 1) * shards - 1) // rows


class ShardWriter:
    def __init__(self, file: IO[bytes], keys: Keys, clusters: Keys | None, folds: Ints, is_borrowed: Mask) -> None:
        """Begin a shard. `is_borrowed` marks, of all its dense columns, those that count for the digest alone."""
        self._file, self._rows = file, len(keys)
        self._borrowing = iter(is_borrowed)
        self.size = 0
        self._digest = stored_file_hash()
        self._digest.update(np.flatnonzero(is_borrowed).tobytes())
        self._write_array(keys)
        self._write_array(np.empty(0, np.uint64) if clusters is None else clusters)
        self._write_array(folds.astype(np.int8))
        self._write_header(np.dtype(float), (len(keys), int((~is_borrowed).sum())))

    def add_columns(self, columns: Floats) -> None:
        """Append columns to the dense block, each of which is a row of this array."""
        # Adding 0 turns -0 into 0, so that equal features have equal digests.
        columns += 0.0
        for column in columns:
            if next(self._borrowing):
                self._digest.update(column.data)
            else:
                self._write(column.data)

    def finish(self, sparse: sp.csr_array | None) -> str:
        """Write the sparse block, and return the file's digest."""
        sparse = sp.csr_array((self._rows, 0)) if sparse is None else sparse
        sparse.sort_indices()
        index = np.int32 if sparse.nnz < 2**31 else np.int64
        self._write_array(np.array([sparse.shape[1]], np.int64))
        self._write_array(sparse.indptr.astype(index, copy=False))
        self._write_array(sparse.indices.astype(index, copy=False))
        self._write_array(sparse.data)
        self._pad()
        return self._digest.hexdigest()

    def _write_array(self, array: NDArray[Any]) -> None:
        self._write_header(array.dtype, array.shape)
        self._write(np.ascontiguousarray(array).data)

    def _write_header(self, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        self._pad()
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": True, "shape": shape})
        self._write(header.getvalue())

    def _pad(self) -> None:
        self._write(bytes(-self.size % ALIGNMENT))

    def _write(self, content: bytes | memoryview) -> None:
        self._digest.update(content)
        self._file.write(content)
        self.size += memoryview(content).nbytes
