"""Counts, means and centred cross-products: all that most estimators need of the unlabeled rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dger, dsyrk

from sslr.arrays import Floats, Ints
from sslr.data.rows import Rows
from sslr.data.splits import FOLDS, hashed_folds
from sslr.solvers.compiled import compiled
from sslr.solvers.threads import blas_threads_for

# Above this share of non-zero entries, BLAS beats the sparse product.
DENSE_ENOUGH = 0.08
# A chunk of this many numbers stays in the processor's cache between centring and BLAS.
CHUNK_CELLS = 1_000_000
# With fewer rows at a time, BLAS waits for the memory of a wide result.
CHUNK_ROWS = 1000


class MomentsLike(Protocol):
    """`Moments`, or the same with the scatter in a file."""

    @property
    def count(self) -> int: ...
    @property
    def mean(self) -> Floats: ...
    @property
    def squares(self) -> Floats: ...
    @property
    def scatter(self) -> Floats: ...


@dataclass(frozen=True)
class Moments:
    """`scatter` is Σ (x − mean)(x − mean)'. Raw sums of squares would lose every digit of a timestamp."""

    count: int
    mean: Floats
    scatter: Floats

    @property
    def squares(self) -> Floats:
        """The scatter's diagonal."""
        return np.diag(self.scatter).copy()

    @staticmethod
    def empty(width: int) -> "Moments":
        """Return the moments of no rows, which change nothing in a merge."""
        return Moments(0, np.zeros(width), np.zeros((width, width)))

    def merge(self, other: "Moments") -> "Moments":
        """Pool the moments of two sets of rows, by the pairwise update of Chan, Golub and LeVeque."""
        if not self.count or not other.count:
            return self if self.count else other
        count = self.count + other.count
        gap = other.mean - self.mean
        scatter = add_outer(self.scatter + other.scatter, gap, self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), scatter)


def add_outer(symmetric: Floats, vector: Floats, weight: float) -> Floats:
    """Add weight · vector vector' to a symmetric matrix in place, and return it."""
    return dger(weight, vector, vector, a=symmetric.T, overwrite_a=True).T


def fold_moments(rows: Rows, seed: int) -> list[Moments]:
    """Compute the moments of each fold, for rows that are in memory."""
    return moments_of_blocks([replace(rows, folds=hashed_folds(rows.split_keys, seed))], range(FOLDS))


def moments_of_blocks(blocks: Iterable[Rows], folds: Sequence[int]) -> list[Moments]:
    """Compute the moments of these folds, over blocks of rows that have their folds and need not fit in memory."""
    sums: dict[int, _Sums] = {}
    for rows in blocks:
        with blas_threads_for(rows.width):
            for fold in folds:
                if fold not in sums:
                    sums[fold] = _Sums(rows.width)
                sums[fold].add(rows, np.flatnonzero(rows.in_folds([fold])))
    return [sums[fold].moments() for fold in folds]


class _Sums:
    """Sums about an origin near the rows, which keeps the digits, and a constant column exactly zero.

    Only the upper triangle of the products is kept up, and in place: a wide matrix costs more to copy than to add to.
    """

    def __init__(self, width: int) -> None:
        self._count = 0
        self._products = np.zeros((width, width))
        self._origin, self._sums = np.zeros(width), np.zeros(width)

    def add(self, rows: Rows, chosen: Ints) -> None:
        if not len(chosen):
            return
        if rows.sparse is not None and rows.sparse.nnz <= DENSE_ENOUGH * len(rows) * rows.sparse.shape[1]:
            return self._add_sparse(rows.dense[chosen], rows.sparse[chosen])
        if not self._count:
            self._origin = rows.take(chosen[:1]).to_array()[0]
        step = max(CHUNK_CELLS // rows.width, CHUNK_ROWS)
        for start in range(0, len(chosen), step):
            chunk = rows.take(chosen[start : start + step]).to_array()
            chunk -= self._origin
            self._count += len(chunk)
            self._sums += np.ones(len(chunk)) @ chunk
            is_by_column = chunk.flags.f_contiguous
            matrix = chunk if is_by_column else chunk.T
            dsyrk(1.0, matrix, beta=1.0, c=self._products.T, trans=is_by_column, lower=True, overwrite_c=True)

    def _add_sparse(self, dense: Floats, sparse: sp.csr_array) -> None:
        count, split = dense.shape
        if not self._count:
            # Only a mostly filled column can lie far from zero next to its spread.
            filled = np.bincount(sparse.indices, minlength=sparse.shape[1]) > count / 2
            self._origin = np.concatenate([dense[0], sparse[[0]].toarray()[0] * filled])
        dense = dense - self._origin[:split]
        if self._origin[split:].any():
            sparse = sparse - sp.csr_array(np.ones((count, 1))) @ sp.csr_array(self._origin[None, split:])
        sparse.sort_indices()
        transposed = sparse.T.tocsr()
        self._count += count
        self._sums += np.concatenate([dense.sum(axis=0), transposed.sum(axis=1)])
        self._products[:split, :split] += dense.T @ dense
        self._products[:split, split:] += (transposed @ dense).T
        by_column, by_row = (
            (part.indptr.astype(np.intp), part.indices.astype(np.intp), part.data) for part in (transposed, sparse)
        )
        _add_sparse_products(*by_column, *by_row, self._products, split)

    def moments(self) -> Moments:
        shift = self._sums / max(self._count, 1)
        _centre_and_mirror(self._products, self._sums, shift)
        return Moments(self._count, self._origin + shift, self._products)


@compiled
def _centre_and_mirror(upper: Floats, sums: Floats, means: Floats) -> None:
    """Turn the upper triangle of the products into the whole scatter, in place.

    It works in tiles, since the mirror image of a row is strided.
    """
    width = len(upper)
    for top in range(0, width, 32):
        for left in range(top, width, 32):
            for i in range(top, min(top + 32, width)):
                for j in range(max(left, i), min(left + 32, width)):
                    upper[i, j] = upper[j, i] = upper[i, j] - sums[i] * means[j]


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
    """Add the upper triangle of S'S to a dense matrix. SciPy would first build a sparse one, which is nearly full."""
    for column in range(len(column_starts) - 1):
        sums = products[offset + column, offset:]
        for entry in range(column_starts[column], column_starts[column + 1]):
            row, value = row_numbers[entry], column_values[entry]
            for other in range(row_starts[row + 1] - 1, row_starts[row] - 1, -1):
                if column_numbers[other] < column:
                    break
                sums[column_numbers[other]] += value * row_values[other]
