"""Writes all shards side by side, by columns, in the format that `tasks.storage.shards.reading` reads."""

import hashlib
import io
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sslr.arrays import Floats, Keys
from tasks.storage.shards.reading import ALIGNMENT

SHARD_BYTES = 128_000_000
SHARD_ROWS = 200_000
# Wide shards grow past that size, so that each fold's part of one still keeps BLAS busy.
FEWEST_ROWS = 5_000
_CELLS_AT_A_TIME = 2_000_000
_WRITERS = 2


def shard_bounds(rows: int, dense_width: int) -> list[tuple[int, int]]:
    """Divide the rows evenly among as few shards as their size allows, and return each one's start and stop."""
    rows_that_fit = SHARD_BYTES // (8 * dense_width)
    most_rows = min(max(rows_that_fit, FEWEST_ROWS), SHARD_ROWS)
    count = math.ceil(rows / most_rows)
    return list(pairwise(rows * number // count for number in range(count + 1)))


class ShardFile:
    def __init__(self, path: Path, keys: Keys, clusters: Keys | None, dense_width: int) -> None:
        self.path = path
        self.rows = len(keys)
        self.size = 0
        self._digest = hashlib.sha256()
        self._write_array(keys)
        self._write_array(np.empty(0, np.uint64) if clusters is None else clusters)
        self._write_header(np.dtype(float), (len(keys), dense_width))

    def add_columns(self, columns: Sequence[Floats]) -> None:
        """Append columns to the dense block."""
        stacked = np.array(columns, float)
        # Adding 0 turns -0 into 0, so that equal features have equal digests.
        stacked += 0.0
        self._write(stacked.data)

    def finish(self, sparse: sp.csr_array | None) -> str:
        """Write the sparse block, and return the file's digest."""
        sparse = sp.csr_array((self.rows, 0)) if sparse is None else sparse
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
        # Opened each time, since there may be more shards than a process may have files open.
        with self.path.open("ab") as file:
            self.size += file.write(content)


def write_columns(columns: Iterator[Floats], files: Sequence[ShardFile], blocks: Sequence[slice]) -> None:
    """Give each file its block of every column. Threads hash and write a batch while the next one is computed."""
    count = max(_CELLS_AT_A_TIME // blocks[-1].stop, 1)
    writing: list[Future[None]] = []
    with ThreadPoolExecutor(_WRITERS) as pool:
        while True:
            batch = list(islice(columns, count))
            for future in writing:
                future.result()
            if not batch:
                return
            writing = [
                pool.submit(file.add_columns, [column[block] for column in batch])
                for file, block in zip(files, blocks, strict=True)
            ]
