"""What a worker does for one job: its sample, its splits, its checks. One estimator's failure stops no other."""

import hashlib
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np

from schemas.study.estimation import AnalysisSettings
from sslr.data.sample import Sample, charts_alone
from sslr.diagnostics.check import Check
from sslr.diagnostics.exposure_shift import check_exposure_shift
from sslr.diagnostics.sensitivity import residual_dof
from sslr.diagnostics.stability import check_residual_variance
from sslr.diagnostics.weighted_shift import check_weighted_shift
from sslr.errors import InputError
from sslr.estimators.group_means import GroupMeans, group_means
from sslr.estimators.projection.assisted import surrogates_alone
from sslr.estimators.regression import conclude, estimate_split
from sslr.flexible.check import ROWS_TO_CHECK, check_bends
from sslr.inference.result import Estimate, Result
from sslr.planning.assisted_widths import labels_needed
from sslr.planning.widths import width_of
from sslr.solvers.threads import blas_threads_for
from tasks.estimate.questions import Question
from tasks.estimate.timed import Measures, OverTime
from tasks.failures import is_environment_failure
from tasks.storage.population import Population

# Among a job's methods, this stands for `auto` without the surrogates.
CHARTS_ALONE = "charts alone"


@dataclass(frozen=True)
class Failure:
    message: str
    in_the_data: bool = False
    """True where no estimator could run on these rows."""


Splits = dict[str, list[Estimate] | Failure]


@dataclass(frozen=True)
class SplitResult:
    method: str
    split: int
    estimate: Estimate | Failure
    seconds: float


@dataclass(frozen=True)
class JobResults:
    results: dict[str, Result | Failure]
    checks: list[Check] = field(default_factory=list)
    residual_dof: float | None = None
    surrogates_alone: dict[int, Estimate] = field(default_factory=dict)
    labels_needed: float | None = None
    means: GroupMeans | None = None
    over_time: OverTime | None = None


@dataclass(frozen=True)
class Job:
    """Estimators that share their rows, and so their Lassos."""

    question: Question
    population: Population
    methods: list[str]
    with_unlabeled: bool
    diagnose: bool
    variant: Literal["records", "linear"] | None = None
    """Set if the question is a simpler form of the study's."""

    @property
    def unlabeled_from(self) -> Population | None:
        return self.population if self.with_unlabeled else None

    @property
    def family(self) -> Hashable:
        """Is equal for the jobs of outcomes that have the same rows, exposure and controls."""
        key, columns = self.question.key, self.question.columns
        labeled = hashlib.sha256(self.question.cohort.rows.keys.tobytes()).digest()
        unlabeled = (self.with_unlabeled, key.subgroup, bool(self.population.subgroups))
        return labeled, unlabeled, key.exposure, columns.exposure, tuple(columns.controls), self.variant


def failure_of(error: Exception) -> Failure:
    """Turn an estimator's exception into a result, or raise it again if it may pass.

    Only our own messages are kept, since only they are known to hold no patient's values.
    """
    if is_environment_failure(error):
        raise error
    if isinstance(error, InputError):
        return Failure(str(error))
    return Failure(f"The estimator stopped with {type(error).__name__}.")


def _run_as(sample: Sample, method: str) -> tuple[Sample, str]:
    return (charts_alone(sample), "auto") if method == CHARTS_ALONE else (sample, method)


def make_sample(job: Job, settings: AnalysisSettings, sibling: Sample | Failure | None = None) -> Sample | Failure:
    """Make a job's sample, which stays on the worker and gathers the fits that all splits share.

    It takes over the fits of a `sibling`, which is the sample of another job of its family.
    """
    try:
        return job.question.sample(settings, job.unlabeled_from, sibling if isinstance(sibling, Sample) else None)
    except InputError as error:
        return Failure(str(error), in_the_data=True)


def run_splits(sample: Sample | Failure, methods: Sequence[str], splits: Sequence[int]) -> list[SplitResult]:
    """Run and time each of these estimators on each of these splits."""
    found = []
    for split, method in product(splits, methods):
        started = time.perf_counter()
        try:
            estimate = sample if isinstance(sample, Failure) else estimate_split(*_run_as(sample, method), split)
        except Exception as error:
            estimate = failure_of(error)
        found.append(SplitResult(method, split, estimate, time.perf_counter() - started))
    return found


def run_checks(sample: Sample | Failure) -> list[Check]:
    """Run the checks that need the sample, and no result."""
    if isinstance(sample, Failure):
        return []
    with blas_threads_for(sample.covariates.controls):
        shift = check_weighted_shift(sample) if sample.is_assisted else check_exposure_shift(sample.covariates)
        return [shift, check_residual_variance(sample)]


def finish(
    job: Job,
    settings: AnalysisSettings,
    sample: Sample | Failure,
    splits: Splits,
    checks: list[Check],
) -> JobResults:
    """Combine each estimator's splits, and compute what else the report needs from the sample."""
    if isinstance(sample, Failure):
        return JobResults(dict.fromkeys(job.methods, sample))
    results = {
        method: found if isinstance(found, Failure) else conclude(*_run_as(sample, method), found)
        for method, found in splits.items()
    }
    if not job.diagnose:
        return JobResults(results)
    auto, first = results["auto"], results[job.methods[0]]
    if isinstance(auto, Failure) and sample.is_assisted:
        return JobResults(results, checks)
    if isinstance(auto, Result) and settings.adjust == "linear":
        checks = [*checks, _bends_check(job, sample, auto)]
    dof = residual_dof(sample, first) if isinstance(first, Result) else None
    needed = means = timed = None
    question, exposure = job.question, job.question.exposure_values
    if isinstance(auto, Result) and np.isin(exposure, (0, 1)).all():
        is_risk = question.timed is not None and question.outcome.feature.binary
        means = group_means(sample, auto, question.outcome_values, exposure == 1, settings.level, is_risk)
    if isinstance(auto, Result) and question.timed and question.timed.is_event:
        timed = Measures(question, settings, job.unlabeled_from, sample, means).over_time(auto.splits)
    if settings.target_width is not None and isinstance(auto, Result):
        needed = labels_needed(sample, width_of(auto, settings.level), settings.target_width)
    alone = surrogates_alone(sample) if CHARTS_ALONE in results and sample.reviewed is None else {}
    return JobResults(
        results, checks, residual_dof=dof, surrogates_alone=alone, labels_needed=needed, means=means, over_time=timed
    )


def _bends_check(job: Job, sample: Sample, auto: Result) -> Check:
    question, population = job.question, job.population
    drawn = question.cohort.rows
    if job.with_unlabeled:
        drawn = population.of(question.key.subgroup).patients.drawn(ROWS_TO_CHECK, population.seed)
    return check_bends(sample, auto, question.cohort.rows, drawn, question.exposure_in_records)
