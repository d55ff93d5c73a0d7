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
    covariates = sample.covariates
    projection = full_projection(covariates)
    if not covariates.unlabeled or not covariates.controls:
        # ṽ is orthogonal to anything that S could remove: this is least squares.
        return _estimate(sample, projection, Adjusted(np.column_stack([sample.y, covariates.z]), {}, True))
    return with_exposure_lasso(covariates, _estimate(sample, projection, adjust(sample, split)))


def on_selected_controls(sample: Sample, split: int) -> Estimate:
    projection = sparse_projection(sample.covariates)
    return with_exposure_lasso(sample.covariates, _estimate(sample, projection, adjust(sample, split)))


def on_ridge_residual(sample: Sample, split: int) -> Estimate:
    covariates = sample.covariates
    if not covariates.controls:
        return on_all_controls(sample, split)
    estimate = _estimate(sample, ridge_projection(covariates), adjust(sample, split, True))
    return replace(with_exposure_lasso(covariates, estimate), warnings=(RIDGE_NOTE,))


def with_exposure_lasso(covariates: Covariates, estimate: Estimate) -> Estimate:
    lasso = exposure_lasso(covariates)
    tuning = {"lambda_exposure": lasso.penalty, **estimate.tuning}
    return replace(estimate, tuning=tuning, converged=estimate.converged and lasso.converged)


def _estimate(sample: Sample, projection: Projection, adjusted: Adjusted) -> Estimate:
    """θ̂ = Σ_I ṽ(Y − SY) / Σ_I ṽ(Z − SZ)."""
    covariates = sample.covariates
    ratio = Ratio.of(sample, projection, adjusted.residuals, np.ones(covariates.labeled))
    terms = _row_terms if covariates.clusters is None else cluster_terms
    estimate = estimate_of(sample, ratio, adjusted, *terms(covariates, projection, ratio.residual / ratio.information))
    return replace(estimate, tuning=estimate.tuning | {"projected_controls": projection.rank})


def _row_terms(covariates: Covariates, projection: Projection, residual: Floats) -> tuple[Floats, float]:
    """Each labeled row's c²ṽ² / (1 − h), and σ_J² · Σ_J (W'a)²."""
    contrast, loadings, fitted = projection.split_contrast(residual)
    unlabeled_sum = max(float(loadings @ loadings - fitted @ fitted), 0.0) if covariates.unlabeled else 0.0
    return (contrast * projection.residual_noise) ** 2, projection.unlabeled_variance * unlabeled_sum
