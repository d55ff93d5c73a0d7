"""Out-of-fold residuals of ridge regressions, for every penalty and fold from one eigendecomposition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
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
    is_orthonormal: bool = True
    """Whether the basis is. Only then can a fold be solved in it."""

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

    @staticmethod
    def of_spectrum(unpenalised: Floats, values: Floats, vectors: Floats) -> "RidgeSmoothers":
        """Do as `of` for penalised columns W whose WW' is decomposed already.

        With M = I − H for ridge on W alone, freeing U adds MU(U'MU)⁻¹U'M to H. So each penalty has columns of its own.
        """
        loadings = vectors.T @ unpenalised
        rest = values @ (1 - np.square(loadings).sum(axis=1))
        penalties = PENALTY_GRID * max(rest / len(vectors), 1e-6)
        shrinkage = values / (values + penalties[:, None])
        freed = []
        for weights in shrinkage:
            left = unpenalised - vectors @ (weights[:, None] * loadings)
            freed.append(np.linalg.solve(np.linalg.cholesky(unpenalised.T @ left), left.T).T)
        own = np.repeat((1 - JITTER) * np.eye(len(penalties)), unpenalised.shape[1], axis=1)
        return RidgeSmoothers(
            np.hstack([*freed, vectors]), np.hstack([own, shrinkage]), penalties, is_orthonormal=False
        )

    def largest(self, count: int) -> "RidgeSmoothers":
        """Keep only so many of the largest penalties."""
        return replace(self, weights=self.weights[:count], penalties=self.penalties[:count])

    def leave_one_out_residuals(self, targets: Floats) -> Floats:
        """Compute each row's residuals from the fit to all others, in the shape (penalties, rows, targets)."""
        fitted = self._fitted(self.basis, self.basis.T @ targets)
        return (targets - fitted) / np.maximum(1 - self._leverages, JITTER)[:, :, None]

    @cached_property
    def _leverages(self) -> Floats:
        return self.weights @ np.square(self.basis).T

    def _fitted(self, rows: Floats, loadings: Floats) -> Floats:
        return np.tensordot(rows, self.weights[:, :, None] * loadings, (1, 1)).swapaxes(0, 1)

    def out_of_fold_residuals(self, targets: Floats, folds: Sequence[Ints]) -> Floats:
        """Compute each row's residuals from the other folds' fits, in the shape (penalties, rows, targets).

        Each fold solves in its rows or in the basis, whichever is smaller.
        """
        loadings = self.basis.T @ targets
        residuals = np.empty((len(self.penalties), *targets.shape))
        for rows in folds:
            held, observed = self.basis[rows], targets[rows]
            solve = self._by_basis if self._solves_in_basis(len(rows)) else self._by_rows
            residuals[:, rows] = solve(held, observed, loadings)
        return residuals

    def fits_without_pairs(self, folds: Sequence[Ints], targets: Floats, penalty: int) -> dict[tuple[int, int], Floats]:
        """Compute the coefficients of the basis without each fold and each two, at the penalty of this number."""
        weights, loadings = self.weights[penalty], self.basis.T @ targets
        held = [self.basis[rows] for rows in folds]
        solves_in_basis = self._solves_in_basis(2 * max(map(len, folds)))
        products = [block.T @ block for block in held] if solves_in_basis else []
        found = {}
        for first, second in combinations_with_replacement(range(len(folds)), 2):
            numbers = sorted({first, second})
            if solves_in_basis:
                system = np.diag(1 / weights) - sum(products[number] for number in numbers)
                training = loadings - sum(held[number].T @ targets[folds[number]] for number in numbers)
                found[first, second] = np.linalg.solve(system, training)
            else:
                block = np.vstack([held[number] for number in numbers])
                fitted = np.vstack([targets[folds[number]] for number in numbers]) - (block * weights) @ loadings
                deleted = np.linalg.solve(np.eye(len(block)) - (block * weights) @ block.T, fitted)
                found[first, second] = weights[:, None] * (loadings - block.T @ deleted)
        return found

    def _solves_in_basis(self, held_out: int) -> bool:
        return self.is_orthonormal and held_out > self.basis.shape[1]

    def _by_rows(self, held: Floats, observed: Floats, loadings: Floats) -> Floats:
        """Compute the deleted residuals as (I − H_kk)⁻¹ times the fitted ones."""
        fitted = observed - self._fitted(held, loadings)
        identity, scaled = np.eye(len(held)), np.empty_like(held)
        deleted = []
        for roots, right in zip(np.sqrt(self.weights), fitted, strict=True):
            np.multiply(held, roots, out=scaled)
            # NumPy's product, unlike SciPy's, lets other threads run meanwhile.
            deleted.append(dposv((identity - scaled @ scaled.T).T, right, overwrite_a=True)[1])
        return np.array(deleted)

    def _by_basis(self, held: Floats, observed: Floats, loadings: Floats) -> Floats:
        products, training = held.T @ held, loadings - held.T @ observed
        coefs = np.array([dposv(np.diag(1 / weights) - products, training)[1] for weights in self.weights])
        return observed - held @ coefs
