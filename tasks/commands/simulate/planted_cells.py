"""Cells that keep a study's real exposure and controls, and plant the outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.dataset import Dataset
from schemas.simulation import SimulationSettings
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats
from sslr.errors import InputError
from sslr.simulation.planting import OUTCOME_MODELS, OutcomeModel
from tasks.cluster.executor import Executor, unchanged
from tasks.code_version import installed_code
from tasks.commands.sample.worth import Worth, queue_sizes
from tasks.commands.simulate.cells import DEFAULT_REPETITIONS, Cell, cell_key
from tasks.commands.simulate.planted import Planter
from tasks.commands.simulate.resampled import Resampler
from tasks.estimate.questions import questions_of, require_labels, usable_estimators
from tasks.review.designs import review_design
from tasks.storage.labels import Roster, load_roster
from tasks.storage.outcome_data import OutcomeData, to_review

_DESCRIPTIONS = {
    "sparse": "Up to ten controls drive the outcome",
    "dense": "Every control drives the outcome a little",
    "bent": "Up to ten controls drive the outcome, and three squares, thresholds or products of controls",
    "resampled": "The study's own patients, with made-up charts like the real ones",
}


def planted_cells(
    settings: SimulationSettings,
    study: AnalysisSettings,
    identity: Any,
    outcomes: list[OutcomeData],
    executor: Executor,
) -> list[Cell]:
    """Make a cell for each question and each model of the outcome. `identity` covers the data and the study."""
    study = study.model_copy(update={"repeats": settings.repeats})
    for outcome in outcomes:
        require_labels(outcome.dataset, outcome.cohort)
    return [cell for each in outcomes for cell in _cells_of(settings, study, identity, each, outcomes, executor)]


def _cells_of(
    settings: SimulationSettings,
    study: AnalysisSettings,
    identity: Any,
    outcome: OutcomeData,
    outcomes: list[OutcomeData],
    executor: Executor,
) -> list[Cell]:
    dataset, cohort, population = outcome.dataset, outcome.cohort, executor.submit(unchanged, outcome.population)
    estimators = settings.estimators or usable_estimators(study, dataset)[0]
    repetitions = dict.fromkeys(estimators, settings.repetitions or DEFAULT_REPETITIONS)
    questions = [question.without_times() for question in questions_of(study, dataset, cohort)]
    for_outcome = f" for {dataset.layout.outcome.name}" if len(outcomes) > 1 else ""
    roster = None
    if cohort.sampling is not None:
        roster = executor.submit(_with_every_chance, study, outcome, to_review(outcomes))
    models = _models(settings, study, dataset)
    make_planter = Resampler.of if dataset.layout.reviewed else Planter.of
    cells = []
    for question in questions:
        planter = executor.submit(make_planter, dataset.layout, question, study, population, roster)
        theta, width, unlabeled = executor.gather([executor.submit(_describe, planter)])[0]
        cells += [
            Cell(
                key=cell_key(settings, installed_code(), identity, *dict(question.key).values(), model),
                design=f"{model} outcome{for_outcome}" + (f": {question.key.label}" if len(questions) > 1 else ""),
                description=_DESCRIPTIONS[model],
                theta=theta,
                labeled=len(question.cohort.rows),
                unlabeled=unlabeled,
                largest_shift=float(f"{1.5 * width:.1g}"),
                repetitions=repetitions,
                planted=model,
                planter=planter,
                min_count=study.min_count,
            )
            for model in models
        ]
    return cells


def _models(settings: SimulationSettings, study: AnalysisSettings, dataset: Dataset) -> Sequence[OutcomeModel]:
    if not dataset.layout.reviewed:
        return [*OUTCOME_MODELS, "bent"] if settings.bends or study.adjust == "flexible" else OUTCOME_MODELS
    if settings.bends:
        raise InputError(
            "`--bends` cannot go with `reviewed` variables: such a study keeps its own outcome, and none is planted."
        )
    return ["resampled"]


def _with_every_chance(study: AnalysisSettings, outcome: OutcomeData, reviewed: list[OutcomeData]) -> Roster:
    """Give the unlabeled their chances of review too, if the design leaves those open. A queue serves all outcomes."""
    roster = load_roster(outcome.dataset)

    def sizes_before_any_label() -> Floats:
        return queue_sizes([Worth(study, each, roster.keys) for each in reviewed], np.empty(0, np.uint64))

    assert roster.sampling is not None
    design = review_design(outcome.dataset.review.design)
    chances = design.chances_to_redraw(roster.sampling, len(outcome.cohort), sizes_before_any_label)
    return replace(roster, sampling=chances)


def _describe(planter: Planter | Resampler) -> tuple[float, float, int]:
    return planter.theta, planter.real_width, planter.unlabeled
