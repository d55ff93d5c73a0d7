"""Which estimators one question needs, and what their results add up to."""

from collections.abc import Sequence
from dataclasses import dataclass

from schemas.analysis import ChartsNeeded, Diagnostic, ResultRow, Sensitivity
from schemas.study.estimation import AnalysisSettings
from sslr.diagnostics.sensitivity import robustness_value
from sslr.diagnostics.stability import check_disagreement, check_influence, check_split_noise
from sslr.estimators.registry import METHODS
from sslr.inference.result import Result
from sslr.planning.widths import width_of
from tasks.estimate.jobs import CHARTS_ALONE, Failure, Job, JobResults
from tasks.estimate.questions import Question
from tasks.estimate.result_rows import result_row


def _supervised_form(method: str) -> str:
    return METHODS[method].supervised_form or method


def jobs_for(question: Question, estimators: Sequence[str], has_unlabeled: bool) -> list[Job]:
    """The job with the first estimator's rows comes first. It also runs `auto`, which measures influence."""
    if not has_unlabeled:
        return [Job(question, list(dict.fromkeys([*estimators, "auto"])), False, True)]
    first = estimators[0]
    semi = [method for method in estimators if METHODS[method].uses_unlabeled]
    supervised = [method for method in estimators if method not in semi]
    # Without the unlabeled rows there is nothing to weight the labeled ones up to.
    supervised += [_supervised_form(first)] * (question.cohort.sampling is None)
    compared = [CHARTS_ALONE] * bool(question.surrogates and first in semi)
    own, other = (semi, supervised) if first in semi else (supervised, semi)
    jobs = [Job(question, list(dict.fromkeys([*own, "auto", *compared])), first in semi, True)]
    return [*jobs, Job(question, list(dict.fromkeys(other)), first not in semi, False)] if other else jobs


@dataclass(frozen=True)
class Answer:
    question: Question
    results: dict[str, Result | Failure]
    """The study's estimators, in its order."""
    labeled_only: Result | Failure | None
    """The first estimator without the unlabeled rows, if it used any."""
    main: JobResults

    @staticmethod
    def of(jobs: Sequence[Job], finished: Sequence[JobResults], estimators: Sequence[str]) -> "Answer":
        by_rows = {job.with_unlabeled: done.results for job, done in zip(jobs, finished, strict=True)}
        results = {method: by_rows[METHODS[method].uses_unlabeled and True in by_rows][method] for method in estimators}
        compares = jobs[0].with_unlabeled and jobs[0].question.cohort.sampling is None
        labeled_only = by_rows[False][_supervised_form(estimators[0])] if compares else None
        return Answer(jobs[0].question, results, labeled_only, finished[0])

    @property
    def first(self) -> Result | Failure:
        return next(iter(self.results.values()))

    def labeled_only_rows(self, level: float) -> list[ResultRow]:
        method = _supervised_form(next(iter(self.results)))
        return [] if self.labeled_only is None else [result_row(self.question, method, self.labeled_only, level)]

    def diagnostics(self) -> list[Diagnostic]:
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
        return [
            Diagnostic(exposure=self.question.exposure, subgroup=self.question.subgroup, **vars(check))
            for check in checks
        ]

    def sensitivity(self, level: float) -> list[Sensitivity]:
        first, dof = self.first, self.main.residual_dof
        if isinstance(first, Failure) or first.estimate is None or first.std_error is None or dof is None:
            return []
        statistic = first.estimate / first.std_error
        at_edge = first.lean.statistic(first.estimate, first.std_error)
        return [
            Sensitivity(
                exposure=self.question.exposure,
                subgroup=self.question.subgroup,
                to_zero=robustness_value(statistic, dof),
                to_insignificance=robustness_value(at_edge, dof, level),
            )
        ]

    def progress(self, settings: AnalysisSettings) -> list[ChartsNeeded]:
        auto, target, needed = self.main.results["auto"], settings.target_width, self.main.labels_needed
        if target is None or isinstance(auto, Failure):
            return []
        width = width_of(auto, settings.level)
        # Two digits are all that the forecast is good for.
        remaining = None if needed is None else int(float(f"{max(needed - auto.labeled, 1):.2g}"))
        return [
            ChartsNeeded(
                exposure=self.question.exposure,
                subgroup=self.question.subgroup,
                width=width,
                target_width=target,
                done=auto.labeled,
                remaining=0 if width <= target else remaining,
            )
        ]
