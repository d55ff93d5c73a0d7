"""Tests that the labeled rows, weighted by 1/π, resemble all rows in what `ss-assisted` relies on.

The totals of ṽ times each control and each surrogate are known from the moments. If the charts were drawn as
stated, the labeled rows' weighted sums estimate them.
"""

import numpy as np
from scipy.special import stdtr

from sslr.arrays import Floats
from sslr.data.covariates import Covariates, with_one_intercept
from sslr.data.sample import Sample
from sslr.diagnostics.check import Check
from sslr.diagnostics.exposure_shift import LEVEL
from sslr.estimators.projection.instrument import automatic_projection
from sslr.estimators.projection.surrogates import surrogate_fits
from sslr.estimators.reviewed.solution import Solution, solution_if_any
from sslr.inference.clusters import shares_by_unit, sum_by_cluster

# Contrasts in the labeled rows, then over all rows their mean product with ṽ, and their variance.
_Family = tuple[Floats, Floats | float, Floats | float]


def check_weighted_shift(sample: Sample) -> Check:
    """Check that the charts were drawn as stated. For `ss-assisted`, this is the `exposure_shift` diagnostic."""
    p_value = _p_value(sample)
    if p_value is None:
        return Check("exposure_shift", None, False, "There are too few unlabeled rows or controls to compare.")
    if p_value >= LEVEL:
        return Check("exposure_shift", p_value, False, "No sign that the charts were drawn otherwise than stated.")
    message = (
        "Allowing for how the charts are said to be drawn, the exposure still relates to the controls or surrogates "
        "differently for labeled patients than for all. Check that `sampling` names all that decided who was reviewed."
    )
    return Check("exposure_shift", p_value, True, message)


def _towards_exposure(covariates: Covariates) -> Floats:
    """Weight each control by its correlation with the exposure, less its standard error.

    The exposure's Lasso would not do: it centres each cohort, so it follows the very draw that is under test.
    """
    spread = np.sqrt(np.diag(covariates.pooled_scatter) / covariates.total)
    correlations = covariates.pooled_scatter[0] / covariates.total / spread / spread[0]
    correlations[0] = 0.0
    return np.sign(correlations) * np.maximum(np.abs(correlations) - covariates.total**-0.5, 0) / spread


def _against_the_exposure(covariates: Covariates) -> tuple[Floats, list[_Family]]:
    """Return ṽ and three tests: the controls that go with the exposure, the worst surrogate, the worst control."""
    projection, fits = automatic_projection(covariates), surrogate_fits(covariates)
    coef = _towards_exposure(covariates)
    means = covariates.pooled_scatter @ projection.weights / covariates.total
    return projection.exposure_residual, [
        ((covariates.x @ coef)[:, None], means @ coef, coef @ covariates.pooled_scatter @ coef / covariates.total),
        (fits.residuals, 0.0, np.maximum(fits.left - fits.slopes**2 * projection.residual_sum / covariates.total, 0)),
        (covariates.x[:, 1:], means[1:], 1.0),
    ]


def _against_its_prediction(covariates: Covariates, solution: Solution) -> tuple[Floats, list[_Family]]:
    """Return what everyone has of a reviewed exposure's ṽ, and two tests: the worst surrogate, the worst control."""
    known, coef = solution.known, solution.products.coef @ solution.to_instrument
    products = known.products / covariates.total
    slopes = products @ coef / max(float(coef @ products @ coef), 1e-300)
    told = known.residuals @ coef
    left = np.maximum(np.diag(products) - slopes * (products @ coef), 0)
    varying = left > 1e-9
    return told, [
        ((known.residuals - np.outer(told, slopes))[:, varying], 0.0, left[varying]),
        (covariates.x[:, 1:], 0.0, 1.0),
    ]


def _p_value(sample: Sample) -> float | None:
    """Test each family of contrasts, and combine the families by Bonferroni."""
    covariates, draw = with_one_intercept(sample.covariates), sample.draw
    if not covariates.unlabeled:
        return None
    if sample.reviewed is None or sample.reviewed.exposure is None:
        residual, families = _against_the_exposure(covariates)
    elif (solution := solution_if_any(sample)) and solution.products.coef[:, 1].any():
        residual, families = _against_its_prediction(covariates, solution)
    else:
        return None
    weights = 1 / draw.probability
    effective = 1 / np.square(shares_by_unit(covariates.clusters, residual * weights)).sum()
    tails = []
    for contrasts, mean, spread in families:
        values = residual[:, None] * contrasts - mean
        # Never below its value for a contrast unrelated to ṽ, which a rare code would undershoot.
        floor = spread * ((weights**2 - weights) @ residual**2)
        variance = np.maximum(draw.variance_terms(values).sum(axis=0), floor)
        if covariates.clusters is not None:
            sums = sum_by_cluster(covariates.clusters, values * np.sqrt(weights**2 - weights)[:, None])[1]
            variance = np.maximum(variance, np.square(sums).sum(axis=0))
        gap = weights @ values
        parts = values * weights[:, None]
        # With skewed parts, a draw that missed the few large ones is both off and too calm. Had it held them, as the
        # known total says, its variance would be larger by this much.
        skew = (parts**3).sum(axis=0) / np.maximum((parts**2).sum(axis=0), 1e-300)
        variance = variance + np.maximum(-gap * skew, 0) * (variance > 0)
        testable = variance > 1e-9 * covariates.total
        if testable.any():
            worst = (np.abs(gap)[testable] / np.sqrt(variance[testable])).max()
            tails.append(2 * stdtr(max(effective, 2.0), -worst) * testable.sum())
    return float(min(len(families) * min(tails), 1.0)) if tails else None
