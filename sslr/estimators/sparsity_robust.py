"""`ss-sr` and `sr`: Chen and Zhang's sparsity-robust estimator (§2, §S2)."""

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import exposure_lasso_without, residual_weights
from sslr.inference.clusters import few_clusters_correction, score_variance
from sslr.inference.result import Estimate
from sslr.solvers.gram import Gram, times_sparse
from sslr.solvers.lasso import debiasing_direction

ESTIMATION_SHARE = 0.7
PENALTY_FACTOR = 0.5
RAISED = "The debiasing program was infeasible or nearly so, and its penalty was raised. Some bias may remain."
SPLIT_PURPOSE = 1


def centred_part(sample: Sample, rows: Ints) -> tuple[Floats, Floats]:
    """Centre X and Y of some labeled rows on their own means, so that the parts of a split are independent."""
    x, y = sample.covariates.x[rows], sample.y[rows]
    x -= x.mean(axis=0)
    return x, y - y.mean()


def bias_loadings(sample: Sample, rows: Ints, gram: Gram) -> Floats:
    """Compute ξ = mean WY. A control that varies only in these rows cannot bias the others, and is left out."""
    x, y = centred_part(sample, rows)
    return np.where(gram.diagonal() > 1e-9 * np.diag(gram.total), x.T @ y / len(rows), 0.0)


def mean_square(exposure_residual: Floats) -> float:
    """Compute s₁, the mean of v̂². Refuse a part of a split in which it vanishes."""
    spread = float(np.mean(exposure_residual**2))
    if spread <= 1e-14:
        raise InputError("The exposure is constant in one part of a split. Use auto, or label more rows.")
    return spread


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ from one part of the labeled rows, and remove the Lasso's bias with the other.

    θ̂ = (mean_I₁ v̂Y − mean_J̄ (û'W)v̂) / mean_I₁ v̂², with J̄ = I₁ ∪ J and ξ from I₂.
    """
    covariates = sample.covariates
    ranks = covariates.ranks(split, SPLIT_PURPOSE)
    in_first = ranks < round(ESTIMATION_SHARE * (ranks.max() + 1))
    first, second = np.flatnonzero(in_first), np.flatnonzero(~in_first)
    pooled_count = covariates.total - len(second)

    lasso, gram = exposure_lasso_without(covariates, second)
    penalty = PENALTY_FACTOR * covariates.noise_level(len(second))
    direction = debiasing_direction(gram, bias_loadings(sample, second, gram), pooled_count, penalty, first=1)

    weights = residual_weights(lasso.coef)
    whole = (sample.y, times_sparse(covariates.x, weights), times_sparse(covariates.x, direction.coef))
    y, exposure_residual, correction = (values[first] - values[first].mean() for values in whole)
    spread = mean_square(exposure_residual)
    bias = (correction @ exposure_residual + covariates.unlabeled_product(direction.coef, weights)) / pooled_count
    value = (exposure_residual @ y / len(first) - bias) / spread

    terms = (y - value * exposure_residual) / len(first) - correction / pooled_count
    if covariates.clusters is None:
        shifted = sample.variance == "shift" and covariates.unlabeled > 1
        unlabeled_spread = covariates.unlabeled_product(weights, weights) / covariates.unlabeled if shifted else spread
        unlabeled_sum = covariates.unlabeled_product(direction.coef, direction.coef) / pooled_count**2
        variance = spread * float(terms @ terms) + max(unlabeled_spread * unlabeled_sum, 0.0)
        factor, degrees_of_freedom = 1.0, np.inf
    else:
        scores = np.zeros(covariates.labeled)
        scores[first] = terms * exposure_residual
        variance = score_variance(covariates, scores, weights, -direction.coef / pooled_count)
        factor, degrees_of_freedom = few_clusters_correction(covariates.clusters[first], exposure_residual)
    return Estimate(
        float(value),
        float(np.sqrt(factor * variance) / spread),
        degrees_of_freedom,
        tuning={"lambda_exposure": lasso.penalty, "lambda_direction": direction.penalty},
        converged=lasso.converged and direction.converged,
        warnings=(RAISED,) if direction.penalty > penalty else (),
    )
