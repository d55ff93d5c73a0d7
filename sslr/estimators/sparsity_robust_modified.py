"""`ss-sr-modified`: the sparsity-robust estimator for sub-Gaussian designs (Chen and Zhang, §S3)."""

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso_without, exposure_path, residual_weights
from sslr.estimators.sparsity_robust import (
    PENALTY_FACTOR,
    RAISED,
    SPLIT_PURPOSE,
    bias_loadings,
    centred_part,
    mean_square,
)
from sslr.inference.clusters import few_clusters_correction, score_variance
from sslr.inference.result import Estimate
from sslr.solvers.bounded_direction import bounded_direction
from sslr.solvers.gram import Gram
from sslr.solvers.lasso import Solution, debiasing_direction

BOUND_EXPONENT = 0.25
ROWS_PER_ROUND = 100
MAX_ROUNDS = 20


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ as `ss-sr` does, but from three parts of the labeled rows, and with |W'u| bounded in J₂.

    θ̃ = (mean_I₁ ṽY − mean_J₂ (ũ'W)ṽ) / mean_I₁ ṽ², with β̃ from I₁ ∪ J, J₂ = I₂ ∪ J and ξ from I₃.
    """
    covariates = sample.covariates
    first, second, third = covariates.folds(split, 3, SPLIT_PURPOSE)
    pooled_count = len(second) + covariates.unlabeled
    lasso, _ = exposure_lasso_without(covariates, np.concatenate([second, third]))
    weights = residual_weights(lasso.coef)

    gram = exposure_path(covariates, np.concatenate([first, third])).gram
    outcome_spread = float(sample.y[third].std()) or 1.0
    penalty = PENALTY_FACTOR * outcome_spread * covariates.noise_level(len(third))
    second_x, _ = centred_part(sample, second)
    bound = outcome_spread * pooled_count**BOUND_EXPONENT
    direction, bounded_rows = _direction(
        covariates, gram, target=bias_loadings(sample, third, gram), penalty=penalty, labeled=second_x, bound=bound
    )

    x, y = centred_part(sample, first)
    exposure_residual = x @ weights
    spread = mean_square(exposure_residual)
    scores = np.zeros(covariates.labeled)
    scores[second] = -(second_x @ direction.coef) * (second_x @ weights) / pooled_count
    correction = scores.sum() - covariates.unlabeled_product(direction.coef, weights) / pooled_count
    value = (exposure_residual @ y / len(first) + correction) / spread

    scores[first] = (y - value * exposure_residual) * exposure_residual / len(first)
    variance = score_variance(covariates, scores, weights, -direction.coef / pooled_count)
    clusters = None if covariates.clusters is None else covariates.clusters[first]
    factor, degrees_of_freedom = few_clusters_correction(clusters, exposure_residual)
    return Estimate(
        float(value),
        float(np.sqrt(factor * variance) / spread),
        degrees_of_freedom,
        tuning={
            "lambda_exposure": lasso.penalty,
            "lambda_direction": direction.penalty,
            "bounded_rows": bounded_rows,
        },
        converged=lasso.converged and direction.converged,
        warnings=(RAISED,) if direction.penalty > penalty else (),
    )


def _direction(
    covariates: Covariates, gram: Gram, target: Floats, penalty: float, labeled: Floats, bound: float
) -> tuple[Solution, int]:
    """Solve without the bound on |W'u|, then add only the rows that break it. Return ũ and their number."""
    count = len(labeled) + covariates.unlabeled
    solution = debiasing_direction(gram, target, count, penalty, first=1)
    bounded = np.empty((0, covariates.controls))
    for _ in range(MAX_ROUNDS):
        broken = _rows_beyond(covariates, labeled, solution.coef, bound * (1 + 1e-6))
        if not len(broken):
            return solution, len(bounded)
        bounded = np.vstack([bounded, broken[:, 1:]])
        inner = bounded_direction(gram.formed()[1:, 1:] / count, target[1:], solution.penalty, bounded, bound)
        solution = Solution(np.concatenate([[0.0], inner.coef]), inner.penalty, inner.converged)
    return Solution(solution.coef, solution.penalty, converged=False), len(bounded)


def _rows_beyond(covariates: Covariates, labeled: Floats, direction: Floats, bound: float) -> Floats:
    def worst(values: Floats) -> np.ndarray:
        beyond = np.flatnonzero(np.abs(values) > bound)
        return beyond[np.argsort(-np.abs(values[beyond]))[:ROWS_PER_ROUND]]

    found = labeled[worst(labeled @ direction)]
    for rows, values in covariates.unlabeled_projections(direction):
        found = np.vstack([found, covariates.standardise_unlabeled(rows.take(worst(values[:, 0])))])
        found = found[worst(found @ direction)]
    return found
