"""The task that turns a block of patients and the recipe into a shard. It reads nothing else, so it can be rerun."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Mask
from sslr.data.splits import hashed_folds
from sslr.solvers.threads import one_blas_thread
from tasks.features.profiles import Profiler, Sums
from tasks.features.terms import TermFeatures
from tasks.storage.exchange import Piece, collect
from tasks.storage.shards.placing import StoredShard
from tasks.storage.shards.writing import ShardWriter
from tasks.storage.workspace import StoredArray, new_file, read_array, read_arrays
from tasks.variables.encoding import Encoding, one_hot

# So many columns are fetched at once, and so many cells are written at once, which the processor's cache holds.
_COLUMNS_AT_A_TIME = 32
_CELLS_AT_A_TIME = 100_000


@dataclass(frozen=True)
class EventColumns:
    """Which of an event table's candidates are features."""

    kept: Ints
    candidates: int
    means: Floats
    """Of each feature. A value is given less its mean, so that a patient without one has 0."""


@dataclass(frozen=True)
class Transform:
    """All that is the same for every shard."""

    encodings: list[Encoding]
    terms: TermFeatures
    centres_terms: bool
    events: list[EventColumns]
    profiler: Profiler
    seed: int
    keys: StoredArray
    clusters: StoredArray | None
    columns: dict[str, StoredArray]
    """By the encodings' keys. Like the keys and the clusters, these are of all patients."""
    is_borrowed: Mask
    """For each dense feature, whether the shards leave it in the ingested records."""


@dataclass(frozen=True)
class Block:
    start: int
    """The position of its first patient in the cohort."""
    members: StoredArray
    entries: list[list[Piece]]
    """For each event table, what the buckets have dealt to it."""


def write_shard(transform: Transform, block: Block, address: str) -> tuple[StoredShard, Sums]:
    """Write the dense columns and terms, then the sparse wide categories and events. Return their sums too."""
    values = _BlockValues(transform.columns, read_array(block.members))
    keys = values.of_arrays([transform.keys])[0]
    clusters = values.of_arrays([transform.clusters])[0] if transform.clusters else None
    folds = hashed_folds(keys if clusters is None else clusters, transform.seed)
    narrow = [encoding for encoding in transform.encodings if not encoding.is_sparse]
    sums = transform.profiler.start(values.of, len(keys))
    with new_file(address) as file, one_blas_thread():
        shard = ShardWriter(file, keys, clusters, folds, transform.is_borrowed)
        columns = chain(_encoded(narrow, values), transform.terms.columns(values.of, transform.centres_terms))
        while batch := list(islice(columns, _CELLS_AT_A_TIME // len(keys) + 1)):
            stacked = np.array(batch, float)
            shard.add_columns(stacked)
            sums.add_dense(stacked)
        sparse = _sparse_columns(transform, block, values)
        if sparse is not None:
            sums.add_sparse(sparse)
        digest = shard.finish(sparse)
    return StoredShard(digest=digest, rows=len(keys), size=shard.size), sums.finished()


class _BlockValues:
    """Reads the block's rows of columns that are stored for all patients."""

    def __init__(self, columns: dict[str, StoredArray], members: Ints) -> None:
        self._columns, self.count = columns, len(members)
        self._start, self._stop = int(members[0]), int(members[-1]) + 1
        self._chosen = members - self._start if self._stop - self._start > len(members) else slice(None)

    def of(self, key: str) -> Floats:
        return self.of_keys([key])[0]

    def of_keys(self, keys: list[str]) -> list[Floats]:
        return self.of_arrays([self._columns[key] for key in keys])

    def of_arrays(self, stored: list[StoredArray]) -> list[np.ndarray]:
        return [values[self._chosen] for values in read_arrays([each.rows(self._start, self._stop) for each in stored])]


def _encoded(encodings: list[Encoding], values: _BlockValues) -> Iterator[Floats]:
    for start in range(0, len(encodings), _COLUMNS_AT_A_TIME):
        batch = encodings[start : start + _COLUMNS_AT_A_TIME]
        for encoding, column in zip(batch, values.of_keys([encoding.key for encoding in batch]), strict=True):
            yield from encoding.dense(column)


def _sparse_columns(transform: Transform, block: Block, values: _BlockValues) -> sp.csr_array | None:
    wide = [encoding for encoding in transform.encodings if encoding.is_sparse]
    blocks = [one_hot(encoding.positions(values.of(encoding.key)), len(encoding.features)) for encoding in wide]
    for columns, pieces in zip(transform.events, block.entries, strict=True):
        blocks.append(_event_columns(columns, pieces, block.start, values.count))
    if len(blocks) > 1:
        return sp.hstack(blocks, format="csr")
    return blocks[0] if blocks else None


def _event_columns(columns: EventColumns, pieces: list[Piece], start: int, count: int) -> sp.csr_array:
    column_of = np.full(columns.candidates, -1, np.int32)
    column_of[columns.kept] = np.arange(len(columns.kept))
    found = []
    for entries in collect(pieces):
        placed = column_of.take(entries["candidate"].to_numpy())
        kept = np.flatnonzero(placed >= 0)
        rows, placed = entries["position"].to_numpy().take(kept) - start, placed.take(kept)
        found.append((rows, placed, entries["value"].to_numpy().take(kept) - columns.means.take(placed)))
    rows, placed, values = map(np.concatenate, zip(*found, strict=True))
    # A patient's entries come from one bucket, in order and each once, so SciPy need not sort them.
    matrix = sp.coo_array((values, (rows, placed)), shape=(count, len(columns.kept)))
    matrix.has_canonical_format = True
    return matrix.tocsr()
