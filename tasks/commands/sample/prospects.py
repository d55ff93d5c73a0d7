"""What the records say of each patient's exposure and outcome, in a study with reviewed variables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.layout import Layout, PlacedFeature
from sslr.arrays import Floats, Ints, Keys
from sslr.data.covariates import with_one_intercept
from sslr.data.rows import Rows
from sslr.data.standardising import standardise
from sslr.errors import InputError
from sslr.estimators.projection.exposure import full_projection
from sslr.estimators.reviewed.known import known_columns
from sslr.planning.chart_needs import InRecords, Outlook, score_variances
from sslr.solvers.threads import blas_threads_for
from tasks.commands.sample.anchors import anchors_of
from tasks.estimate.questions import Question
from tasks.storage.population import Population


@dataclass(frozen=True, repr=False)
class Prospect:
    """One question's patients."""

    question: Question
    patients: Ints
    """Their positions among all the study's keys."""
    exposure: InRecords
    outcome: InRecords
    controls: int
    """The rank of those that everyone has."""

    @property
    def has_reviewed_controls(self) -> bool:
        """Beside the exposure's own levels."""
        return any(
            each.variable.name != self.question.exposure.variable.name for each in self.question.reviewed_controls
        )

    def beyond_controls(self, outlook: Outlook) -> Outlook:
        """Allow for the reviewed controls, if there are any."""
        return outlook.beyond_reviewed_controls() if self.has_reviewed_controls else outlook

    @property
    def need(self) -> Floats:
        """The size of the error that each patient's chart is expected to correct."""
        exposure, outcome = (self.beyond_controls(each.outlook()) for each in (self.exposure, self.outcome))
        return np.sqrt(score_variances(exposure, outcome))


def prospects(layout: Layout, questions: list[Question], population: Population, keys: Keys) -> Iterator[Prospect]:
    """Describe each question. A reviewed exposure's levels count as one, since the first queue cannot know them."""
    seen = set()
    for question in questions:
        exposure = question.exposure
        identity = (exposure.variable.name if exposure.is_from_charts else exposure.name, question.key.subgroup)
        if identity in seen:
            continue
        seen.add(identity)
        try:
            with blas_threads_for(population.width):
                found = _prospect(layout, question, population.of(question.key.subgroup), keys)
        except InputError as error:
            raise question.explained(error) from None
        yield found


def _prospect(layout: Layout, question: Question, population: Population, keys: Keys) -> Prospect:
    anchors = anchors_of(population, question.columns.exposure)
    by_cohort = standardise(anchors, population.without(anchors), question.columns, population.seed, 1)
    known, covariates = known_columns(by_cohort), with_one_intercept(by_cohort)
    # K's columns, as positions in the rows. Those that do not vary are not among them.
    positions = {int(column): at for at, column in enumerate(covariates.surrogates.columns, 1)}
    if question.columns.exposure is not None:
        positions[question.columns.exposure] = 0
    scales = np.concatenate([covariates.scale[:1], covariates.surrogates.scale])

    def columns_for(feature: PlacedFeature) -> list[int]:
        in_records = layout.surrogates_of(feature.variable) if feature.is_from_charts else [feature]
        return [each.column for each in in_records if each.column in positions and not each.feature.marks_missing]

    of_exposure, of_outcome = columns_for(question.exposure), columns_for(question.outcome)
    columns = [*of_exposure, *of_outcome]
    vectors = [known.coef[:, positions[column]] * scales[positions[column]] for column in columns]

    def read(rows: Rows) -> tuple[Ints, Floats, Floats]:
        return np.searchsorted(keys, rows.keys), rows.dense[:, columns], covariates.project(rows, *vectors)

    patients, values, residuals = map(np.concatenate, zip(*map(read, population.patients), strict=True))
    first, second = slice(len(of_exposure)), slice(len(of_exposure), None)
    return Prospect(
        question=question,
        patients=patients,
        exposure=InRecords(values[:, first], residuals[:, first], is_itself=not question.exposure.is_from_charts),
        outcome=InRecords(values[:, second], residuals[:, second], is_itself=not question.outcome.is_from_charts),
        controls=full_projection(covariates).rank,
    )
