"""Answers each of a study's questions."""

from itertools import islice

import numpy as np

from schemas.analysis import Analysis, CohortSizes, SubgroupSizes
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.notices import to_show
from schemas.study.estimation import AnalysisSettings
from sslr.errors import InputError
from tasks.cluster.executor import Executor
from tasks.estimate.answers import Answer, jobs_for
from tasks.estimate.balance import balance_rows
from tasks.estimate.fan_out import run_jobs
from tasks.estimate.groups import comparison_row, group_rows
from tasks.estimate.jobs import Failure
from tasks.estimate.masking import labels_to_keep, mask_labels
from tasks.estimate.questions import questions_of, require_labels, usable_estimators
from tasks.estimate.result_rows import result_rows
from tasks.estimate.surrogates import agreement_rows, contributions, surrogates_among_events
from tasks.progress import Progress, within
from tasks.storage.population import Population


def estimate(
    study: AnalysisSettings,
    dataset: Dataset,
    cohort: LabeledCohort,
    population: Population,
    executor: Executor,
    progress: Progress,
) -> Analysis:
    require_labels(dataset, cohort)
    estimators, warnings = usable_estimators(study, dataset)
    questions = questions_of(study, dataset, cohort)
    for keep in study.masking.keep if study.masking else []:
        for question in questions:
            labels_to_keep(question, keep)
    jobs = [
        jobs_for(question, estimators, len(question.cohort.rows) < population.of(question.subgroup).count)
        for question in questions
    ]
    # Masking runs one split in each repetition.
    masked = len(study.masking.keep) * study.masking.repetitions if study.masking else 0
    own = study.repeats / (study.repeats + masked)
    every_job = [job for group in jobs for job in group]
    finished = iter(run_jobs(every_job, study, population, executor, within(progress, 0, own)))
    answers = [Answer.of(group, list(islice(finished, len(group))), estimators) for group in jobs]
    _refuse_if_unanswerable(answers)

    masking = []
    each = (1 - own) / len(answers)
    for place, answer in enumerate(answers if study.masking else []):
        part = within(progress, own + place * each, each)
        masking += mask_labels(answer.question, answer.results, study, population, executor, part)
    diagnostics = []
    for answer in answers:
        diagnostics += (checks := answer.diagnostics())
        prefix = f"{answer.question.label}: " if len(answers) > 1 else ""
        messages = [] if isinstance(answer.first, Failure) else list(answer.first.warnings)
        messages += [diagnostic.message for diagnostic in checks if diagnostic.fired]
        warnings += [prefix + message for message in messages]

    def counts(labeled: int, subgroup: str | None = None) -> dict[str, int]:
        return {
            "labeled": labeled,
            "unlabeled": population.of(subgroup).count - labeled,
            "controls": len(dataset.controls),
        }

    groups, has_events = cohort.by_subgroup(dataset), bool(np.isin(cohort.outcome, (0, 1)).all())
    return Analysis(
        cohort=CohortSizes(**counts(len(cohort.rows))),
        subgroups=[
            SubgroupSizes(name=name, **counts(len(members.rows), name)) for name, members in groups if name is not None
        ],
        measure="risk difference" if has_events else "mean difference",
        results=result_rows(
            [(answer.question, *pair) for answer in answers for pair in answer.results.items()], study.level
        ),
        labeled_only=[row for answer in answers for row in answer.labeled_only_rows(study.level)],
        diagnostics=diagnostics,
        sensitivity=[row for answer in answers for row in answer.sensitivity(study.level)],
        balance=balance_rows(dataset, cohort, population),
        masking=masking,
        agreement=[row for question in questions for row in agreement_rows(dataset, question)],
        contributions=[row for answer in answers for row in contributions(dataset, answer, study.level)],
        groups=[row for answer in answers for row in group_rows(dataset, answer, has_events)],
        comparisons=[comparison_row(dataset, answer) for answer in answers],
        progress=[row for answer in answers for row in answer.progress(study)],
        warnings=warnings,
        notices=to_show(surrogates_among_events(dataset, cohort), study.accept),
    )


def _refuse_if_unanswerable(answers: list[Answer]) -> None:
    """Rows that no estimator can use are bad input. If that holds for some questions only, those show as failed."""
    results = [result for answer in answers for result in answer.results.values()]
    failures = [result for result in results if isinstance(result, Failure) and result.in_the_data]
    if len(failures) == len(results):
        raise InputError(failures[0].message)
