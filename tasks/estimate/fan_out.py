"""Runs estimators and their repeated splits on an executor. One estimator's failure stops no other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schemas.study.estimation import AnalysisSettings
from sslr.data.sample import Sample, charts_alone
from sslr.diagnostics.check import Check
from sslr.diagnostics.exposure_shift import check_exposure_shift
from sslr.diagnostics.sensitivity import residual_dof
from sslr.diagnostics.stability import check_residual_variance
from sslr.diagnostics.weighted_shift import check_weighted_shift
from sslr.errors import InputError
from sslr.estimators.projection.assisted import surrogates_alone
from sslr.estimators.projection.group_means import GroupMeans, group_means
from sslr.estimators.projection.instrument import as_projected
from sslr.estimators.regression import conclude, estimate_split
from sslr.inference.result import Estimate, Result
from sslr.planning.assisted_widths import labels_needed
from sslr.planning.widths import width_of
from tasks.cluster.executor import Executor
from tasks.estimate.questions import Question
from tasks.failures import is_beyond_the_data
from tasks.storage.population import Population

Progress = Callable[[int, int], None]
# Among a job's methods, this stands for `auto` without the surrogates.
CHARTS_ALONE = "charts alone"


@dataclass(frozen=True)
class Failure:
    message: str
    in_the_data: bool = False
    """True where no estimator could run on these rows."""


Splits = dict[str, list[Estimate] | Failure]


@dataclass(frozen=True)
class JobResults:
    results: dict[str, Result | Failure]
    checks: list[Check] = field(default_factory=list)
    residual_dof: float | None = None
    surrogates_alone: dict[int, Estimate] = field(default_factory=dict)
    labels_needed: float | None = None
    means: GroupMeans | None = None


@dataclass(frozen=True)
class Job:
    """Estimators that share their rows, and so their Lassos."""

    question: Question
    methods: list[str]
    with_unlabeled: bool
    diagnose: bool


@dataclass(frozen=True)
class _Started:
    """The sample, which now holds the fits that all splits share, and the first split's estimates."""

    sample: Sample = field(repr=False)
    first: Splits


def failure_of(error: Exception) -> Failure:
    """Only our own messages are known to hold no patient's values. What may pass is raised again."""
    if is_beyond_the_data(error):
        raise error
    if isinstance(error, InputError):
        return Failure(str(error))
    return Failure(f"The estimator stopped with {type(error).__name__}.")


def _run_as(sample: Sample, method: str) -> tuple[Sample, str]:
    return (charts_alone(sample), "auto") if method == CHARTS_ALONE else (sample, method)


def _run_splits(sample: Sample, methods: Sequence[str], splits: Sequence[int]) -> Splits:
    found: Splits = {}
    for method in methods:
        try:
            found[method] = [estimate_split(*_run_as(sample, method), split) for split in splits]
        except Exception as error:
            found[method] = failure_of(error)
    return found


def _start(job: Job, settings: AnalysisSettings, population: Population | None) -> _Started | Failure:
    try:
        sample = job.question.sample(settings, population)
    except InputError as error:
        return Failure(str(error), in_the_data=True)
    return _Started(sample, _run_splits(sample, job.methods, [0]))


def _continue(started: _Started | Failure, splits: Sequence[int]) -> Splits:
    if isinstance(started, Failure):
        return {}
    alive = [method for method, first in started.first.items() if not isinstance(first, Failure)]
    return _run_splits(started.sample, alive, splits)


def _finish(job: Job, settings: AnalysisSettings, started: _Started | Failure, *later: Splits) -> JobResults:
    if isinstance(started, Failure):
        return JobResults(dict.fromkeys(job.methods, started))
    results: dict[str, Result | Failure] = {}
    for method in job.methods:
        parts = [splits[method] for splits in (started.first, *later) if method in splits]
        failures = [part for part in parts if isinstance(part, Failure)]
        estimates = [one for part in parts if not isinstance(part, Failure) for one in part]
        results[method] = failures[0] if failures else conclude(*_run_as(started.sample, method), estimates)
    if not job.diagnose:
        return JobResults(results)
    sample, auto = started.sample, results["auto"]
    shift = check_weighted_shift(sample) if sample.is_assisted else check_exposure_shift(sample.covariates)
    checks, first = [shift, check_residual_variance(as_projected(sample))], results[job.methods[0]]
    if isinstance(auto, Failure) and sample.is_assisted:
        return JobResults(results, checks)
    dof = residual_dof(sample, first) if isinstance(first, Result) else None
    needed = means = None
    cohort = job.question.cohort
    exposure = cohort.rows.dense[:, job.question.columns[0]]
    if isinstance(auto, Result) and np.isin(exposure, (0, 1)).all():
        means = group_means(sample, auto, cohort.outcome, exposure == 1, settings.level)
    if settings.target_width is not None and isinstance(auto, Result):
        needed = labels_needed(sample, width_of(auto, settings.level), settings.target_width)
    return JobResults(results, checks, dof, surrogates_alone(sample) if CHARTS_ALONE in results else {}, needed, means)


def run_jobs(
    jobs: Sequence[Job], settings: AnalysisSettings, population: Any, executor: Executor, progress: Progress
) -> list[JobResults]:
    """`population` is a handle of the executor. Few jobs run at a time, since each holds large matrices."""
    later = range(1, settings.repeats)
    size = max(-(-len(later) // (2 * executor.slots)), 1)
    chunks = [later[start : start + size] for start in range(0, len(later), size)]
    wave = 2 * executor.slots - 1
    finished: list[JobResults] = []
    for first in range(0, len(jobs), wave):
        handles = []
        for job in jobs[first : first + wave]:
            started = executor.submit(_start, job, settings, population if job.with_unlabeled else None)
            parts = [executor.submit(_continue, started, chunk) for chunk in chunks]
            handles.append(executor.submit(_finish, job, settings, started, *parts))
            del started
        finished += executor.gather(handles)
        progress(len(finished), len(jobs))
    return finished
