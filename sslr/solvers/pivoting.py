"""Finds columns that span the others."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from sslr.arrays import Floats, Ints

# The share of a standardised column's variance below which the others explain it.
DEPENDENT = 1e-10


def independent_columns(scatter: Floats, candidates: Ints, count: int) -> tuple[Ints, Floats]:
    """A maximal independent set of the candidates and its lower Cholesky factor. `scatter` sums `count` rows."""
    if not len(candidates):
        return candidates, np.empty((0, 0))
    block = scatter.take(candidates, axis=0).take(candidates, axis=1)
    factor, order, rank, _ = dpstrf(block.T, tol=DEPENDENT * count, lower=True, overwrite_a=True)
    return candidates[order[:rank] - 1], np.tril(factor[:rank, :rank])
