"""The variance of the projection estimators where rows come in clusters."""

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Keys
from sslr.data.covariates import Covariates
from sslr.estimators.projection.exposure import Projection
from sslr.inference.clusters import sum_blocks_by_cluster, sum_by_cluster

# With this many clusters per control, their leverage is too small to be worth a pass over the rows.
CLUSTERS_PER_CONTROL = 20


def cluster_terms(
    covariates: Covariates,
    projection: Projection,
    residual: Floats,
    everywhere: Floats | None = None,
    beside: Floats | float = 0.0,
) -> tuple[Floats, float]:
    """Compute the squared sum of cṽ for each cluster with a label, and their total over the other clusters.

    c is what the controls leave of `residual`, padded with zeros on J. With `everywhere`, (x, S)'everywhere is
    added to it in all rows. `beside` is added to the labeled rows' cṽ.
    """
    assert covariates.clusters is not None
    contrast, loadings, _ = projection.split_contrast(residual)
    direction = np.zeros(covariates.controls + 1)
    direction[projection.columns] = -solve_triangular(projection.factor, loadings, lower=True, trans="T")
    if everywhere is not None:
        contrast = contrast + np.column_stack([covariates.x, covariates.surrogates.values]) @ everywhere
        direction = np.pad(direction, (0, len(everywhere) - len(direction))) + everywhere
    blocks = [(covariates.clusters, np.column_stack([contrast * projection.exposure_residual + beside, contrast**2]))]
    for rows, values in covariates.unlabeled_projections(projection.weights, direction):
        blocks.append((rows.split_keys, values * values[:, 1:]))
    clusters, sums = sum_blocks_by_cluster(blocks)
    scores, lengths = sums.T
    if len(clusters) > CLUSTERS_PER_CONTROL * projection.rank:
        leverage = np.full(len(clusters), projection.rank / len(clusters))
    else:
        fitted = _fitted_lengths(covariates, projection, clusters, contrast, direction)
        leverage = fitted / np.maximum(lengths, 1e-300)
    squares = np.where(leverage < 1 - 1e-8, scores**2 / np.maximum(1 - leverage, 1e-8), 0.0)
    labeled = np.isin(clusters, covariates.clusters)
    return squares[labeled], float(squares[~labeled].sum())


def _fitted_lengths(
    covariates: Covariates, projection: Projection, clusters: Keys, contrast: Floats, direction: Floats
) -> Floats:
    """Compute c'Hc within each cluster: how much of its score's variance the projection has absorbed."""
    assert covariates.clusters is not None
    sums = np.zeros((len(clusters), projection.rank))

    def add(keys: Keys, x: Floats, weights: Floats) -> None:
        present, part = sum_by_cluster(keys, x[:, projection.columns] * weights[:, None])
        sums[np.searchsorted(clusters, present)] += part

    add(covariates.clusters, covariates.x, contrast)
    for rows, x in covariates.unlabeled_chunks():
        add(rows.split_keys, x, covariates.project(rows, direction)[:, 0])
    return np.square(solve_triangular(projection.factor, sums.T, lower=True)).sum(axis=0)
