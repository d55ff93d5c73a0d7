"""Cells that keep a study's real exposure and controls, and plant the outcome."""

from typing import Any

from schemas.analysis_settings import AnalysisSettings
from schemas.dataset import Dataset
from schemas.simulation import SimulationSettings
from sslr.planting import OUTCOME_MODELS
from tasks.code_version import numerical_code
from tasks.estimation.cohorts import Cohorts
from tasks.estimation.questions import questions_of, usable_estimators
from tasks.executor import Executor
from tasks.simulation.cells import DEFAULT_REPETITIONS, Cell, cell_key
from tasks.simulation.records import Records

_DESCRIPTIONS = {"sparse": "Up to ten controls drive the outcome", "dense": "Every control drives the outcome a little"}


def record_cells(
    settings: SimulationSettings,
    study: AnalysisSettings,
    identity: Any,
    dataset: Dataset,
    cohorts: Cohorts,
    population: Any,
    executor: Executor,
) -> list[Cell]:
    """`identity` covers the data and the study's settings, and `population` is a handle of the executor."""
    estimators = settings.estimators or usable_estimators(study, dataset)[0]
    repetitions = dict.fromkeys(estimators, settings.repetitions or DEFAULT_REPETITIONS)
    study = study.model_copy(update={"repeats": settings.repeats})
    questions = questions_of(study, dataset, cohorts)
    cells = []
    for question in questions:
        records = executor.submit(Records.of, question, study, population)
        theta, width, unlabeled = executor.gather([executor.submit(_describe, records)])[0]
        cells += [
            Cell(
                key=cell_key(settings, numerical_code(), identity, question.exposure, question.subgroup, model),
                design=f"{model} outcome" + (f": {question.label}" if len(questions) > 1 else ""),
                description=_DESCRIPTIONS[model],
                theta=theta,
                labeled=len(question.cohorts.labeled),
                unlabeled=unlabeled,
                largest_shift=float(f"{1.5 * width:.1g}"),
                repetitions=repetitions,
                planted=model,
                records=records,
                min_count=study.min_count,
            )
            for model in OUTCOME_MODELS
        ]
    return cells


def _describe(records: Records) -> tuple[float, float, int]:
    return records.planting.theta, records.real_width, records.population.count - len(records.question.cohorts.labeled)
