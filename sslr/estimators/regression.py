"""One exposure's data, from which any of the estimators can be run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module

import numpy as np

from sslr.arrays import Floats
from sslr.data.inputs import Inputs
from sslr.data.memo import Memo, shared
from sslr.data.moments import fold_moments
from sslr.data.rows import Rows
from sslr.data.sample import Sample, Variance, require_enough_labels
from sslr.data.sampling import Sampling
from sslr.data.standardising import Unlabeled, standardise
from sslr.errors import InputError
from sslr.estimators.projection.instrument import as_projected, require_free_exposure
from sslr.estimators.registry import method_named
from sslr.inference.few_events import few_events_note
from sslr.inference.interval import SYMMETRIC, two_sided_p
from sslr.inference.result import Estimate, Result, median_of_splits
from sslr.solvers.threads import blas_threads_for

FEW_LABELS = 50
FEW_LABELS_WARNING = f"With fewer than {FEW_LABELS} labeled rows, the interval may cover less often than it says."
NOT_CONVERGED = "A solver did not converge, so this result may be inaccurate."


@dataclass(frozen=True)
class Regression:
    """`columns` are the exposure's position in the rows, then its controls'."""

    labeled: Rows
    outcome: Floats
    unlabeled: Unlabeled | None
    columns: Sequence[int]
    seed: int = 0
    repeats: int = 1
    variance: Variance = "shift"
    surrogates: Sequence[int] = ()
    """Their positions in the rows."""
    sampling: Sampling | None = None
    """Of the labeled rows; None if they were drawn at random."""
    memo: Memo = field(default_factory=Memo, repr=False)

    @staticmethod
    def in_memory(inputs: Inputs, seed: int = 0, repeats: int = 1, variance: Variance = "shift") -> "Regression":
        known, rows = ~np.isnan(inputs.y), inputs.rows
        others = rows.take(~known)
        unlabeled = Unlabeled(partial(fold_moments, others, seed), [others].copy) if len(others) else None
        surrogates = range(1, 1 + inputs.surrogates)
        columns = [0, *range(surrogates.stop, rows.width)]
        sampling = inputs.sampling and inputs.sampling.take(known)
        return Regression(
            rows.take(known), inputs.y[known], unlabeled, columns, seed, repeats, variance, surrogates, sampling
        )

    def sample_for(self, method: str) -> Sample:
        return _sample(self, method_named(method).uses_unlabeled and self.unlabeled is not None)

    def fit(self, method: str) -> Result:
        return fit_sample(self.sample_for(method), method, range(self.repeats))


@shared
def _sample(regression: Regression, with_unlabeled: bool) -> Sample:
    require_enough_labels(len(regression.labeled), regression.labeled.clusters)
    unlabeled = regression.unlabeled if with_unlabeled else None
    surrogates = regression.surrogates if unlabeled else ()
    is_assisted = regression.sampling is not None or bool(
        regression.surrogates and (unlabeled or not regression.unlabeled)
    )
    with blas_threads_for(regression.labeled.width):
        covariates = standardise(
            regression.labeled, unlabeled, regression.columns, regression.seed, regression.repeats, surrogates
        )
        sample = Sample.of(covariates, regression.outcome, regression.variance, regression.sampling, is_assisted)
        require_free_exposure(as_projected(sample))
    return sample


def fit_sample(sample: Sample, method: str, splits: Sequence[int]) -> Result:
    return conclude(sample, method, [estimate_split(sample, method, split) for split in splits])


def estimate_split(sample: Sample, method: str, split: int) -> Estimate:
    entry = method_named(method)
    if sample.covariates.clusters is not None and not entry.handles_clusters:
        raise InputError(
            f"{method} has no cluster-robust form, and ignoring clusters would overstate its precision. "
            "Use auto, ss-sr or ss-dr."
        )
    if sample.sampling is not None and not entry.handles_sampling:
        raise InputError(f"{method} assumes that the labeled rows were drawn at random, and they were not. Use auto.")
    module, function = entry.function.rsplit(".", 1)
    with blas_threads_for(sample.covariates.controls):
        estimate: Estimate = getattr(import_module(f"sslr.estimators.{module}"), function)(sample, split)
    numbers = [number for number in (estimate.value, estimate.std_error, estimate.p_value) if number is not None]
    if not np.isfinite(numbers).all():
        raise InputError(f"{method} has no finite answer on these rows. Try auto, or label more rows.")
    return estimate


def conclude(sample: Sample, method: str, splits: Sequence[Estimate]) -> Result:
    """Combines the splits, and returns to the user's units."""
    combined, covariates = median_of_splits(splits), sample.covariates
    value, std_error, p_value = combined.value, combined.std_error, combined.p_value
    if value is not None and std_error is not None:
        # An outcome with no noise at all still leaves rounding error.
        std_error = max(std_error, 1e-15)
        p_value = two_sided_p(combined.lean.statistic(value, std_error), combined.degrees_of_freedom)
    warnings = list(combined.warnings)
    if not combined.converged:
        warnings.append(NOT_CONVERGED)
    if covariates.labeled < FEW_LABELS and std_error is not None:
        warnings.append(FEW_LABELS_WARNING)
    if std_error is not None and (note := few_events_note(sample.events, covariates.z, combined.lean != SYMMETRIC)):
        warnings.append(note)
    return Result(
        method=combined.method or method,
        estimate=None if value is None else value * sample.unit,
        std_error=None if std_error is None else std_error * sample.unit,
        p_value=p_value,
        degrees_of_freedom=combined.degrees_of_freedom,
        labeled=covariates.labeled,
        unlabeled=covariates.unlabeled,
        controls=covariates.controls,
        standardised_scale=sample.standardised_scale,
        converged=combined.converged,
        tuning=combined.tuning,
        warnings=warnings,
        split_estimates=[one.value * sample.unit for one in splits if one.value is not None],
        dominance=combined.dominance,
        lean=replace(combined.lean, slope=combined.lean.slope * sample.unit),
        splits=len(splits),
    )
