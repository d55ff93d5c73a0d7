"""A Gram matrix with some rows left out, which is never formed in full."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.solvers.compiled import add_scaled, combine_rows, compiled

# A `Gram` as the compiled code takes it.
GramParts = tuple[Floats, Floats, int, Floats, Floats, Ints, Floats]
# Where fewer of the weights than this share differ from their usual one, adding rows up beats BLAS.
FEW_UNUSUAL = 0.15


@dataclass(frozen=True)
class Block:
    """The rows and columns `columns` of a matrix, each times its factor. The matrix may be a mapped file."""

    matrix: Floats
    columns: Ints
    factors: Floats

    @staticmethod
    def whole(matrix: Floats) -> "Block":
        """Take all of a matrix, unscaled, as a block."""
        return Block(matrix, np.arange(len(matrix)), np.ones(len(matrix)))

    def add_to(self, target: Floats) -> Floats:
        """Add the block to `target` in place, and return that."""
        add_block_rows(self.matrix, self.columns, self.factors, np.arange(len(self.columns)), 1.0, target)
        return target

    def formed(self) -> Floats:
        """Copy the block into a dense matrix of its own."""
        return self.add_to(np.zeros((len(self.columns), len(self.columns))))


_NO_BLOCK = Block.whole(np.empty((0, 0)))


@dataclass(frozen=True)
class Gram:
    """G = total − held − removed'·removed. A sparse solver reads only a few of its rows."""

    total: Floats
    removed: Floats = field(default_factory=lambda: np.empty((0, 0)))
    held: Block = _NO_BLOCK
    restored: int = 0
    """So many of the last rows of `removed` count for G, since `held` has taken them away too."""

    @cached_property
    def parts(self) -> GramParts:
        removed_sum = self._signs @ self.removed
        held = self.held
        return self.total, self.removed, self.restored, removed_sum, held.matrix, held.columns, held.factors

    @property
    def _signs(self) -> Floats:
        return np.where(np.arange(len(self.removed)) < len(self.removed) - self.restored, 1.0, -1.0)

    def rows(self, chosen: Ints) -> Floats:
        """Compute these rows of G, without forming the others."""
        rows = np.empty((len(chosen), len(self.total)))
        read_rows(self.parts, chosen, rows)
        return rows

    def diagonal(self) -> Floats:
        """Compute the diagonal of G, without forming its rows."""
        diagonal = np.diag(self.total).copy()
        held = self.held
        if len(held.columns):
            diagonal -= np.diag(held.matrix)[held.columns] * held.factors**2
        if len(self.removed):
            diagonal -= np.einsum("i,ij,ij->j", self._signs, self.removed, self.removed)
        return diagonal

    def formed(self) -> Floats:
        """Compute all of G, for a solver that needs it dense."""
        return self.rows(np.arange(len(self.total)))


@compiled
def add_block_rows(matrix: Floats, columns: Ints, factors: Floats, chosen: Ints, sign: float, out: Floats) -> None:
    """Add `sign` times the chosen rows of a `Block`, given as its three fields, to `out`."""
    for p in range(len(chosen)):
        source, target, factor = matrix[columns[chosen[p]]], out[p], sign * factors[chosen[p]]
        for j in range(len(columns)):
            target[j] += factor * factors[j] * source[np.uintp(columns[j])]


@compiled
def _majority(values: Floats) -> float:
    """Find the value that more than half of them have, if there is one (Boyer and Moore)."""
    leader, lead = 0.0, 0
    for value in values:
        if lead == 0:
            leader = value
        lead += 1 if value == leader else -1
    return leader


@compiled
def _removed_products(removed: Floats, restored: int, removed_sum: Floats, chosen: Ints, out: Floats) -> None:
    """Write what the removed rows change in the chosen rows of a `Gram`.

    A rare code has one value in nearly all rows. Their sum then serves for those, and only its carriers are read.
    """
    values = np.empty((len(chosen), len(removed)))
    for i in range(len(removed)):
        for p in range(len(chosen)):
            values[p, i] = removed[i, chosen[p]]
    usual = np.empty((len(chosen), 1))
    for p in range(len(chosen)):
        usual[p] = _majority(values[p])
    signs = np.ones(len(removed))
    signs[: len(removed) - restored] = -1.0
    if np.count_nonzero(values - usual) > FEW_UNUSUAL * values.size:
        np.dot(values * signs, removed, out)
        return
    for p in range(len(chosen)):
        weights = (values[p] - usual[p, 0]) * signs
        carriers = np.flatnonzero(weights)
        combine_rows(removed, carriers, weights[carriers], out[p])
        add_scaled(out[p], -usual[p, 0], removed_sum)


@compiled
def read_rows(parts: GramParts, chosen: Ints, out: Floats) -> None:
    """Write the chosen rows of a `Gram` to `out`.

    Many rows cost little more than one, which may already take a pass over `removed`.
    """
    total, removed, restored, removed_sum, held, columns, factors = parts
    if len(removed) and len(chosen):
        _removed_products(removed, restored, removed_sum, chosen, out)
    else:
        out[:] = 0.0
    for p in range(len(chosen)):
        source, target = total[chosen[p]], out[p]
        for j in range(len(target)):
            target[j] += source[j]
    if len(columns):
        add_block_rows(held, columns, factors, chosen, -1.0, out)


@compiled
def quadratic_form(matrix: Floats, row_of: Ints, vector: Floats) -> float:
    """Compute v'Mv for a sparse v, where row j of M is `matrix[row_of[j]]`."""
    support = np.flatnonzero(vector)
    total = 0.0
    for i in support:
        row = matrix[row_of[i]]
        inner = 0.0
        for j in support:
            inner += row[j] * vector[j]
        total += vector[i] * inner
    return total


@compiled
def times_sparse(matrix: Floats, vector: Floats) -> Floats:
    """Compute Mv for a sparse v."""
    support, product = np.flatnonzero(vector), np.empty(len(matrix))
    for i in range(len(matrix)):
        row = matrix[i]
        inner = 0.0
        for j in support:
            inner += row[j] * vector[j]
        product[i] = inner
    return product
