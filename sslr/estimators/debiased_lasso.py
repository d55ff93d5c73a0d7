"""`jm`: the debiased Lasso of Javanmard and Montanari (2014)."""

import numpy as np

from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import outcome_lasso
from sslr.estimators.sparsity_robust import PENALTY_FACTOR, RAISED
from sslr.inference.result import Estimate
from sslr.solvers.gram import Gram
from sslr.solvers.lasso import Solution, debiasing_direction


@shared
def _direction(covariates: Covariates) -> tuple[Solution, float]:
    """Find the m̂ that minimises m'Σm subject to ‖Σm − e₁‖∞ ≤ λ. Return it with the λ that was asked for."""
    unit = np.zeros(covariates.controls + 1)
    unit[0] = 1.0
    penalty = PENALTY_FACTOR * covariates.noise_level(covariates.labeled)
    return debiasing_direction(Gram(covariates.labeled_scatter), unit, covariates.labeled, penalty), penalty


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ by correcting the outcome's Lasso along the direction m̂.

    θ̂ = γ̂_Z + mean (m̂'X)e, and se² = σ̂² · m̂'Σm̂ / n with σ̂² = Σ e² / (n − 1 − q̂).
    """
    covariates = sample.covariates
    outcome = outcome_lasso(sample, split)
    direction, wanted_penalty = _direction(covariates)
    if not direction.coef.any():
        raise InputError("No debiasing direction exists for these labeled rows. Use auto.")
    weights = covariates.x @ direction.coef / covariates.labeled
    residual = sample.y - covariates.x @ outcome.coef
    noise = residual @ residual / max(covariates.labeled - 1 - int(np.count_nonzero(outcome.coef)), 1)
    return Estimate(
        float(outcome.coef[0] + weights @ residual),
        float(np.sqrt(noise * (weights @ weights))),
        tuning={"lambda_outcome": outcome.penalty, "lambda_direction": direction.penalty},
        converged=outcome.converged and direction.converged,
        warnings=(RAISED,) if direction.penalty > wanted_penalty else (),
    )
