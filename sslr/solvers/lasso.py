"""The Gram Lasso: minimise ½ b'Gb − c'b + λ‖b‖₁."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from sslr.arrays import Floats
from sslr.solvers.active_set import solve_lasso
from sslr.solvers.gram import Gram, quadratic_form
from sslr.solvers.pivoting import DEPENDENT

PENALTY_GROWTH = 1.25


@dataclass(frozen=True)
class Solution:
    coef: Floats
    penalty: float
    converged: bool


class LassoPath:
    """Solves for one λ after another, each from the last solution.

    G and c (`linear`) are sums over `count` rows, and λ is per row. Coefficients before `first` stay zero.
    """

    def __init__(self, gram: Gram, linear: Floats, count: int, first: int = 0, max_rounds: int = 5000) -> None:
        width = len(linear)
        self.gram = gram
        self.linear = np.ascontiguousarray(linear)
        self.count = count
        self.first = first
        self.max_rounds = max_rounds
        self.size = 0
        self._coef, self._signs = np.zeros(width), np.zeros(width)
        self._active = np.empty(width, dtype=np.intp)
        self._slot = np.full(width, -1, dtype=np.intp)
        rank = min(width, count)
        self._factor = np.empty((rank, rank))
        self._rows = np.empty((width, width))

    def start_from(self, coef: Floats) -> "LassoPath":
        """Take the solution of a similar problem as the first guess, if its columns are independent here."""
        support = np.flatnonzero(coef)
        size = len(support)
        if not 0 < size <= len(self._factor):
            return self
        rows = self.gram.rows(support)
        factor, failed = dpotrf(rows[:, support])
        if not failed and (np.diag(factor) ** 2 > 100 * DEPENDENT * np.diag(self.gram.total)[support]).all():
            self.size = size
            self._factor[:size, :size] = factor
            self._rows[:size] = rows
            self._active[:size] = support
            self._slot[support] = np.arange(size)
            self._coef[:] = coef
            self._signs[:] = np.sign(coef)
        return self

    def solve(self, penalty: float) -> Solution:
        """Solve at this λ, starting from the last solution."""
        problem = (self.gram.parts, self.linear, self.first, penalty * self.count)
        state = (self._coef, self._signs, self._active, self.size, self._factor, self._rows, self._slot)
        self.size, solved = solve_lasso(*problem, self.max_rounds, *state)
        return Solution(self._coef.copy(), penalty, solved)

    def explained(self) -> float:
        """Compute 2c'b − b'Gb at the last solution: how far it lowers the sum of squares."""
        return float(2 * self.linear @ self._coef - quadratic_form(self._rows, self._slot, self._coef))


def debiasing_direction(gram: Gram, target: Floats, count: int, penalty: float, first: int = 0) -> Solution:
    """Minimise u'Σu subject to ‖target − Σu‖∞ ≤ λ, with Σ = G / count.

    Its dual is the Gram Lasso, which is unbounded exactly when this is infeasible. At the edge of feasibility
    u grows without limit, so λ is raised until the program is feasible one step lower too. The search comes
    from above, each λ starting from the last one's solution, so at most one infeasible program is met.
    """
    largest = float(np.abs(target[first:]).max(initial=0))
    ladder = [penalty / PENALTY_GROWTH, penalty]
    while ladder[-2] < largest:
        ladder.append(ladder[-1] * PENALTY_GROWTH)
    path = LassoPath(gram, target * count, count, first)
    chosen, lowest = path.solve(ladder[-1]), path.solve(ladder[-2])
    for rung in reversed(ladder[:-2]):
        lower = path.solve(rung)
        if not lower.converged:
            break
        chosen, lowest = lowest, lower
    return chosen
