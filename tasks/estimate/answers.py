"""Which estimators one question needs, and what their results add up to."""

from collections.abc import Sequence
from dataclasses import dataclass

from schemas.analysis import ChartsNeeded, Diagnostic, ResultRow, Sensitivity
from schemas.layout import Layout
from schemas.study.estimation import AnalysisSettings
from sslr.diagnostics.sensitivity import robustness_value
from sslr.diagnostics.stability import check_disagreement, check_influence, check_split_noise
from sslr.estimators.registry import METHODS
from sslr.inference.result import Result
from sslr.planning.widths import width_of
from tasks.estimate.jobs import CHARTS_ALONE, Failure, Job, JobResults
from tasks.estimate.questions import Question
from tasks.estimate.result_rows import result_row
from tasks.estimate.variants import asked_linearly, asked_of_records
from tasks.storage.population import Population


def _supervised_form(method: str) -> str:
    return METHODS[method].supervised_form or method


def jobs_for(layout: Layout, question: Question, estimators: Sequence[str], population: Population) -> list[Job]:
    """Divide a question's estimators into those with the unlabeled rows and those without.

    The first estimator's job comes first. It also runs the checks, and `auto`, which measures influence. The
    jobs for the question's simpler forms come last.
    """
    has_unlabeled = len(question.cohort) < population.of(question.key.subgroup).count
    if has_unlabeled:
        jobs = _with_and_without_unlabeled(question, estimators, population)
    else:
        jobs = [Job(question, population, _distinct([*estimators, "auto"]), with_unlabeled=False, diagnose=True)]
    if has_unlabeled and (in_records := asked_of_records(layout, question)):
        jobs.append(Job(in_records, population, ["auto"], with_unlabeled=True, diagnose=False, variant="records"))
    if linear := asked_linearly(layout, question):
        jobs.append(Job(linear, population, [estimators[0]], jobs[0].with_unlabeled, diagnose=False, variant="linear"))
    return jobs


def _with_and_without_unlabeled(question: Question, estimators: Sequence[str], population: Population) -> list[Job]:
    first = estimators[0]
    semi = [method for method in estimators if METHODS[method].uses_unlabeled]
    supervised = [method for method in estimators if method not in semi]
    # Without the unlabeled rows there is nothing to weight the labeled ones up to.
    if question.cohort.sampling is None:
        supervised.append(_supervised_form(first))
    first_is_semi = first in semi
    own, other = (semi, supervised) if first_is_semi else (supervised, semi)
    own = [*own, "auto"]
    if first_is_semi and question.columns.surrogates:
        own.append(CHARTS_ALONE)
    jobs = [Job(question, population, _distinct(own), with_unlabeled=first_is_semi, diagnose=True)]
    if other:
        jobs.append(Job(question, population, _distinct(other), with_unlabeled=not first_is_semi, diagnose=False))
    return jobs


def _distinct(methods: list[str]) -> list[str]:
    return list(dict.fromkeys(methods))


@dataclass(frozen=True)
class Answer:
    question: Question
    results: dict[str, Result | Failure]
    """The study's estimators, in its order."""
    labeled_only: Result | Failure | None
    """The first estimator without the unlabeled rows, if it used any."""
    main: JobResults
    in_records: Result | Failure | None
    """With the surrogates in place of the reviewed variables."""
    linear: Result | Failure | None
    """The first estimator without the learned controls, if there are any."""

    @staticmethod
    def of(jobs: Sequence[Job], finished: Sequence[JobResults], estimators: Sequence[str]) -> "Answer":
        """Gather the results of one question's jobs, as `jobs_for` made them."""
        question, by_job, variants = jobs[0].question, {}, {}
        for job, done in zip(jobs, finished, strict=True):
            if job.variant:
                [variants[job.variant]] = done.results.values()
            else:
                by_job[job.with_unlabeled] = done.results
        supervised = by_job.get(False, {})
        # With no unlabeled rows, every estimator ran in the supervised job.
        semi = by_job.get(True, supervised)
        results = {method: (semi if METHODS[method].uses_unlabeled else supervised)[method] for method in estimators}
        labeled_only = None
        if jobs[0].with_unlabeled and question.cohort.sampling is None:
            labeled_only = supervised[_supervised_form(estimators[0])]
        return Answer(question, results, labeled_only, finished[0], variants.get("records"), variants.get("linear"))

    @property
    def first(self) -> Result | Failure:
        return next(iter(self.results.values()))

    def labeled_only_rows(self, level: float) -> list[ResultRow]:
        """Give the first estimator's result without the unlabeled rows, if there is one."""
        method = _supervised_form(next(iter(self.results)))
        return [] if self.labeled_only is None else [result_row(self.question, method, self.labeled_only, level)]

    def linear_rows(self, level: float) -> list[ResultRow]:
        """Give the first estimator's result without the learned controls, if there is one."""
        return [] if self.linear is None else [result_row(self.question, next(iter(self.results)), self.linear, level)]

    def diagnostics(self) -> list[Diagnostic]:
        """List the checks of the rows, and those of the results."""
        checks = list(self.main.checks)
        if checks:
            projected = self.main.results["auto"]
            checks.append(check_influence(projected if isinstance(projected, Result) else None))
        first = self.first
        if isinstance(first, Result):
            # Supervised and semi-supervised estimates are meant to differ, so only like is compared with like.
            others = [result for result in self.results.values() if isinstance(result, Result) and result is not first]
            alike = [other for other in others if other.unlabeled == first.unlabeled]
            checks += [check_disagreement(first, alike), check_split_noise(first)]
        return [Diagnostic(**dict(self.question.key), **vars(check)) for check in checks]

    def sensitivity(self, level: float) -> list[Sensitivity]:
        """Compute the first estimator's robustness values, if it has an interval."""
        first, dof = self.first, self.main.residual_dof
        if isinstance(first, Failure) or first.estimate is None or first.std_error is None or dof is None:
            return []
        statistic = first.estimate / first.std_error
        at_edge = first.lean.statistic(first.estimate, first.std_error)
        return [
            Sensitivity(
                **dict(self.question.key),
                to_zero=robustness_value(statistic, dof),
                to_insignificance=robustness_value(at_edge, dof, level),
            )
        ]

    def progress(self, settings: AnalysisSettings) -> list[ChartsNeeded]:
        """Say how far the review is from `target_width`, if the study has one."""
        auto, target = self.main.results["auto"], settings.target_width
        if target is None or isinstance(auto, Failure):
            return []
        width = width_of(auto, settings.level)
        needed = self.main.labels_needed
        # Two digits are all that the forecast is good for.
        remaining = None if needed is None else int(float(f"{max(needed - auto.labeled, 1):.2g}"))
        return [
            ChartsNeeded(
                **dict(self.question.key),
                width=width,
                target_width=target,
                done=auto.labeled,
                remaining=0 if width <= target else remaining,
            )
        ]
