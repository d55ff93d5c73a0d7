"""`ss-dfa` and `dfa`: the degrees-of-freedom adjusted estimator (Chen and Zhang, §3; Bellec and Zhang)."""

from dataclasses import replace

import numpy as np

from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import exposure_lasso, outcome_lasso, residual_weights
from sslr.inference.result import Estimate
from sslr.solvers.dantzig_stacked import StackedProgram
from sslr.solvers.lasso import Solution

CROWDED_SHARE = 0.5
MAX_SHARE = 0.9
CROWDED = (
    "The outcome Lasso uses more than half as many controls as there are labels, so the outcome model is not "
    "sparse and this estimator is unstable."
)
RAISED = "The Dantzig program had no solution at the cross-validated penalty, so the penalty was raised."


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-dfa`, which takes β̂ from the Dantzig selector over both cohorts."""
    exposure, wanted_penalty = _exposure_dantzig(sample.covariates)
    result = _adjusted_estimate(sample, split, exposure)
    return replace(result, warnings=(*result.warnings, RAISED)) if exposure.penalty > wanted_penalty else result


def supervised(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `dfa`, which takes β̂ from the Lasso."""
    return _adjusted_estimate(sample, split, exposure_lasso(sample.covariates))


def dantzig_program(covariates: Covariates) -> StackedProgram:
    """Build the program that bounds mean W(Z − W'β) by λ over all rows, and by √(N/n)·λ over the labeled ones."""
    scatters = [covariates.pooled_scatter]
    divisors: list[float] = [covariates.total]
    if covariates.unlabeled:
        scatters.append(covariates.labeled_scatter)
        divisors.append(np.sqrt(covariates.total * covariates.labeled))
    return StackedProgram(scatters, divisors, exposure_lasso(covariates).penalty)


@shared
def _exposure_dantzig(covariates: Covariates) -> tuple[Solution, float]:
    program = dantzig_program(covariates)
    return program.solve(exposure_lasso(covariates).coef), program.penalty


def _adjusted_estimate(sample: Sample, split: int, exposure: Solution) -> Estimate:
    """Compute θ̂ = γ̂_Z + Σ v̂e / ((1 − q̂/n) · Σ v̂Z), with v̂ the residual of `exposure`."""
    covariates = sample.covariates
    outcome = outcome_lasso(sample, split)
    exposure_residual = covariates.x @ residual_weights(exposure.coef)
    residual = sample.y - covariates.x @ outcome.coef
    support = int(np.count_nonzero(outcome.coef))
    share = support / covariates.labeled
    adjustment = 1 - min(share, MAX_SHARE)
    information = exposure_residual @ covariates.z
    if information <= 1e-12 * covariates.labeled:
        raise InputError("Among the labeled rows the controls leave nothing of the exposure. Use auto.")
    variance = residual @ residual / (exposure_residual @ exposure_residual) / covariates.labeled
    return Estimate(
        float(outcome.coef[0] + exposure_residual @ residual / (adjustment * information)),
        float(np.sqrt(variance) / adjustment),
        tuning={
            "lambda_exposure": exposure.penalty,
            "lambda_outcome": outcome.penalty,
            "outcome_support": support,
        },
        converged=exposure.converged and outcome.converged,
        warnings=(CROWDED,) if share > CROWDED_SHARE else (),
    )
