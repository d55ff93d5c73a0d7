"""Out-of-fold residuals of ridge regressions, for every penalty and fold from one eigendecomposition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from sslr.arrays import Floats, Ints

# Multiples of the mean squared length of a row.
PENALTY_GRID = np.geomspace(1e2, 1e-3, 12)
# Keeps a fold solvable when it holds all the variation of an unpenalised column.
JITTER = 1e-9


@dataclass(frozen=True)
class RidgeSmoothers:
    """The hat matrix for penalty a is basis · diag(weights[a]) · basis'."""

    basis: Floats
    weights: Floats
    penalties: Floats

    @staticmethod
    def of(unpenalised: Floats, penalised: Floats, slack: float = JITTER) -> "RidgeSmoothers":
        """Decompose the penalised columns once for all penalties.

        `unpenalised` has orthonormal columns, whose fit is shrunk by the share `slack` only.
        """
        rest = penalised - unpenalised @ (unpenalised.T @ penalised)
        wide = rest.shape[1] > len(rest)
        values, vectors = np.linalg.eigh(rest @ rest.T if wide else rest.T @ rest)
        penalties = PENALTY_GRID * max(values.sum() / len(rest), 1e-6)
        kept = values > 1e-6 * penalties[-1]
        values, vectors = values[kept], vectors[:, kept]
        basis = vectors if wide else rest @ (vectors / np.sqrt(values))
        free = np.full((len(penalties), unpenalised.shape[1]), 1 - slack)
        weights = np.hstack([free, values / (values + penalties[:, None])])
        return RidgeSmoothers(np.hstack([unpenalised, basis]), weights, penalties)

    def out_of_fold_residuals(self, targets: Floats, folds: Sequence[Ints]) -> Floats:
        """Compute each row's residuals from the other folds' fits, in the shape (penalties, rows, targets).

        Each fold solves in its rows or in the basis, whichever is smaller.
        """
        loadings = self.basis.T @ targets
        residuals = np.empty((len(self.penalties), *targets.shape))
        for rows in folds:
            held, observed = self.basis[rows], targets[rows]
            solve = self._by_rows if len(rows) <= held.shape[1] else self._by_basis
            residuals[:, rows] = solve(held, observed, loadings)
        return residuals

    def fit_without(self, rows: Ints, targets: Floats, penalty: int) -> Floats:
        """Compute the coefficients of the basis from all rows but these, at the penalty of this number."""
        held, weights = self.basis[rows], self.weights[penalty]
        loadings = self.basis.T @ targets
        if len(rows) > held.shape[1]:
            return np.linalg.solve(np.diag(1 / weights) - held.T @ held, loadings - held.T @ targets[rows])
        smoothing = held * weights
        deleted = np.linalg.solve(np.eye(len(rows)) - smoothing @ held.T, targets[rows] - smoothing @ loadings)
        return weights[:, None] * (loadings - held.T @ deleted)

    def _by_rows(self, held: Floats, observed: Floats, loadings: Floats) -> Floats:
        """Compute the deleted residuals as (I − H_kk)⁻¹ times the fitted ones."""
        fitted = observed - held @ (self.weights[:, :, None] * loadings)
        identity = np.eye(len(held), order="F")
        systems = (dsyrk(-1.0, (held * root).T, 1.0, identity, trans=1) for root in np.sqrt(self.weights))
        return np.array([dposv(system, right)[1] for system, right in zip(systems, fitted, strict=True)])

    def _by_basis(self, held: Floats, observed: Floats, loadings: Floats) -> Floats:
        products, training = held.T @ held, loadings - held.T @ observed
        coefs = np.array([dposv(np.diag(1 / weights) - products, training)[1] for weights in self.weights])
        return observed - held @ coefs
