"""A Gram matrix with some rows left out, which is never formed in full."""

from dataclasses import dataclass, field

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.solvers.compiled import add_scaled, combine_rows, compiled


def _nothing() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Gram:
    """G = total − held − removed'·removed. A sparse solver reads only a few of its rows."""

    total: Floats
    held: Floats = field(default_factory=_nothing)
    removed: Floats = field(default_factory=_nothing)

    def rows(self, chosen: Ints) -> Floats:
        rows = self.total[chosen]
        if len(self.held):
            rows -= self.held[chosen]
        if len(self.removed):
            rows -= self.removed[:, chosen].T @ self.removed
        return rows

    def diagonal(self) -> Floats:
        diagonal = np.diag(self.total) - (np.diag(self.held) if len(self.held) else 0)
        return diagonal - (np.einsum("ij,ij->j", self.removed, self.removed) if len(self.removed) else 0)

    def compacted(self) -> "Gram":
        """Many removed rows are quicker as one matrix. `total` stays, as the scale of the rounding errors."""
        if len(self.removed) <= len(self.total):
            return self
        return Gram(self.total, self.removed.T @ self.removed + (self.held if len(self.held) else 0))

    def formed(self) -> Floats:
        return self.rows(np.arange(len(self.total)))


@compiled
def read_row(total: Floats, held: Floats, removed: Floats, column: int, row: Floats) -> None:
    weights = np.empty(len(removed))
    for i in range(len(removed)):
        weights[i] = -removed[i, column]
    combine_rows(removed, np.arange(len(removed)), weights, row)
    add_scaled(row, 1.0, total[column])
    if len(held):
        add_scaled(row, -1.0, held[column])


@compiled
def quadratic_form(matrix: Floats, vector: Floats) -> float:
    """v'Mv for a sparse v."""
    support = np.flatnonzero(vector)
    total = 0.0
    for i in support:
        row = matrix[i]
        inner = 0.0
        for j in support:
            inner += row[j] * vector[j]
        total += vector[i] * inner
    return total
