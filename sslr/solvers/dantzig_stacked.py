"""The Dantzig selector of column 0 on the others, under several scatter matrices at once.

The whole program has a constraint for each column in each matrix. A sparse solution involves few of them, so a
working set is solved, and grown until all other constraints and columns agree with its solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.solvers.dantzig import TOLERANCE, solve_dantzig
from sslr.solvers.gram import Block
from sslr.solvers.lasso import Solution

# A constraint that the guess brings this near its bound joins the first working set.
NEAR = 0.7
# Beyond this share of the columns, solving again and again costs more than solving the whole once.
MAX_WORKING_SHARE = 0.3


@dataclass(frozen=True)
class StackedProgram:
    """Minimise ‖b‖₁ subject to |S[j, 0] − S[j] · b| / divisor ≤ λ, for each scatter S and each column j but 0."""

    scatters: Sequence[Floats]
    divisors: Sequence[float]
    penalty: float

    def restricted(self, columns: Ints) -> tuple[Floats, Floats]:
        """Build A and c with only these columns and their constraints."""
        matrix = np.zeros((len(self.scatters), len(columns), len(columns)))
        for part, scatter, divisor in zip(matrix, self.scatters, self.divisors, strict=True):
            Block(scatter, columns, np.full(len(columns), divisor**-0.5)).add_to(part)
        linear = [scatter[0, columns] / divisor for scatter, divisor in zip(self.scatters, self.divisors, strict=True)]
        return matrix.reshape(len(self.scatters) * len(columns), len(columns)), np.concatenate(linear)

    def solve(self, guess: Floats) -> Solution:
        """Find what `solve_dantzig` would on the whole program. Coefficient 0 is zero, in the guess too."""
        width = len(guess)
        working = (guess != 0) | (self._gaps(guess) > NEAR * self.penalty)
        while True:
            is_whole = working.sum() > MAX_WORKING_SHARE * width
            columns = np.arange(1, width) if is_whole else 1 + np.flatnonzero(working[1:])
            found = solve_dantzig(*self.restricted(columns), self.penalty)
            coef = np.zeros(width)
            coef[columns] = found.coef
            if is_whole:
                return Solution(coef, found.penalty, found.converged)
            if found.dual is None or found.penalty > self.penalty:
                working[:] = True
                continue
            duals = np.zeros((len(self.scatters), width))
            duals[:, columns] = found.dual.reshape(len(duals), len(columns))
            pressure = np.maximum(self._gaps(coef) / self.penalty, np.abs(self._products(duals).sum(axis=0)))
            pressure[0] = 0.0
            if not (pressure[~working] > 1 + TOLERANCE).any():
                return Solution(coef, found.penalty, found.converged)
            working |= pressure > (1 + NEAR) / 2

    def _gaps(self, coef: Floats) -> Floats:
        weights = -coef
        weights[0] = 1.0
        gaps = np.abs(self._products(np.tile(weights, (len(self.scatters), 1)))).max(axis=0)
        gaps[0] = 0.0
        return gaps

    def _products(self, vectors: Floats) -> Floats:
        parts = zip(vectors, self.scatters, self.divisors, strict=True)
        return np.array([vector[vector != 0] @ scatter[vector != 0] / divisor for vector, scatter, divisor in parts])
