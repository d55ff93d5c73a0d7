"""The Dantzig selector on HiGHS, whose simplex method copes with degenerate bases."""

import highspy
import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats

# Counted in iterations, not seconds, so that the answer does not depend on the machine.
ITERATIONS_PER_ROW = 20


def solve_with_highs(matrix: Floats, linear: Floats, penalty: float) -> Floats | None:
    """Minimise ‖b‖₁ subject to |c − Ab| ≤ λ. None if that is infeasible or takes too many iterations."""
    height, width = matrix.shape
    split = sp.csr_array(np.hstack([matrix, -matrix]))
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("simplex_iteration_limit", ITERATIONS_PER_ROW * height)
    solver.addVars(2 * width, np.zeros(2 * width), np.full(2 * width, highspy.kHighsInf))
    solver.changeColsCost(2 * width, np.arange(2 * width, dtype=np.int32), np.ones(2 * width))
    solver.addRows(height, linear - penalty, linear + penalty, split.nnz, split.indptr, split.indices, split.data)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    parts = np.asarray(solver.getSolution().col_value)
    return parts[:width] - parts[width:]
