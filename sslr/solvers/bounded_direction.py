"""The debiasing direction with a bound on its value at some rows, as a quadratic program in cvxpy."""

import warnings

import numpy as np

from sslr.rows import Floats
from sslr.solvers.lasso import PENALTY_GROWTH, Solution


def bounded_direction(covariance: Floats, target: Floats, penalty: float, rows: Floats, bound: float) -> Solution:
    """Minimises u'Σu subject to ‖target − Σu‖∞ ≤ λ and |rows · u| ≤ bound, raising λ until that is feasible."""
    import cvxpy as cp  # Rarely needed, and slow to import.

    direction = cp.Variable(len(target))
    objective = cp.Minimize(cp.quad_form(direction, cp.psd_wrap((covariance + covariance.T) / 2)))
    while penalty < np.abs(target).max():
        gap = cp.Variable(len(target), bounds=[-penalty, penalty])
        problem = cp.Problem(objective, [covariance @ direction + gap == target, cp.abs(rows @ direction) <= bound])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # An inaccurate solution is reported in the result instead.
                problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            pass
        if direction.value is not None and problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return Solution(np.asarray(direction.value), penalty, problem.status == cp.OPTIMAL)
        penalty *= PENALTY_GROWTH
    return Solution(np.zeros(len(target)), penalty, True)
