"""Copies rows into a file that lasts for the run, so that what is fingerprinted is what is read."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from sslr.arrays import Keys
from sslr.data.splits import scramble
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.duckdb_session import Connection, connect, fetch


def take_snapshot(names: list[str], batches: Iterator[pa.RecordBatch], cache: Cache, order_counts: bool) -> Path:
    """Write the batches to a scratch file, declare its digest, and return its path.

    Those of `names` that the batches lack become empty columns. The digest ignores the rows' order unless
    `order_counts`.
    """
    path = cache.scratch() / "snapshot.arrow"
    first = next(batches, None)
    if first is None:
        first = pa.record_batch([pa.nulls(0)] * len(names), names=names)
    count = 0
    totals = np.zeros(2, np.uint64)
    with connect(None) as connection, pa.ipc.new_file(str(path), _widened(first, names).schema) as file:
        for batch in itertools.chain([first], batches):
            file.write_batch(_widened(batch, names))
            hashes = _row_hashes(batch, connection)
            if order_counts:
                hashes = scramble(hashes, 0) ^ np.arange(count, count + len(batch), dtype=np.uint64)
            # Sums do not depend on the order, and unlike xor they count a repeated row.
            totals += np.array([scramble(hashes, seed).sum() for seed in (1, 2)], np.uint64)
            count += len(batch)
    types = list(map(str, first.schema.types))
    cache.digests.declare(path, digest_of([names, first.schema.names, types, count, totals.tolist()]))
    return path


def _widened(batch: pa.RecordBatch, names: list[str]) -> pa.RecordBatch:
    if batch.num_columns == len(names):
        return batch
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    return pa.record_batch([columns.get(name, pa.nulls(len(batch))) for name in names], names=names)


def _row_hashes(batch: pa.RecordBatch, connection: Connection) -> Keys:
    columns = [f"c{position}" for position in range(batch.num_columns)]
    connection.register("batch", pa.Table.from_batches([batch]).rename_columns(columns))
    hashes = np.zeros(len(batch), np.uint64)
    hashed = ", ".join(f"hash({name})" for name in columns)
    for cells in fetch(connection, f"SELECT {hashed} FROM batch").columns:
        hashes = scramble(hashes ^ cells.to_numpy(), 0)
    return hashes
