"""Least squares of the targets on a growing set of controls, and the evidence for one more."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Keys
from sslr.inference.clusters import sum_by_cluster
from sslr.solvers.pivoting import independent_columns

# The share of a term's variance below which the controls so far have it already.
NEW = 1e-4
_SPARE_VECTORS = 200


class Fit:
    """The targets are the exposures, then the variables that stand in for the outcome."""

    def __init__(self, controls: Floats, targets: Floats, exposures: int, clusters: Keys | None) -> None:
        """Start from standardised controls."""
        self._exposures, self._clusters, self.rows = exposures, clusters, len(targets)
        kept, factor = independent_columns(controls.T @ controls, np.arange(controls.shape[1]), self.rows)
        inverse = solve_triangular(factor, np.eye(len(kept)), lower=True) if len(kept) else np.empty((0, 0))
        self._size = 1 + len(kept)
        self._vectors = np.empty((self._size + _SPARE_VECTORS, self.rows))
        self._vectors[0] = self.rows**-0.5
        np.matmul(inverse, controls[:, kept].T, out=self._vectors[1 : self._size])
        self._left = self.unexplained(targets)
        self.linear_residuals = self.residuals
        """The residuals before any term is added."""
        self.coef, self.statistics = np.zeros((2, controls.shape[1], targets.shape[1]))
        """Each target's coefficients on those controls, and their t statistics."""
        self.coef[kept] = inverse.T @ (self._basis[1:] @ targets)
        noise = np.sqrt(np.square(self._left).sum(axis=0) / max(self.spare_rows, 1)) + 1e-12
        self.statistics[kept] = self.coef[kept] / np.outer(np.linalg.norm(inverse, axis=0), noise)

    @property
    def _basis(self) -> Floats:
        """Orthonormal rows that span the intercept and the controls so far."""
        return self._vectors[: self._size]

    @property
    def spare_rows(self) -> int:
        return self.rows - len(self._basis)

    @property
    def residuals(self) -> Floats:
        """What the controls leave of each target, and for a stand-in what the exposures leave too."""
        exposures, others = self._left[:, : self._exposures], self._left[:, self._exposures :]
        return np.column_stack([exposures, others - exposures @ np.linalg.lstsq(exposures, others, rcond=1e-9)[0]])

    def unexplained(self, columns: Floats) -> Floats:
        """Return what the controls so far leave of these columns."""
        return columns - self._basis.T @ (self._basis @ columns)

    def scatter(self, variables: Floats) -> Floats:
        """Compute the cross-products of what the controls so far leave of some variables, each of which is a row."""
        explained = variables @ self._basis.T
        return variables @ variables.T - explained @ explained.T

    def branch(self) -> Self:
        """Make a copy, to which other controls can be added."""
        other = copy.copy(self)
        # It has no spare vectors, so it copies the basis only if it grows.
        other._vectors, other._left = self._basis, self._left.copy()
        return other

    def held_out_errors(self) -> Floats:
        """Compute each row's errors in the targets, as the fit to the other rows would make them."""
        leverage = np.einsum("ij,ij->j", self._basis, self._basis)
        return self._left / np.maximum(1 - leverage, 0.1)[:, None]

    def evidence(self, columns: Floats) -> Floats:
        """Compute the t² that each column would have as one more control, for the target that it explains best.

        The noise is that of the rows where the column varies, and is never taken for much less than elsewhere.
        """
        rest, residuals = self.unexplained(columns), self.residuals
        squares = rest**2
        lengths = squares.sum(axis=0)
        noise = np.maximum(squares.T @ residuals**2, np.outer(lengths, np.square(residuals).mean(axis=0)) / 2)
        if self._clusters is not None:
            for target, residual in enumerate(residuals.T):
                sums = sum_by_cluster(self._clusters, rest * residual[:, None])[1]
                noise[:, target] = np.maximum(noise[:, target], len(sums) * sums.var(axis=0))
        statistics = (rest.T @ residuals) ** 2 / (noise * self.rows / max(self.spare_rows, 1) + 1e-12)
        return np.where(lengths > NEW * self.rows * columns.var(axis=0) + 1e-9, statistics.max(axis=1), 0.0)

    def joint_evidence(self, columns: Floats) -> tuple[float, int]:
        """Compute the columns' joint χ², for the target that they explain best, and its degrees of freedom."""
        rest, residuals = self.unexplained(columns / (columns.std(axis=0) + 1e-12)), self.residuals
        lengths, directions = np.linalg.eigh(rest.T @ rest)
        is_new = lengths > NEW * self.rows
        noise = np.square(residuals).sum(axis=0) / max(self.spare_rows, 1) + 1e-12
        gains = (directions[:, is_new].T @ (rest.T @ residuals)) ** 2 / lengths[is_new, None]
        return float((gains.sum(axis=0) / noise).max()), int(is_new.sum())

    def add(self, column: Floats) -> bool:
        """Make the column one more control, unless the others have it already."""
        return self.add_in_turn(column[:, None])[0] is not None

    def add_in_turn(self, columns: Floats) -> list[Floats | None]:
        """Make each column one more control, and return its χ² for each target. None where the others had it."""
        gains: list[Floats | None] = []
        before, residuals = self._size, self.residuals
        scores = residuals / (residuals.std(axis=0) + 1e-12)
        for column, rest in zip(columns.T, np.ascontiguousarray(self.unexplained(columns).T), strict=True):
            added = self._basis[before:]
            rest -= (added @ rest) @ added
            if rest @ rest <= NEW * self.rows * column.var() + 1e-9:
                gains.append(None)
                continue
            if self._size == len(self._vectors):
                self._vectors = np.vstack([self._vectors, np.empty((_SPARE_VECTORS, self.rows))])
            self._vectors[self._size] = rest / np.linalg.norm(rest)
            self._size += 1
            gains.append((self._basis[-1] @ scores) ** 2)
        self._left -= self._basis[before:].T @ (self._basis[before:] @ self._left)
        return gains
