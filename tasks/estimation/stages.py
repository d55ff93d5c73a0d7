"""The cohort, moment and estimation stages."""

from itertools import islice
from typing import Any

import numpy as np

from schemas.analysis import Analysis, Cohort, Subgroup
from schemas.analysis_settings import AnalysisSettings
from schemas.dataset import Dataset
from sslr.errors import InputError
from tasks.estimation.balance import balance_rows
from tasks.estimation.cohorts import Cohorts, split_cohorts
from tasks.estimation.fan_out import Failure, Progress, answer_jobs
from tasks.estimation.findings import Findings, jobs_for
from tasks.estimation.masking import labels_to_keep, mask_labels, unchanged
from tasks.estimation.population import Population, reduce_moments
from tasks.estimation.questions import questions_of, usable_estimators
from tasks.estimation.result_rows import adjust_for_multiplicity
from tasks.executor import Executor, InProcess

__all__ = ["Cohorts", "Population", "estimate", "place", "reduce_moments", "split_cohorts"]


def place(population: Population, executor: Executor) -> tuple[Any, Executor]:
    """A handle of the population, and the executor on which to use it."""
    if not population.is_portable:
        return population, InProcess()
    return executor.submit(unchanged, population), executor


def estimate(
    study: AnalysisSettings,
    dataset: Dataset,
    cohorts: Cohorts,
    population: Population,
    executor: Executor,
    progress: Progress,
) -> Analysis:
    estimators, warnings = usable_estimators(study, dataset)
    questions = questions_of(study, dataset, cohorts)
    for keep in study.masking.keep if study.masking else []:
        for question in questions:
            labels_to_keep(question, keep)
    handle, executor = place(population, executor)
    jobs = [jobs_for(question, estimators, len(question.cohorts.labeled) < population.count) for question in questions]
    answers = iter(answer_jobs([job for group in jobs for job in group], study, handle, executor, progress))
    findings = [Findings.of(group, list(islice(answers, len(group))), estimators) for group in jobs]
    _refuse_if_unanswerable(findings)

    masking = []
    for found in findings if study.masking else []:
        masking += mask_labels(found.question, found.results, study, handle, executor, progress)
    diagnostics = [diagnostic for found in findings for diagnostic in found.diagnostics()]
    for found in findings:
        prefix = f"{found.question.label}: " if len(findings) > 1 else ""
        messages = [] if isinstance(found.first, Failure) else list(found.first.warnings)
        messages += [diagnostic.message for diagnostic in found.diagnostics() if diagnostic.fired]
        warnings += [prefix + message for message in messages]

    def counts(labeled: int) -> dict[str, int]:
        return {
            "labeled": labeled,
            "unlabeled": population.count - labeled,
            "controls": len(dataset.controls),
        }

    groups = cohorts.by_subgroup(dataset)
    return Analysis(
        cohort=Cohort(**counts(len(cohorts.labeled))),
        subgroups=[Subgroup(name=name, **counts(len(members.labeled))) for name, members in groups if name is not None],
        measure="risk difference" if np.isin(cohorts.outcome, (0, 1)).all() else "mean difference",
        results=adjust_for_multiplicity([row for found in findings for row in found.rows(study.level)], study.level),
        labeled_only=[row for found in findings for row in found.labeled_only_rows(study.level)],
        diagnostics=diagnostics,
        sensitivity=[row for found in findings for row in found.sensitivity(study.level)],
        balance=balance_rows(dataset, cohorts, population),
        masking=masking,
        warnings=warnings,
    )


def _refuse_if_unanswerable(findings: list[Findings]) -> None:
    """Rows that no estimator can use are bad input. If that holds for some questions only, those show as failed."""
    results = [result for found in findings for result in found.results.values()]
    failures = [result for result in results if isinstance(result, Failure) and result.in_the_data]
    if len(failures) == len(results):
        raise InputError(failures[0].message)
