"""Every patient's ṽ for each question, and from those the sizes by which a queue is drawn. It needs no labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats, Ints, Keys
from sslr.data.covariates import with_one_intercept
from sslr.data.rows import Rows
from sslr.data.standardising import standardise
from sslr.errors import InputError
from sslr.estimators.projection.assisted import outcome_noise
from sslr.estimators.projection.instrument import automatic_projection, require_free_exposure
from sslr.planning.sizes import learnt_errors, prior_errors, shared_sizes
from sslr.solvers.threads import blas_threads_for
from tasks.estimate.questions import Question, questions_of
from tasks.storage.population import Population

# With fewer labels than this, what they say of the errors is mostly chance.
ENOUGH_TO_LEARN = 50
_ANCHORS = 20


@dataclass(frozen=True, repr=False)
class Leverage:
    """One question's patients."""

    question: Question
    patients: Ints
    """Their positions among all the study's keys."""
    exposure_residual: Floats
    """ṽ, in the exposure's units."""
    exposure: Floats
    surrogates: Floats


def leverages(
    settings: AnalysisSettings, dataset: Dataset, cohort: LabeledCohort, population: Population, keys: Keys
) -> Iterator[Leverage]:
    for question in questions_of(settings, dataset, cohort):
        try:
            with blas_threads_for(population.width):
                found = _leverage(question, population.of(question.subgroup), keys)
        except InputError as error:
            raise InputError(f"{question.label}: {error}") from None
        yield found


def _leverage(question: Question, population: Population, keys: Keys) -> Leverage:
    # The projection is over all rows. A few of them stand in for the labeled ones, of which it expects some.
    anchors = _anchors(population, question.columns[0])
    covariates = standardise(anchors, population.without(anchors), question.columns, population.seed, 1)
    covariates = with_one_intercept(covariates)
    require_free_exposure(covariates, among_labeled=False)
    weights = automatic_projection(covariates).weights * covariates.scale[0]
    parts = [
        (rows.keys, covariates.project(rows, weights)[:, 0], rows.dense[:, [question.columns[0], *question.surrogates]])
        for rows in population.patients
    ]
    own_keys, residual, columns = map(np.concatenate, zip(*parts, strict=True))
    return Leverage(question, np.searchsorted(keys, own_keys), residual, columns[:, 0], columns[:, 1:])


def _anchors(population: Population, exposure: int) -> Rows:
    """Some of the first patients, with the least and the most exposed of each shard until the exposure varies."""
    found: list[Rows] = []
    for rows in filter(len, population.patients):
        values = rows.dense[:, exposure]
        found.append(rows.take(np.unique([*range(min(_ANCHORS, len(rows) // 2)), values.argmin(), values.argmax()])))
        if np.ptp((anchors := Rows.concatenate(found)).dense[:, exposure]):
            return anchors
    raise InputError("The exposure does not vary among these patients.")


def queue_sizes(
    found: Sequence[Leverage], settings: AnalysisSettings, dataset: Dataset, population: Population, keys: Keys
) -> Floats:
    """One for each of the `keys`. The labels in each question's cohort teach where the errors are large."""
    gaps = [feature.name == f"{feature.source} (missing)" for feature in dataset.surrogates]
    needs = []
    for leverage in found:
        errors = prior_errors(leverage.surrogates[:, ~np.array(gaps, bool)])
        if (residuals := _residuals(leverage.question, settings, population)) is not None:
            labeled = np.searchsorted(keys[leverage.patients], leverage.question.cohort.rows.keys)
            errors = learnt_errors(
                errors, np.column_stack([leverage.exposure, leverage.surrogates]), labeled, residuals
            )
        needs.append(np.zeros(len(keys)))
        needs[-1][leverage.patients] = np.abs(leverage.exposure_residual) * errors
    # As the queue's file will hold them, which also keeps the last digits of a sum from deciding the order.
    return shared_sizes(needs).astype(np.float32).astype(float)


def _residuals(question: Question, settings: AnalysisSettings, population: Population) -> Floats | None:
    """r of the labeled rows, unweighted: only its size is wanted. None where they cannot teach it."""
    if len(question.cohort.outcome) < ENOUGH_TO_LEARN:
        return None
    unweighted = replace(question, cohort=replace(question.cohort, sampling=None))
    try:
        return outcome_noise(unweighted.sample(settings.model_copy(update={"repeats": 1}), population))[1]
    except InputError:
        return None
