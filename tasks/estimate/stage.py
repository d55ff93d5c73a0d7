"""Answers each of a study's questions."""

from itertools import islice

from schemas.analysis import Analysis, CohortSizes, MaskingRow, SubgroupSizes
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.layout import Layout
from schemas.notices import to_show
from schemas.study.estimation import AnalysisSettings
from sslr.errors import InputError
from tasks.cluster.executor import Executor
from tasks.estimate.answers import Answer, jobs_for
from tasks.estimate.balance import balance_rows
from tasks.estimate.fan_out import run_jobs
from tasks.estimate.groups import comparison_row, group_rows
from tasks.estimate.jobs import Failure
from tasks.estimate.masking import mask_labels, require_maskable
from tasks.estimate.profiles import chart_profiles
from tasks.estimate.questions import Question, questions_of, require_labels, usable_estimators
from tasks.estimate.result_rows import result_rows
from tasks.estimate.surrogates import agreement_rows, contributions, surrogates_among_events
from tasks.progress import Progress, within
from tasks.storage.population import Population


def estimate(
    settings: AnalysisSettings,
    dataset: Dataset,
    cohort: LabeledCohort,
    population: Population,
    executor: Executor,
    progress: Progress,
) -> Analysis:
    """Run the estimators and their checks on every question, and gather all that the report shows."""
    require_labels(dataset, cohort)
    estimators, warnings = usable_estimators(settings, dataset)
    questions = questions_of(settings, dataset, cohort)
    require_maskable(questions, settings)
    # Masking runs one split in each repetition.
    masked_splits = len(settings.masking.keep) * settings.masking.repetitions if settings.masking else 0
    share = settings.repeats / (settings.repeats + masked_splits)
    answers = _answers(
        dataset.layout, questions, estimators, settings, population, executor, within(progress, 0, share)
    )
    masking = _masking(answers, settings, population, executor, within(progress, share, 1 - share))

    layout, level = dataset.layout, settings.level
    controls = len(layout.stated_controls)
    diagnostics = [row for answer in answers for row in answer.diagnostics()]
    # Programs written for version 0.1 may find its checks by their places.
    diagnostics.sort(key=lambda row: row.name == "bends")
    return Analysis(
        cohort=CohortSizes(labeled=len(cohort), unlabeled=population.count - len(cohort), controls=controls),
        subgroups=[
            SubgroupSizes(
                name=name, labeled=len(part), unlabeled=population.of(name).count - len(part), controls=controls
            )
            for name, part in cohort.by_subgroup(dataset)
            if name is not None
        ],
        measure="risk difference" if layout.outcome.feature.binary else "mean difference",
        results=result_rows([(answer.question, *pair) for answer in answers for pair in answer.results.items()], level),
        labeled_only=[row for answer in answers for row in answer.labeled_only_rows(level)],
        linear=[row for answer in answers for row in answer.linear_rows(level)],
        diagnostics=diagnostics,
        sensitivity=[row for answer in answers for row in answer.sensitivity(level)],
        balance=balance_rows(dataset, cohort, population),
        chart_profiles=list(chart_profiles(dataset, cohort)),
        masking=masking,
        agreement=[row for question in questions for row in agreement_rows(layout, question)],
        contributions=[row for answer in answers for row in contributions(layout, answer, level)],
        groups=[row for answer in answers for row in group_rows(layout, answer)],
        comparisons=[comparison_row(layout, answer) for answer in answers],
        progress=[row for answer in answers for row in answer.progress(settings)],
        warnings=warnings,
        notices=to_show(surrogates_among_events(layout, cohort), settings.accept),
    )


def _answers(
    layout: Layout,
    questions: list[Question],
    estimators: list[str],
    settings: AnalysisSettings,
    population: Population,
    executor: Executor,
    progress: Progress,
) -> list[Answer]:
    jobs_by_question = [
        jobs_for(
            layout,
            question,
            estimators,
            has_unlabeled=len(question.cohort) < population.of(question.key.subgroup).count,
        )
        for question in questions
    ]
    every_job = [job for jobs in jobs_by_question for job in jobs]
    finished = iter(run_jobs(every_job, settings, population, executor, progress))
    answers = [Answer.of(jobs, list(islice(finished, len(jobs))), estimators) for jobs in jobs_by_question]
    _refuse_if_unanswerable(answers)
    return answers


def _refuse_if_unanswerable(answers: list[Answer]) -> None:
    """Refuse rows that no estimator can use. If that holds for some questions only, those show as failed."""
    results = [result for answer in answers for result in answer.results.values()]
    failures = [result for result in results if isinstance(result, Failure) and result.in_the_data]
    if len(failures) == len(results):
        raise InputError(failures[0].message)


def _masking(
    answers: list[Answer], settings: AnalysisSettings, population: Population, executor: Executor, progress: Progress
) -> list[MaskingRow]:
    if settings.masking is None:
        return []
    rows = []
    for done, answer in enumerate(answers):
        part = within(progress, done / len(answers), 1 / len(answers))
        rows += mask_labels(answer.question, answer.results, settings, population, executor, part)
    return rows
