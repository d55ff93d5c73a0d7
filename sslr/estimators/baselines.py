"""`lasso` and `plug-in`: point estimates that show the bias which the other estimators remove."""

from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso, outcome_lasso, residual_weights
from sslr.inference.result import Estimate


def lasso(sample: Sample, split: int) -> Estimate:
    """Estimate θ as Z's coefficient in the cross-validated Lasso of Y on X."""
    outcome = outcome_lasso(sample, split)
    return Estimate(float(outcome.coef[0]), tuning={"lambda_outcome": outcome.penalty}, converged=outcome.converged)


def plug_in(sample: Sample, split: int) -> Estimate:
    """Estimate θ as Σ_I v̂Y / Σ_I v̂², with v̂ the residual of the exposure's Lasso."""
    exposure = exposure_lasso(sample.covariates)
    exposure_residual = sample.covariates.x @ residual_weights(exposure.coef)
    value = exposure_residual @ sample.y / (exposure_residual @ exposure_residual)
    return Estimate(float(value), tuning={"lambda_exposure": exposure.penalty}, converged=exposure.converged)
