"""`ss-proj`, `ss-proj-sparse` and `auto`: the exposure's least-squares residual as an instrument."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Keys
from sslr.data.covariates import Covariates
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection.adjustment import Adjusted, adjust
from sslr.estimators.projection.exposure import (
    SPARE_ROWS,
    Projection,
    full_projection,
    rows_outnumber_controls,
    sparse_projection,
)
from sslr.inference.clusters import shares_by_unit, sum_blocks_by_cluster, sum_by_cluster
from sslr.inference.result import Estimate

SPARSE_NOTE = (
    "There are too few rows to adjust for every control, so this result assumes that few controls predict "
    "the exposure. More unlabeled rows would remove that assumption."
)
# With this many clusters per control, their leverage is too small to be worth a pass over the rows.
CLUSTERS_PER_CONTROL = 20


def automatic(sample: Sample, split: int) -> Estimate:
    if rows_outnumber_controls(sample.covariates):
        return replace(on_all_controls(sample, split), method="ss-proj")
    return replace(on_selected_controls(sample, split), method="ss-proj-sparse", warnings=(SPARSE_NOTE,))


def on_all_controls(sample: Sample, split: int) -> Estimate:
    covariates = sample.covariates
    projection = full_projection(covariates)
    if not covariates.unlabeled or not covariates.controls:
        # ṽ is orthogonal to anything that S could remove: this is least squares.
        return _estimate(sample, projection, Adjusted(np.column_stack([sample.y, covariates.z]), {}, True))
    return _estimate_adjusted(sample, projection, split)


def on_selected_controls(sample: Sample, split: int) -> Estimate:
    return _estimate_adjusted(sample, sparse_projection(sample.covariates), split)


def _estimate_adjusted(sample: Sample, projection: Projection, split: int) -> Estimate:
    lasso = exposure_lasso(sample.covariates)
    estimate = _estimate(sample, projection, adjust(sample, split))
    tuning = {"lambda_exposure": lasso.penalty, **estimate.tuning}
    return replace(estimate, tuning=tuning, converged=estimate.converged and lasso.converged)


def _estimate(sample: Sample, projection: Projection, adjusted: Adjusted) -> Estimate:
    """θ̂ = Σ_I ṽ(Y − SY) / Σ_I ṽ(Z − SZ)."""
    if projection.spare_rows < SPARE_ROWS:
        raise InputError(
            "There are about as many controls as rows, or more, so the exposure cannot be projected on them. "
            "Use auto, or add unlabeled rows."
        )
    covariates, exposure_residual = sample.covariates, projection.exposure_residual
    outcome, exposure = (adjusted.residuals - adjusted.residuals.mean(axis=0)).T
    information = exposure_residual @ exposure
    if information <= 1e-8 * covariates.labeled * projection.residual_sum / covariates.total:
        raise InputError(
            "Among the labeled rows the controls leave nothing of the exposure to learn from. "
            "Label more rows, or exclude the controls that nearly determine it."
        )
    value = exposure_residual @ outcome / information
    shares = shares_by_unit(covariates.clusters, exposure_residual)
    terms = _row_terms if covariates.clusters is None else _cluster_terms
    squares, unlabeled_part = terms(covariates, projection, outcome - value * exposure)
    squares = squares / np.maximum(1 - shares, 1e-3) ** 2
    variance = squares.sum() + unlabeled_part
    dominance = float(np.sort(squares)[-3:].sum() / variance) if variance > 0 else 0.0
    # S's tuning values were fitted on these rows or clusters, which costs them a degree of freedom each.
    variance *= (len(shares) / (len(shares) - len(adjusted.tuning))) ** 2
    degrees_of_freedom = 1 / (shares @ shares) - (covariates.clusters is not None)
    return Estimate(
        float(value),
        float(np.sqrt(variance) / information),
        degrees_of_freedom=max(float(degrees_of_freedom), 1.0),
        tuning={**adjusted.tuning, "projected_controls": projection.rank},
        converged=adjusted.converged,
        dominance=dominance,
    )


def _row_terms(covariates: Covariates, projection: Projection, residual: Floats) -> tuple[Floats, float]:
    """Each labeled row's c²ṽ² / (1 − h), and σ_J² · Σ_J (W'a)²."""
    contrast, loadings, fitted = projection.split_contrast(residual)
    unlabeled_sum = max(float(loadings @ loadings - fitted @ fitted), 0.0) if covariates.unlabeled else 0.0
    return (contrast * projection.residual_noise) ** 2, projection.unlabeled_variance * unlabeled_sum


def _cluster_terms(covariates: Covariates, projection: Projection, residual: Floats) -> tuple[Floats, float]:
    """Squared sums of cṽ for each cluster with a label, and their total over the other clusters."""
    assert covariates.clusters is not None
    contrast, loadings, _ = projection.split_contrast(residual)
    direction = np.zeros(covariates.controls + 1)
    direction[projection.columns] = -solve_triangular(projection.factor, loadings, lower=True, trans="T")
    blocks = [(covariates.clusters, np.column_stack([contrast * projection.exposure_residual, contrast**2]))]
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
    """c'Hc within each cluster: how much of its score's variance the projection has absorbed."""
    assert covariates.clusters is not None
    sums = np.zeros((len(clusters), projection.rank))

    def add(keys: Keys, x: Floats, weights: Floats) -> None:
        present, part = sum_by_cluster(keys, x[:, projection.columns] * weights[:, None])
        sums[np.searchsorted(clusters, present)] += part

    add(covariates.clusters, covariates.x, contrast)
    for rows, x in covariates.unlabeled_chunks():
        add(rows.split_keys, x, x @ direction)
    return np.square(solve_triangular(projection.factor, sums.T, lower=True)).sum(axis=0)
