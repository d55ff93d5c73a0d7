"""How many patients a chart stands for, and how many pairs of patients two charts do.

Two charts that were drawn independently stand for the product of their weights. That is too few within a stratum,
whose number of charts is fixed, and too many within a cluster that was reviewed as a whole.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.data.sampling import Sampling
from sslr.estimators.reviewed.known import known_columns

# With more labels in a stratum, its pairs' weights are within 2% of the product.
LARGEST_SMALL_STRATUM = 50


def chart_weights(sample: Sample) -> Floats:
    """Scale 1/π to add up to all rows, so that drawn charts which nobody has read yet bias nothing."""
    weights = 1 / sample.draw.probability
    return weights * sample.covariates.total / weights.sum()


@shared
def dependent_pairs(sample: Sample) -> sp.csr_array:
    """Compute H_ij times what the pair's weight has beyond w_i·w_j, for the pairs that were not drawn independently."""
    covariates, weights = sample.covariates, chart_weights(sample)
    if covariates.clusters is not None:
        groups = np.unique(covariates.clusters, return_inverse=True)[1]
        excess = _within_clusters(weights, groups, _cluster_sizes(covariates))
    else:
        groups, excess = _within_strata(weights, sample.draw)
    known = known_columns(covariates)
    entries, firsts, seconds = [np.empty(0)], [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        rows = np.flatnonzero(groups == group)
        block = known.hat_between(rows, rows) * excess(rows)
        np.fill_diagonal(block, 0.0)
        entries.append(block.ravel())
        firsts.append(np.repeat(rows, len(rows)))
        seconds.append(np.tile(rows, len(rows)))
    places = np.concatenate(firsts), np.concatenate(seconds)
    return sp.csr_array((np.concatenate(entries), places), shape=(len(weights), len(weights)))


def _within_strata(weights: Floats, draw: Sampling) -> tuple[Ints, Callable[[Ints], Floats]]:
    """Group the rows of small strata, in which a pair's weight is N(N − 1) / n(n − 1). Others are groups of one."""
    groups, share = np.arange(len(weights)), np.zeros(len(weights))
    if draw.strata is not None and draw.stratum_labels is not None:
        labels = draw.stratum_labels[draw.strata]
        groups = np.where(labels <= LARGEST_SMALL_STRATUM, len(weights) + draw.strata, groups)
        share = (1 - draw.probability) / np.maximum(labels - 1, 1)
    return groups, lambda rows: np.outer(share[rows] * weights[rows], weights[rows])


def _within_clusters(weights: Floats, groups: Ints, sizes: Floats) -> Callable[[Ints], Floats]:
    """Fit the chance of review given that a fellow member has one, from 1/w for single rows to 1 for whole clusters.

    It is the one at which the labeled fellow members stand for as many as there are.
    """
    labeled_fellows = np.bincount(groups)[groups] - 1

    def weights_given_a_fellow(together: float) -> Floats:
        return 1 / (together + (1 - together) / weights)

    def surplus(together: float) -> float:
        return float(labeled_fellows @ weights_given_a_fellow(together) - (sizes[groups] - 1).sum())

    together = 0.0
    if surplus(1.0) >= 0:
        together = 1.0
    elif surplus(0.0) > 0:
        together = brentq(surplus, 0.0, 1.0)
    roots = np.sqrt(weights * weights_given_a_fellow(together))
    return lambda rows: np.outer(roots[rows], roots[rows]) - np.outer(weights[rows], weights[rows])


@shared
def _cluster_sizes(covariates: Covariates) -> Floats:
    """Count all rows of each cluster that has a label, in the order of the clusters' keys."""
    assert covariates.clusters is not None
    clusters, sizes = np.unique(covariates.clusters, return_counts=True)
    for rows in covariates.unlabeled_rows():
        members = rows.split_keys[np.isin(rows.split_keys, clusters)]
        sizes += np.bincount(np.searchsorted(clusters, members), minlength=len(clusters))
    return sizes.astype(float)
