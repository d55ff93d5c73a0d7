"""Finds columns that span the others."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf

from sslr.arrays import Floats, Ints
from sslr.solvers.gram import Block

# The share of a standardised column's variance below which the others explain it.
DEPENDENT = 1e-10
# Where each column keeps this share, given those before it, none is dependent and no pivoting is needed.
CLEARLY_INDEPENDENT = 1e-4


def independent_columns(scatter: Floats, candidates: Ints, count: int) -> tuple[Ints, Floats]:
    """Find a maximal independent set of the candidates, and its Cholesky factor in the lower triangle of a matrix.

    `scatter` sums `count` rows.
    """
    if not len(candidates):
        return candidates, np.empty((0, 0))
    block = Block(scatter, candidates, np.ones(len(candidates)))
    if len(candidates) < count:
        factor, failed = dpotrf(block.formed().T, lower=True, clean=False, overwrite_a=True)
        if not failed and np.diag(factor).min() ** 2 > CLEARLY_INDEPENDENT * count:
            return candidates, factor
        del factor
    factor, order, rank, _ = dpstrf(block.formed().T, tol=DEPENDENT * count, lower=True, overwrite_a=True)
    return candidates[order[:rank] - 1], np.asfortranarray(factor[:rank, :rank])
