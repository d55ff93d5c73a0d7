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
    """Compute, for each question, how hard each patient's outcome would pull on the estimate."""
    for question in questions_of(settings, dataset, cohort):
        try:
            with blas_threads_for(population.width):
                found = _leverage(question, population.of(question.key.subgroup), keys)
        except InputError as error:
            raise InputError(f"{question.key.label}: {error}") from None
        yield found


def _leverage(question: Question, population: Population, keys: Keys) -> Leverage:
    # The projection is over all rows. A few of them stand in for the labeled ones, of which it expects some.
    columns = question.columns
    assert columns.exposure is not None
    anchors = _anchors(population, columns.exposure)
    covariates = standardise(anchors, population.without(anchors), replace(columns, surrogates=()), population.seed, 1)
    covariates = with_one_intercept(covariates)
    require_free_exposure(covariates, among_labeled=False)
    weights = automatic_projection(covariates).weights * covariates.scale[0]
    parts = [
        (
            np.searchsorted(keys, rows.keys),
            covariates.project(rows, weights)[:, 0],
            rows.dense[:, columns.exposure].copy(),
            rows.dense[:, list(columns.surrogates)],
        )
        for rows in population.patients
    ]
    patients, residual, exposure, surrogates = map(np.concatenate, zip(*parts, strict=True))
    return Leverage(question, patients, residual, exposure, surrogates)


def _anchors(population: Population, exposure: int) -> Rows:
    """Take some of the first patients, with the least and the most exposed of each shard until the exposure varies."""
    found: list[Rows] = []
    for rows in filter(len, population.patients):
        values = rows.dense[:, exposure]
        found.append(rows.take(np.unique([*range(min(_ANCHORS, len(rows) // 2)), values.argmin(), values.argmax()])))
        anchors = Rows.concatenate(found)
        if np.ptp(anchors.dense[:, exposure]):
            return anchors
    raise InputError("The exposure does not vary among these patients.")


def queue_sizes(
    found: Sequence[Leverage], settings: AnalysisSettings, dataset: Dataset, population: Population, keys: Keys
) -> Floats:
    """Compute a size for each of the `keys`. The labels in each question's cohort teach where errors are large."""
    needs = []
    for leverage in found:
        surrogates = dataset.layout.surrogates_of(leverage.question.outcome.variable)
        is_value = np.array([not each.feature.marks_missing for each in surrogates], bool)
        errors = prior_errors(leverage.surrogates[:, is_value])
        residuals = _residuals(leverage.question, settings, population)
        if residuals is not None:
            labeled = np.searchsorted(keys[leverage.patients], leverage.question.cohort.rows.keys)
            errors = learnt_errors(
                errors, np.column_stack([leverage.exposure, leverage.surrogates]), labeled, residuals
            )
        needs.append(np.zeros(len(keys)))
        needs[-1][leverage.patients] = np.abs(leverage.exposure_residual) * errors
    # As the queue's file will hold them, which also keeps the last digits of a sum from deciding the order.
    return shared_sizes(needs).astype(np.float32).astype(float)


def _residuals(question: Question, settings: AnalysisSettings, population: Population) -> Floats | None:
    """Compute r of the labeled rows, unweighted, since only its size is wanted. None where they cannot teach it."""
    if len(question.cohort) < ENOUGH_TO_LEARN:
        return None
    unweighted = replace(question, cohort=replace(question.cohort, sampling=None))
    try:
        return outcome_noise(unweighted.sample(settings.model_copy(update={"repeats": 1}), population))[1]
    except InputError:
        return None
