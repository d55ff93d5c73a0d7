"""`auto`: the estimator that suits the data."""

from dataclasses import replace

from sslr.data.sample import Sample
from sslr.estimators.projection import assisted, plain
from sslr.estimators.projection.instrument import rows_outnumber_controls
from sslr.estimators.reviewed import estimator as reviewed
from sslr.inference.result import Estimate


def estimate(sample: Sample, split: int) -> Estimate:
    """Hand over to `ss-reviewed`, `ss-assisted`, `ss-proj` or `ss-proj-ridge`, and name the choice."""
    if sample.reviewed is not None:
        return replace(reviewed.estimate(sample, split), method="ss-reviewed")
    if sample.is_assisted:
        return replace(assisted.estimate(sample, split), method="ss-assisted")
    if rows_outnumber_controls(sample.covariates):
        return replace(plain.on_all_controls(sample, split), method="ss-proj")
    return replace(plain.on_ridge_residual(sample, split), method="ss-proj-ridge")
