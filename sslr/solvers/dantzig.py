"""The Dantzig selector: minimise ‖b‖₁ subject to ‖c − Ab‖∞ ≤ λ.

Several sets of constraints are stacked in A, each divided by its own multiple of λ.
"""

from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats
from sslr.solvers.dantzig_path import INFEASIBLE, PAUSED, follow_path
from sslr.solvers.lasso import PENALTY_GROWTH, Solution

PIVOTS_BETWEEN_REFRESHES = 200
# Multiplications, about a minute's worth. Past them, the smallest λ solved so far stands.
WORK_LIMIT = 2e11
TOLERANCE = 1e-6


@dataclass(frozen=True)
class DantzigSolution(Solution):
    dual: Floats | None = None
    """One multiplier a constraint, where the simplex method found the solution."""


class _Basis:
    def __init__(self, matrix: Floats, linear: Floats) -> None:
        height, width = matrix.shape
        self.matrix, self.transposed = np.ascontiguousarray(matrix), np.ascontiguousarray(matrix.T)
        self.linear = linear
        self.penalty = float(np.abs(linear).max())
        self.size = 0
        self.work = 0.0
        self.support, self.tight = np.empty(width, dtype=np.intp), np.empty(width, dtype=np.intp)
        self.inverse = np.empty((width, width))
        self.signs, self.coef, self.correlation = np.zeros(width), np.zeros(width), np.zeros(width)
        self.row_signs, self.dual = np.zeros(height), np.zeros(height)
        self.residual = linear.copy()

    def advance(self, target: float) -> int:
        batch = max(PIVOTS_BETWEEN_REFRESHES, self.size)
        basis = (self.size, self.support, self.tight, self.inverse, self.signs, self.row_signs)
        values = (self.coef, self.dual, self.residual, self.correlation)
        self.penalty, self.size, status, pivots = follow_path(
            self.matrix, self.transposed, self.penalty, target, batch, *basis, *values
        )
        self.work += pivots * (self.size + 20) * (4 * self.size + sum(self.matrix.shape))
        return status

    def refresh(self) -> None:
        """Recompute everything from the basis, since updates gather rounding error."""
        support, tight = self.support[: self.size], self.tight[: self.size]
        inverse = np.linalg.inv(self.matrix[np.ix_(tight, support)])
        self.inverse[: self.size, : self.size] = inverse
        self.coef[support] = inverse @ (self.linear[tight] - self.penalty * self.row_signs[tight])
        self.dual[tight] = self.signs[support] @ inverse
        self.residual[:] = self.linear - self.matrix @ self.coef
        self.correlation[:] = self.transposed @ self.dual

    def is_optimal(self) -> bool:
        """Check from scratch for primal and dual feasibility and no duality gap."""
        norm = np.abs(self.coef).sum()
        gap = norm - self.linear @ self.dual + self.penalty * np.abs(self.dual).sum()
        support, tight = np.flatnonzero(self.coef), np.flatnonzero(self.dual)
        return bool(
            np.abs(self.linear - self.coef[support] @ self.transposed[support]).max() <= self.penalty * (1 + TOLERANCE)
            and np.abs(self.dual[tight] @ self.matrix[tight]).max() <= 1 + TOLERANCE
            and abs(gap) <= TOLERANCE * norm + 1e-12
        )


def solve_dantzig(matrix: Floats, linear: Floats, penalty: float, work_limit: float = WORK_LIMIT) -> DantzigSolution:
    """Solve at the smallest feasible one of λ, 1.25·λ, 1.25²·λ and so on; the solution names it.

    If the work limit cuts the way there short, the solution is for a larger λ and has not converged.
    """
    largest = float(np.abs(linear).max(initial=0))
    if largest <= penalty or penalty <= 0:
        return DantzigSolution(np.zeros(matrix.shape[1]), max(penalty, largest), True, np.zeros(len(matrix)))
    rungs = int(np.ceil(np.log(largest / penalty) / np.log(PENALTY_GROWTH)))
    ladder = penalty * PENALTY_GROWTH ** np.arange(rungs, -1, -1.0)
    best = DantzigSolution(np.zeros(matrix.shape[1]), float(ladder[0]), True)
    basis = _Basis(matrix, linear)
    for target in ladder[1:]:
        try:
            status = basis.advance(target)
            while status == PAUSED and basis.work < work_limit:
                basis.refresh()
                if not basis.is_optimal():
                    return _finish_with_highs(matrix, linear, ladder, best)
                status = basis.advance(target)
        except np.linalg.LinAlgError:
            return _finish_with_highs(matrix, linear, ladder, best)
        if status in (INFEASIBLE, PAUSED):
            return replace(best, converged=status == INFEASIBLE)
        if not basis.is_optimal():
            return _finish_with_highs(matrix, linear, ladder, best)
        best = DantzigSolution(basis.coef.copy(), float(target), True, basis.dual.copy())
    return best


def _finish_with_highs(matrix: Floats, linear: Floats, ladder: Floats, best: DantzigSolution) -> DantzigSolution:
    from sslr.solvers.dantzig_highs import solve_with_highs  # Rarely needed, and slow to import.

    for target in ladder[ladder < best.penalty][::-1]:
        coef = solve_with_highs(matrix, linear, target)
        if coef is not None:
            return DantzigSolution(coef, float(target), True)
    return best
