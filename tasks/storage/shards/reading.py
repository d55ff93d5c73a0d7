"""Reads shards. Dask workers import this, so it stays light.

A shard is a run of .npy arrays, each starting at a multiple of 64 bytes: keys, clusters, folds, the dense block
in column order, and the width, row starts, column numbers and values of the sparse block. Local shards are
mapped into memory, not copied. The dense block lacks any columns that the shard borrows from the ingested records.
"""

import io
import math
import mmap
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from schemas.dataset import Shard
from sslr.arrays import Mask
from sslr.data.rows import Rows
from sslr.errors import RunError
from tasks.failures import TransientError
from tasks.storage.digests import stored_file_hash

ALIGNMENT = 64
_LONGEST_HEADER = 256
_PIECE_BYTES = 2**25
# Marks some rows by their keys or clusters. It comes before any borrowed columns are read.
Choice = Callable[[Rows], Mask]


def load_shard(shard: Shard, choice: Choice | None = None) -> Rows:
    """Read a shard's rows, or those chosen. It is mapped if it is local, and downloaded if not."""
    try:
        keys, clusters, folds, dense, width, starts, columns, values = _arrays(_contents(shard))
    except ValueError:
        raise damaged(shard) from None
    sparse = sp.csr_array((values, columns, starts), shape=(len(keys), int(width[0]))) if width[0] else None
    # Copies, so that keeping the keys does not keep the whole shard in memory.
    rows = Rows(dense, sparse, keys.copy(), clusters.copy() if len(clusters) else None, folds.astype(np.intp))
    if choice:
        rows = rows.take(choice(rows))
    if shard.borrowed is None:
        return rows
    from tasks.storage.shards.borrowing import Borrowed  # It loads Arrow.

    return replace(rows, dense=Borrowed.load(shard.borrowed).dense_block(rows.dense, rows.keys))


def damaged(shard: Shard) -> RunError:
    """Make the error for a shard whose content is not what was stored."""
    return RunError(f"The stored file {shard.digest}.shard is damaged. Delete it and run again.")


def download(shard: Shard, target: IO[bytes]) -> None:
    """Copy a shard from its URL into `target`, and check its digest."""
    digest = stored_file_hash()
    for piece in _pieces(shard.url):
        digest.update(piece)
        target.write(piece)
    target.flush()
    if digest.hexdigest() != shard.digest:
        raise damaged(shard)


def _pieces(url: str) -> Iterator[bytes]:
    import fsspec

    try:
        filesystem, path = fsspec.url_to_fs(url)
        with filesystem.open(path, "rb", cache_type="none") as file:
            while piece := file.read(_PIECE_BYTES):
                yield piece
    except MemoryError:
        raise
    except Exception as error:  # Each fsspec backend has errors of its own.
        raise TransientError(
            f"The `storage` did not deliver a shard ({type(error).__name__}). "
            "Check it and its credentials, and run again."
        ) from None


def _contents(shard: Shard) -> mmap.mmap | memoryview:
    if "://" not in shard.url:
        with open(shard.url, "rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    contents = io.BytesIO()
    download(shard, contents)
    return contents.getbuffer()


def _arrays(contents: mmap.mmap | memoryview) -> list[NDArray[Any]]:
    arrays, offset = [], 0
    while offset < len(contents):
        header = io.BytesIO(contents[offset : offset + _LONGEST_HEADER])
        np.lib.format.read_magic(header)
        shape, _, dtype = np.lib.format.read_array_header_1_0(header)
        offset += header.tell()
        array = np.frombuffer(contents, dtype, math.prod(shape), offset)
        arrays.append(array.reshape(shape, order="F"))
        padding = -array.nbytes % ALIGNMENT
        offset += array.nbytes + padding
    return arrays
