"""One exposure's data, from which any of the estimators can be run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.data.columns import Columns
from sslr.data.inputs import Inputs
from sslr.data.memo import Memo, shared
from sslr.data.moments import fold_moments
from sslr.data.reviewed import Reviewed
from sslr.data.rows import Rows
from sslr.data.sample import Sample, Variance, require_enough_labels
from sslr.data.sampling import Sampling
from sslr.data.standardising import Unlabeled, standardise, with_other_surrogates
from sslr.errors import InputError
from sslr.estimators.projection.instrument import as_projected, require_free_exposure
from sslr.estimators.registry import is_assisted, method_named
from sslr.inference.few_events import few_events_note
from sslr.inference.interval import SYMMETRIC, two_sided_p
from sslr.inference.result import Estimate, Result, median_of_splits
from sslr.solvers.threads import blas_threads_for

FEW_LABELS = 50
FEW_LABELS_WARNING = f"With fewer than {FEW_LABELS} labeled rows, the interval may cover less often than it says."
NOT_CONVERGED = "A solver did not converge, so this result may be inaccurate."


@dataclass(frozen=True)
class Regression:
    """One question's data in the user's units."""

    labeled: Rows
    outcome: Floats
    unlabeled: Unlabeled | None
    columns: Columns
    seed: int = 0
    repeats: int = 1
    variance: Variance = "shift"
    sampling: Sampling | None = None
    """Of the labeled rows; None if they were drawn at random."""
    reviewed: Reviewed | None = None
    """None if the charts give the outcome alone."""
    events: Mask | None = None
    """Who was seen to have the event, if the outcome holds pseudo-values of one."""
    sibling: Sample | None = field(default=None, repr=False)
    """Another outcome's, of the same rows, exposure and controls. What was fitted to those is not fitted again."""
    memo: Memo = field(default_factory=Memo, repr=False)

    @staticmethod
    def in_memory(inputs: Inputs, seed: int = 0, repeats: int = 1, variance: Variance = "shift") -> "Regression":
        """Divide rows that are all in memory into the labeled and the unlabeled."""
        known = inputs.labeled
        others = inputs.rows.take(~known)
        return Regression(
            labeled=inputs.rows.take(known),
            outcome=inputs.y[known],
            unlabeled=Unlabeled(partial(fold_moments, others, seed), [others].copy) if len(others) else None,
            columns=inputs.columns,
            seed=seed,
            repeats=repeats,
            variance=variance,
            sampling=None if inputs.sampling is None else inputs.sampling.take(known),
            reviewed=inputs.reviewed,
        )

    def sample_for(self, method: str) -> Sample:
        """Standardise the rows that this estimator uses. Estimators that use the same rows share one sample."""
        return _sample(self, method_named(method).uses_unlabeled and self.unlabeled is not None)

    def fit(self, method: str) -> Result:
        """Run one estimator on `repeats` splits."""
        return fit_sample(self.sample_for(method), method, range(self.repeats))


@shared
def _sample(regression: Regression, with_unlabeled: bool) -> Sample:
    require_enough_labels(len(regression.labeled), regression.labeled.clusters)
    labeled, unlabeled, columns, reviewed = (
        regression.labeled,
        regression.unlabeled,
        regression.columns,
        regression.reviewed,
    )
    if reviewed is not None and not with_unlabeled:
        # Among the labeled rows alone, the charts' variables are like any other.
        (labeled, columns), reviewed = reviewed.among(labeled, columns), None
    # An estimator that sets the unlabeled rows aside sets the surrogates aside too.
    has_surrogates = bool(columns.surrogates) and (with_unlabeled or unlabeled is None)
    assisted = is_assisted(has_surrogates, regression.sampling is not None, reviewed is not None)
    if not with_unlabeled:
        unlabeled, columns = None, replace(columns, surrogates=())
    with blas_threads_for(labeled.width):
        if regression.sibling is None:
            covariates = standardise(labeled, unlabeled, columns, regression.seed, regression.repeats)
        else:
            covariates = with_other_surrogates(regression.sibling.covariates, labeled, unlabeled, columns)
        sample = Sample.of(
            covariates, regression.outcome, regression.variance, regression.sampling, assisted, regression.events
        )
        if columns.exposure is not None:
            require_free_exposure(as_projected(sample))
    if reviewed is None:
        return sample
    known_outcome = None if columns.outcome is None else len(covariates.surrogates.columns) - 1
    return replace(sample, reviewed=reviewed.standardised(covariates.x), known_outcome=known_outcome)


def fit_sample(sample: Sample, method: str, splits: Sequence[int]) -> Result:
    """Run one estimator on these splits of a sample, and combine them."""
    return conclude(sample, method, [estimate_split(sample, method, split) for split in splits])


def estimate_split(sample: Sample, method: str, split: int) -> Estimate:
    """Run one estimator on one split, unless it cannot allow for the sample's clusters, chances or variables."""
    entry = method_named(method)
    if sample.covariates.clusters is not None and not entry.handles_clusters:
        raise InputError(
            f"{method} has no cluster-robust form, and ignoring clusters would overstate its precision. "
            "Use auto, ss-sr or ss-dr."
        )
    if sample.sampling is not None and not entry.handles_sampling:
        raise InputError(f"{method} assumes that the labeled rows were drawn at random, and they were not. Use auto.")
    if sample.reviewed is not None and not entry.handles_reviewed:
        raise InputError(
            f"{method} needs the exposure and every control for all rows, and only charts give some. Use auto."
        )
    module, function = entry.function.rsplit(".", 1)
    with blas_threads_for(sample.covariates.controls):
        estimate: Estimate = getattr(import_module(f"sslr.estimators.{module}"), function)(sample, split)
    numbers = [number for number in (estimate.value, estimate.std_error, estimate.p_value) if number is not None]
    if not np.isfinite(numbers).all():
        raise InputError(f"{method} has no finite answer on these rows. Try auto, or label more rows.")
    return estimate


def conclude(sample: Sample, method: str, splits: Sequence[Estimate]) -> Result:
    """Combine the splits, and return to the user's units."""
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
    allows_for_few = combined.lean != SYMMETRIC or sample.reviewed is not None
    if std_error is not None and (note := few_events_note(sample.events, sample.z, allows_for_few)):
        warnings.append(note)
    return Result(
        method=combined.method or method,
        estimate=None if value is None else value * sample.unit,
        std_error=None if std_error is None else std_error * sample.unit,
        p_value=p_value,
        degrees_of_freedom=combined.degrees_of_freedom,
        labeled=covariates.labeled,
        unlabeled=covariates.unlabeled,
        controls=covariates.controls + (sample.reviewed.controls.shape[1] if sample.reviewed else 0),
        standardised_scale=sample.standardised_scale,
        converged=combined.converged,
        tuning=combined.tuning,
        warnings=warnings,
        split_estimates=[one.value * sample.unit for one in splits if one.value is not None],
        dominance=combined.dominance,
        lean=replace(combined.lean, slope=combined.lean.slope * sample.unit),
        splits=len(splits),
    )
