"""The sizes by which a queue is drawn. They need no labels."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.layout import Layout
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats, Ints, Keys
from sslr.data.covariates import with_one_intercept
from sslr.data.standardising import standardise
from sslr.errors import InputError
from sslr.estimators.projection.assisted import outcome_noise
from sslr.estimators.projection.instrument import automatic_projection, require_free_exposure
from sslr.planning.sizes import learnt_errors, prior_errors, shared_sizes
from sslr.solvers.threads import blas_threads_for
from tasks.commands.sample.anchors import anchors_of
from tasks.commands.sample.prospects import prospects
from tasks.estimate.questions import Question, questions_of
from tasks.storage.outcome_data import OutcomeData
from tasks.storage.population import Population

# With fewer labels than this, what they say of the errors is mostly chance.
ENOUGH_TO_LEARN = 50


@dataclass(frozen=True, repr=False)
class Leverage:
    """One question's patients, where the charts give the outcome alone."""

    question: Question
    patients: Ints
    """Their positions among all the study's keys."""
    exposure_residual: Floats
    """ṽ, in the exposure's units."""
    exposure: Floats
    surrogates: Floats


class Worth:
    """How much each patient's chart would tell of one outcome's questions."""

    def __init__(self, settings: AnalysisSettings, outcome: OutcomeData, keys: Keys) -> None:
        dataset, population = outcome.dataset, outcome.population
        self._settings, self._layout, self._population, self._keys = settings, dataset.layout, population, keys
        questions = questions_of(settings, dataset, outcome.cohort)
        self.leverages = [self._leverage_of(question) for question in questions if not question.has_reviewed]
        with_reviewed = [question for question in questions if question.has_reviewed]
        self.prospects = list(prospects(dataset.layout, with_reviewed, population, keys))

    def needs(self, labeled: Keys) -> list[Floats]:
        """Compute each question's need of each key. The labels among these teach the errors of an outcome."""
        found = [(each.patients, self._need(each, labeled)) for each in self.leverages]
        found += [(each.patients, each.need) for each in self.prospects]
        needs = []
        for patients, need in found:
            # A question that the records answer by themselves needs no chart more than another.
            needs.append(np.zeros(len(self._keys)))
            needs[-1][patients] = need if need.any() else 1.0
        return needs

    def _leverage_of(self, question: Question) -> Leverage:
        try:
            with blas_threads_for(self._population.width):
                return _leverage(self._layout, question, self._population.of(question.key.subgroup), self._keys)
        except InputError as error:
            raise question.explained(error) from None

    def _need(self, leverage: Leverage, labeled: Keys) -> Floats:
        question = leverage.question
        question = replace(question, cohort=question.cohort.take(np.isin(question.cohort.rows.keys, labeled)))
        surrogates = self._layout.surrogates_of(question.outcome.variable)
        is_value = np.array([not each.feature.marks_missing for each in surrogates], bool)
        errors = prior_errors(leverage.surrogates[:, is_value])
        residuals = _residuals(question, self._settings, self._population)
        if residuals is not None:
            rows = np.searchsorted(self._keys[leverage.patients], question.cohort.rows.keys)
            errors = learnt_errors(errors, np.column_stack([leverage.exposure, leverage.surrogates]), rows, residuals)
        return np.abs(leverage.exposure_residual) * errors


def queue_sizes(worths: list[Worth], labeled: Keys) -> Floats:
    """Compute one size for each key, which serves all questions of all these outcomes."""
    sizes = shared_sizes([need for worth in worths for need in worth.needs(labeled)])
    # As the queue's file will hold them, which also keeps the last digits of a sum from deciding the order.
    return sizes.astype(np.float32).astype(float)


def _leverage(layout: Layout, question: Question, population: Population, keys: Keys) -> Leverage:
    columns = question.columns
    assert columns.exposure is not None
    surrogates = [each.column for each in layout.surrogates_of(question.outcome.variable)]
    anchors = anchors_of(population, columns.exposure)
    covariates = standardise(anchors, population.without(anchors), replace(columns, surrogates=()), population.seed, 1)
    covariates = with_one_intercept(covariates)
    require_free_exposure(covariates, among_labeled=False)
    weights = automatic_projection(covariates).weights * covariates.scale[0]
    parts = [
        (
            np.searchsorted(keys, rows.keys),
            covariates.project(rows, weights)[:, 0],
            rows.dense[:, columns.exposure].copy(),
            rows.dense[:, surrogates],
        )
        for rows in population.patients
    ]
    patients, residual, exposure, values = map(np.concatenate, zip(*parts, strict=True))
    return Leverage(question, patients, residual, exposure, values)


def _residuals(question: Question, settings: AnalysisSettings, population: Population) -> Floats | None:
    """Compute r of the labeled rows, unweighted, since only its size is wanted. None where they cannot teach it."""
    if len(question.cohort) < ENOUGH_TO_LEARN:
        return None
    unweighted = replace(question, cohort=replace(question.cohort, sampling=None))
    try:
        return outcome_noise(unweighted.sample(settings.model_copy(update={"repeats": 1}), population))[1]
    except InputError:
        return None
