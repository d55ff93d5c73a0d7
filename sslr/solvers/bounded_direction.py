"""The debiasing direction with a bound on its value at some rows, as a quadratic program in cvxpy.

With Σ = FF' and t = F'u it is the shortest t in a polyhedron, which stays well conditioned when Σ is singular.
"""

import warnings

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats
from sslr.solvers.lasso import PENALTY_GROWTH, Solution
from sslr.solvers.pivoting import independent_columns

CONSTRAINTS_PER_ROUND = 60


def bounded_direction(covariance: Floats, target: Floats, penalty: float, rows: Floats, bound: float) -> Solution:
    """Minimise u'Σu subject to ‖target − Σu‖∞ ≤ λ and |rows · u| ≤ bound, raising λ until that is feasible.

    The rows must be among those that Σ was computed from.
    """
    columns, factor = independent_columns(covariance, np.arange(len(target)), 1)
    normals = solve_triangular(factor, np.vstack([covariance, rows])[:, columns].T, lower=True).T
    centres = np.concatenate([target, np.zeros(len(rows))])
    point = np.zeros(len(columns))
    working = np.zeros(len(centres), dtype=bool)
    accurate = True
    while True:
        limits = np.repeat([penalty, bound], [len(target), len(rows)])
        excess = np.where(working, 0.0, np.abs(normals @ point - centres) / limits - 1)
        if excess.max() <= 1e-7:
            break
        worst = np.argsort(-excess)[:CONSTRAINTS_PER_ROUND]
        working[worst[excess[worst] > 0]] = True
        found = _shortest_point(normals[working], centres[working], limits[working])
        if found is None:
            penalty *= PENALTY_GROWTH
            point = np.zeros_like(point)
            working = np.zeros_like(working)
            accurate = True
        else:
            point, accurate = found
    direction = np.zeros(len(target))
    direction[columns] = solve_triangular(factor, point, lower=True, trans="T")
    return Solution(direction, penalty, accurate)


def _shortest_point(normals: Floats, centres: Floats, limits: Floats) -> tuple[Floats, bool] | None:
    """Find the point and whether it is accurate, or None. It lies in the span of the normals, so that is searched."""
    import cvxpy as cp  # Rarely needed, and slow to import.

    basis, triangle = np.linalg.qr(normals.T)
    point = cp.Variable(len(triangle))
    values = (triangle.T @ point - centres) / limits
    problem = cp.Problem(cp.Minimize(cp.sum_squares(point)), [values <= 1, values >= -1])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate solution is reported in the result instead.
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if point.value is None or problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    return basis @ point.value, problem.status == cp.OPTIMAL
