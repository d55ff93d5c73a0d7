"""Checks that the estimate does not hang on little information, a few patients, the method or the seed."""

from collections.abc import Sequence

import numpy as np

from sslr.data.sample import Sample
from sslr.diagnostics.check import Check
from sslr.estimators.projection.exposure import full_projection
from sslr.estimators.projection.instrument import as_projected, automatic_projection
from sslr.estimators.reviewed.solution import solution_if_any
from sslr.inference.result import Result
from sslr.inference.steadiness import FEWEST_SPLITS, median_noise

MIN_RESIDUAL_SHARE = 0.05
MAX_DOMINANCE = 0.6
MIN_EFFECTIVE_ROWS = 8
MAX_DISAGREEMENT = 2.0
MAX_SPLIT_NOISE = 0.25


def check_residual_variance(sample: Sample) -> Check:
    """Check the share of the exposure's variance that the controls leave, corrected for their number."""
    covariates = as_projected(sample)
    if sample.reviewed is None:
        projection = automatic_projection(covariates)
        left, variance = projection.residual_sum, float(covariates.pooled_scatter[0, 0]) / covariates.total
    elif solution := solution_if_any(sample):
        projection = full_projection(covariates)
        left, variance = solution.information, float(np.cov(sample.z, aweights=solution.weights, ddof=0))
    else:
        return Check("residual_variance", None, False, "What the controls leave of the exposure could not be measured.")
    share = min(left / max(projection.spare_rows, 1) / variance, 1.0)
    message = f"The controls leave {share:.1%} of the exposure's variance."
    fired = share < MIN_RESIDUAL_SHARE
    if fired:
        message += " The estimate rests on that remainder. Check for controls that measure the exposure itself."
    return Check("residual_variance", share, fired, message)


def check_influence(projected: Result | None) -> Check:
    """Check that no few patients or clusters dominate `projected`, a result of `auto` or `ss-proj`."""
    if projected is None or projected.dominance is None:
        return Check("influence", None, False, "The influence of single patients could not be measured.")
    if projected.dominance <= MAX_DOMINANCE and projected.degrees_of_freedom >= MIN_EFFECTIVE_ROWS:
        return Check("influence", projected.dominance, False, "No few patients dominate the estimate.")
    message = (
        "A few patients or clusters dominate the estimate, so the interval may be unreliable. "
        "Check for outliers and entry errors in the outcome and the exposure, or label more of the rarely exposed."
    )
    return Check("influence", projected.dominance, True, message)


def check_disagreement(first: Result, others: Sequence[Result]) -> Check:
    """Check the largest gap to `first`, in standard errors of a difference of independent estimates.

    Estimates from the same rows are positively correlated, so a gap this large is beyond their noise.
    """
    gaps = {}
    if first.estimate is not None and first.std_error is not None:
        gaps = {
            other.method: abs(other.estimate - first.estimate) / float(np.hypot(other.std_error, first.std_error))
            for other in others
            if other.estimate is not None and other.std_error is not None
        }
    if not gaps:
        return Check("disagreement", None, False, "There is no second estimator of the same kind to compare with.")
    apart = [method for method, gap in gaps.items() if gap > MAX_DISAGREEMENT]
    message = "The estimators agree within their noise."
    if apart:
        message = (
            f"{first.method} disagrees with {', '.join(apart)} by more than their noise, so the assumptions of at "
            "least one fail here. `sslr simulate` on this study shows which estimators hold on these records."
        )
    return Check("disagreement", max(gaps.values()), bool(apart), message)


def check_split_noise(result: Result) -> Check:
    """Check what another seed would change: the standard deviation of the median over splits, in standard errors."""
    splits = result.split_estimates
    if len(splits) < FEWEST_SPLITS or result.std_error is None:
        return Check("split_noise", None, False, "Measuring the effect of the seed takes 3 or more repeats.")
    noise = median_noise(splits) / result.std_error
    fired = noise > MAX_SPLIT_NOISE
    message = f"Another seed would move the estimate by about {noise:.2f} standard errors."
    if fired:
        message += " Raise `repeats` to steady it."
    return Check("split_noise", noise, fired, message)
