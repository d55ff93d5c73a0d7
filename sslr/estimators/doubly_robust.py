"""`ss-dr` and `dr`: the cross-fitted doubly robust estimator (Chen and Zhang, §S4)."""

import numpy as np

from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import (
    exposure_lasso,
    exposure_path,
    held_out,
    outcome_lasso,
    paired_folds,
    residual_weights,
)
from sslr.inference.clusters import few_clusters_correction, sum_by_cluster
from sslr.inference.result import Estimate

# A fold with less than this share of the average fold's Σ v̂Z would make its own ratio explode.
THIN_FOLD = 0.2
POOLED = "A fold held almost none of the exposure's variation, so the folds were pooled instead of averaged."


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ as the mean over folds of γ̂_Z + Σ v̂e / Σ v̂Z, with both Lassos fitted out of fold."""
    covariates = sample.covariates
    exposure, outcome = exposure_lasso(covariates), outcome_lasso(sample, split)
    converged = exposure.converged and outcome.converged
    exposure_residual, residual = np.empty((2, covariates.labeled))
    numerators, denominators = [], []
    for (rows, unlabeled), outcome_coef in zip(paired_folds(covariates, split), outcome.fold_coefs, strict=True):
        fit = exposure_path(covariates, rows, unlabeled).start_from(exposure.coef).solve(exposure.penalty)
        converged &= fit.converged
        weights = residual_weights(fit.coef)
        used = np.flatnonzero((weights != 0) | (outcome_coef != 0))
        x = held_out(covariates.x.take(used, axis=1), rows)
        exposure_residual[rows] = x @ weights[used]
        residual[rows] = held_out(sample.y, rows) - x @ outcome_coef[used]
        denominators.append(exposure_residual[rows] @ x[:, 0])
        numerators.append(outcome_coef[0] * denominators[-1] + exposure_residual[rows] @ residual[rows])

    if np.sum(denominators) <= 1e-12 * covariates.labeled:
        raise InputError("Among the labeled rows the controls leave nothing of the exposure. Use auto.")
    pooled = min(denominators) < THIN_FOLD * np.mean(denominators)
    value = np.sum(numerators) / np.sum(denominators) if pooled else np.mean(np.divide(numerators, denominators))
    scores = exposure_residual * residual
    if covariates.clusters is not None:
        # A cluster's sum would otherwise keep the Lasso's shrinkage of θ, once for each of its rows.
        scores = scores - exposure_residual**2 * scores.sum() / (exposure_residual @ exposure_residual)
        scores = sum_by_cluster(covariates.clusters, scores)[1]
    factor, degrees_of_freedom = few_clusters_correction(covariates.clusters, exposure_residual)
    return Estimate(
        float(value),
        float(np.sqrt(factor * (scores @ scores)) / (exposure_residual @ exposure_residual)),
        degrees_of_freedom,
        tuning={"lambda_exposure": exposure.penalty, "lambda_outcome": outcome.penalty},
        converged=converged,
        warnings=(POOLED,) if pooled else (),
    )
