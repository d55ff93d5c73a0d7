"""Copies a shard with further dense columns."""

from collections.abc import Sequence

import numpy as np

from sslr.arrays import Floats
from sslr.data.rows import Rows
from tasks.storage.shards.placing import StoredShard
from tasks.storage.shards.writing import ShardWriter
from tasks.storage.workspace import new_file


def widened_shard(rows: Rows, columns: Sequence[Floats], address: str) -> StoredShard:
    """Write a shard's rows anew, with these columns after their dense ones."""
    assert rows.folds is not None
    is_borrowed = np.zeros(rows.dense.shape[1] + len(columns), bool)
    with new_file(address) as file:
        writer = ShardWriter(file, rows.keys, rows.clusters, rows.folds, is_borrowed)
        for column in (*rows.dense.T, *columns):
            writer.add_columns(np.array([column]))
        digest = writer.finish(rows.sparse)
    return StoredShard(digest=digest, rows=len(rows), size=writer.size)
