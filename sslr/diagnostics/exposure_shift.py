"""Tests that the cohorts share one exposure model, which is what makes unlabeled rows usable.

If they do, the pooled residual ṽ is uncorrelated with every control among the labeled rows too. The cohorts may
differ in their controls, their intercept and their noise.
"""

import numpy as np
from scipy.special import chdtrc, stdtr

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.diagnostics.check import Check
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection.exposure import Projection
from sslr.estimators.projection.instrument import automatic_projection
from sslr.inference.clusters import shares_by_unit, sum_by_cluster

LEVEL = 0.03
MIN_UNLABELED_DOF = 5


def check_exposure_shift(covariates: Covariates) -> Check:
    p_value = shift_p_value(covariates)
    if p_value is None:
        return Check("exposure_shift", None, False, "There are too few unlabeled rows or controls to compare.")
    if p_value >= LEVEL:
        message = "No sign that the controls predict the exposure differently in the two cohorts."
        return Check("exposure_shift", p_value, False, message)
    message = (
        "The controls predict the exposure differently for labeled and unlabeled patients, so the unlabeled rows "
        "may add bias instead of removing it. Compare with the supervised result, and restrict the unlabeled "
        "cohort to patients who could have been labeled."
    )
    return Check("exposure_shift", p_value, True, message)


def shift_p_value(covariates: Covariates) -> float | None:
    """Bonferroni over three tests: along the fitted Ẑ, the worst single control, and all controls together."""
    projection = automatic_projection(covariates)
    if projection.unlabeled_dof < MIN_UNLABELED_DOF or not projection.rank:
        return None
    predicted = covariates.x @ exposure_lasso(covariates).coef
    contrasts = np.column_stack([predicted, covariates.x[:, np.sort(projection.columns)]])
    covariance = _covariance(covariates, projection, contrasts)
    variances = np.diag(covariance).copy()
    # A contrast that the projection absorbs whole, as when a control varies in one cohort only, tests nothing.
    testable = variances > 1e-8 * np.square(contrasts).sum(axis=0) * projection.residual_sum / covariates.total
    spread = np.sqrt(np.where(testable, variances, np.inf))
    statistics = contrasts.T @ projection.exposure_residual / spread
    count = int(testable[1:].sum())
    if not count:
        return None

    shares = shares_by_unit(covariates.clusters, projection.exposure_residual)
    tails = 2 * stdtr(min(projection.unlabeled_dof, len(shares) - 1), -np.abs(statistics))
    # Satterthwaite's scaled chi-square for a sum of correlated squares.
    covariance /= spread
    covariance /= spread[:, None]
    scale = np.einsum("ij,ij->", covariance[1:, 1:], covariance[1:, 1:]) / count
    together = chdtrc(count / scale, statistics[1:] @ statistics[1:] / scale)
    return float(min(3 * min(tails[0], count * tails[1:].min(), together), 1.0))


def _covariance(covariates: Covariates, projection: Projection, contrasts: Floats) -> Floats:
    """Of contrasts'ṽ. A variance is never below its constant-noise value, which rare codes would undershoot."""
    residual, loadings, fitted = projection.split_contrast(contrasts)
    noise = projection.residual_noise
    scores = residual * noise[:, None]
    floor = np.square(residual).sum(axis=0) * np.mean(noise**2)
    design_effect = np.ones(contrasts.shape[1])
    if covariates.clusters is not None:
        independent = np.square(scores).sum(axis=0)
        scores = sum_by_cluster(covariates.clusters, scores)[1]
        design_effect = np.maximum(np.square(scores).sum(axis=0) / np.maximum(independent, 1e-300), 1.0)
        design_effect = np.maximum(design_effect, np.median(design_effect))
    covariance = loadings.T @ loadings
    covariance -= fitted.T @ fitted
    covariance *= projection.unlabeled_variance * np.sqrt(design_effect)
    covariance *= np.sqrt(design_effect)[:, None]
    covariance += scores.T @ scores
    covariance[np.diag_indices_from(covariance)] += np.maximum(floor - np.square(scores).sum(axis=0), 0)
    return covariance
