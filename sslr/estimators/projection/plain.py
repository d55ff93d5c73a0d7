"""`ss-proj`, `ss-proj-ridge` and `ss-proj-sparse`: for labeled rows drawn at random, with no surrogate."""

from dataclasses import replace

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection.adjustment import Adjusted, adjust
from sslr.estimators.projection.clustered import cluster_terms
from sslr.estimators.projection.exposure import Projection, full_projection, sparse_projection
from sslr.estimators.projection.ratio import Ratio, estimate_of
from sslr.estimators.projection.ridge_residual import RIDGE_NOTE, ridge_projection
from sslr.inference.result import Estimate


def on_all_controls(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-proj`, where ṽ is Z's least-squares residual on all controls."""
    return _estimate(sample, full_projection(sample.covariates), split)


def on_selected_controls(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-proj-sparse`, where ṽ is Z's least-squares residual on the Lasso's support."""
    return _estimate(sample, sparse_projection(sample.covariates), split)


def on_ridge_residual(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-proj-ridge`, and warn of what that assumes. With no controls it is `ss-proj`."""
    if not sample.covariates.controls:
        return on_all_controls(sample, split)
    return replace(_estimate(sample, ridge_projection(sample.covariates), split), warnings=(RIDGE_NOTE,))


def with_exposure_lasso(covariates: Covariates, estimate: Estimate) -> Estimate:
    """Add the λ and the convergence of the exposure's Lasso to an estimate that used it."""
    lasso = exposure_lasso(covariates)
    tuning = {"lambda_exposure": lasso.penalty, **estimate.tuning}
    return replace(estimate, tuning=tuning, converged=estimate.converged and lasso.converged)


def fit_ratio(sample: Sample, projection: Projection, split: int) -> tuple[Ratio, Adjusted]:
    """Smooth Y and Z, and compute θ̂ = Σ_I ṽ(Y − SY) / Σ_I ṽ(Z − SZ)."""
    covariates = sample.covariates
    if not covariates.controls or (not covariates.unlabeled and projection is full_projection(covariates)):
        # ṽ is orthogonal to anything that S could remove: this is least squares.
        adjusted = Adjusted(np.column_stack([sample.y, covariates.z]), tuning={}, converged=True)
    else:
        adjusted = adjust(sample, split, projection.diffuse is not None)
    return Ratio.of(sample, projection, adjusted.residuals, np.ones(covariates.labeled)), adjusted


def _estimate(sample: Sample, projection: Projection, split: int) -> Estimate:
    covariates = sample.covariates
    ratio, adjusted = fit_ratio(sample, projection, split)
    variance_terms = _row_terms if covariates.clusters is None else cluster_terms
    squares, rest = variance_terms(covariates, projection, ratio.residual / ratio.information)
    estimate = estimate_of(sample, ratio, adjusted, squares=squares, rest=rest)
    estimate = replace(estimate, tuning=estimate.tuning | {"projected_controls": projection.rank})
    return with_exposure_lasso(covariates, estimate) if adjusted.tuning else estimate


def _row_terms(covariates: Covariates, projection: Projection, residual: Floats) -> tuple[Floats, float]:
    """Compute each labeled row's c²ṽ² / (1 − h), and σ_J² · Σ_J (W'a)²."""
    contrast, loadings, fitted = projection.split_contrast(residual)
    unlabeled_sum = max(float(loadings @ loadings - fitted @ fitted), 0.0) if covariates.unlabeled else 0.0
    return (contrast * projection.residual_noise) ** 2, projection.unlabeled_variance * unlabeled_sum
