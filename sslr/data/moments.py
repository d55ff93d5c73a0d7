"""Counts, means and centred cross-products: all that most estimators need of the unlabeled rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dger

from sslr.arrays import Floats, Ints
from sslr.data.rows import Rows
from sslr.data.splits import FOLDS, hashed_folds
from sslr.solvers.compiled import compiled
from sslr.solvers.threads import blas_threads_for

# Above this share of non-zero entries, BLAS beats the sparse product.
DENSE_ENOUGH = 0.08
# A chunk of this many numbers stays in the processor's cache between centring and BLAS.
CHUNK_CELLS = 1_000_000


@dataclass(frozen=True)
class Moments:
    """`scatter` is Σ (x − mean)(x − mean)'. Raw sums of squares would lose every digit of a timestamp."""

    count: int
    mean: Floats
    scatter: Floats

    @staticmethod
    def empty(width: int) -> "Moments":
        return Moments(0, np.zeros(width), np.zeros((width, width)))

    def merge(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque."""
        if not self.count or not other.count:
            return self if self.count else other
        count = self.count + other.count
        gap = other.mean - self.mean
        scatter = add_outer(self.scatter + other.scatter, gap, self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), scatter)

    def without(self, part: "Moments") -> "Moments":
        """The inverse of `merge`: the moments of the rows that are not in `part`."""
        count = self.count - part.count
        if not part.count or not count:
            return self if count else Moments.empty(len(self.mean))
        gap = self.mean - part.mean
        scatter = add_outer(self.scatter - part.scatter, gap, -self.count * part.count / count)
        return Moments(count, self.mean + gap * (part.count / count), scatter)


def add_outer(symmetric: Floats, vector: Floats, weight: float) -> Floats:
    """Adds weight · vector vector' in place."""
    return dger(weight, vector, vector, a=symmetric.T, overwrite_a=True).T


def fold_moments(rows: Rows, seed: int, folds: tuple[int, ...] = tuple(range(FOLDS))) -> list[Moments]:
    fold_of_row = hashed_folds(rows.split_keys, seed)
    with blas_threads_for(rows.width):
        return [_moments_at(rows, np.flatnonzero(fold_of_row == fold)) for fold in folds]


def _moments_at(rows: Rows, chosen: Ints) -> Moments:
    """Sums are taken about the first row: that keeps the digits, and a constant column exactly zero."""
    count = len(chosen)
    if not count:
        return Moments.empty(rows.width)
    if rows.sparse is not None and rows.sparse.nnz <= DENSE_ENOUGH * len(rows) * rows.sparse.shape[1]:
        origin, sums, products = _sparse_sums(rows.dense[chosen], rows.sparse[chosen])
    else:
        origin, sums, products = _dense_sums(rows, chosen)
    return Moments(count, origin + sums / count, add_outer(products, sums, -1 / count))


def _dense_sums(rows: Rows, chosen: Ints) -> tuple[Floats, Floats, Floats]:
    origin = rows.take(chosen[:1]).to_array()[0]
    step = max(CHUNK_CELLS // rows.width, rows.width)
    for start in range(0, len(chosen), step):
        chunk = rows.take(chosen[start : start + step]).to_array()
        chunk -= origin
        if start == 0:
            sums, products = np.ones(len(chunk)) @ chunk, chunk.T @ chunk
        else:
            sums += np.ones(len(chunk)) @ chunk
            products += chunk.T @ chunk
    return origin, sums, products


def _sparse_sums(dense: Floats, sparse: sp.csr_array) -> tuple[Floats, Floats, Floats]:
    count, split = dense.shape
    origin = np.concatenate([dense[0], np.zeros(sparse.shape[1])])
    dense -= origin[:split]
    # Only a mostly filled column can lie far from zero next to its spread.
    filled = np.bincount(sparse.indices, minlength=sparse.shape[1]) > count / 2
    if filled.any():
        origin[split:] = sparse[[0]].toarray()[0] * filled
        sparse = sparse - sp.csr_array(np.ones((count, 1))) @ sp.csr_array(origin[None, split:])
    transposed = sparse.T.tocsr()
    products = np.zeros((len(origin), len(origin)))
    products[:split, :split] = dense.T @ dense
    products[split:, :split] = transposed @ dense
    products[:split, split:] = products[split:, :split].T
    by_column, by_row = ((part.indptr, part.indices, part.data) for part in (transposed, sparse))
    _add_sparse_products(*by_column, *by_row, products, split)
    return origin, np.concatenate([dense.sum(axis=0), transposed.sum(axis=1)]), products


@compiled
def _add_sparse_products(
    column_starts: Ints,
    row_numbers: Ints,
    column_values: Floats,
    row_starts: Ints,
    column_numbers: Ints,
    row_values: Floats,
    products: Floats,
    offset: int,
) -> None:
    """S'S straight into a dense matrix. SciPy would first build it as a sparse one, which is nearly full."""
    for column in range(len(column_starts) - 1):
        sums = products[offset + column, offset:]
        for entry in range(column_starts[column], column_starts[column + 1]):
            row, value = row_numbers[entry], column_values[entry]
            for other in range(row_starts[row], row_starts[row + 1]):
                sums[column_numbers[other]] += value * row_values[other]
