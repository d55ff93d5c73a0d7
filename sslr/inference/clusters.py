"""Variances from scores that are summed within clusters first."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Keys
from sslr.data.covariates import Covariates


def sum_by_cluster(clusters: Keys, values: Floats) -> tuple[Keys, Floats]:
    """Return the sorted distinct clusters, and the sum of each one's rows of `values`."""
    distinct, position = np.unique(clusters, return_inverse=True)
    rows = np.arange(len(clusters))
    membership = sp.csr_array((np.ones(len(rows)), (position, rows)), shape=(len(distinct), len(rows)))
    return distinct, membership @ values


def sum_blocks_by_cluster(blocks: Iterable[tuple[Keys, Floats]]) -> tuple[Keys, Floats]:
    """Sum by cluster across blocks. A cluster may have rows in several blocks, and in both cohorts."""
    parts = [sum_by_cluster(*block) for block in blocks]
    return sum_by_cluster(np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]))


def score_variance(
    covariates: Covariates, labeled_scores: Floats, residual_weights: Floats, direction: Floats
) -> float:
    """Compute Σ score² by row or by cluster, where an unlabeled row's score is (x'residual_weights)(x'direction)."""
    unlabeled = (
        (rows.split_keys, values[:, 0] * values[:, 1])
        for rows, values in covariates.unlabeled_projections(residual_weights, direction)
    )
    if covariates.clusters is None:
        return float(labeled_scores @ labeled_scores + sum(scores @ scores for _, scores in unlabeled))
    _, sums = sum_blocks_by_cluster([(covariates.clusters, labeled_scores), *unlabeled])
    return float(sums @ sums)


def shares_by_unit(clusters: Keys | None, exposure_residual: Floats) -> Floats:
    """Compute ℓ: each row's, or each cluster's, share of Σ v²."""
    squares = exposure_residual**2
    return (squares if clusters is None else sum_by_cluster(clusters, squares)[1]) / squares.sum()


def few_clusters_correction(clusters: Keys | None, exposure_residual: Floats) -> tuple[float, float]:
    """Return a factor for the variance, and the t distribution's degrees of freedom: 1 and ∞ without clusters."""
    if clusters is None:
        return 1.0, np.inf
    effective = max(1 / np.square(shares_by_unit(clusters, exposure_residual)).sum(), 2.0)
    return effective / (effective - 1), effective - 1
