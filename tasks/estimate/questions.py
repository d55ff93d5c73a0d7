"""What a study asks: one coefficient for each exposure in each subgroup."""

from dataclasses import dataclass, field

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.study.estimation import AnalysisSettings
from sslr.data.sample import MIN_LABELS, Sample, require_enough_labels
from sslr.errors import InputError
from sslr.estimators.registry import METHODS
from sslr.estimators.regression import Regression
from tasks.storage.population import Population


@dataclass(frozen=True)
class Question:
    exposure: str
    subgroup: str | None
    columns: list[int] = field(repr=False)
    adjusted_for: list[str]
    cohort: LabeledCohort
    surrogates: range = range(0)

    @property
    def label(self) -> str:
        return f"Exposure {self.exposure!r}" + ("" if self.subgroup is None else f" in subgroup {self.subgroup!r}")

    def regression(self, settings: AnalysisSettings, population: Population | None) -> Regression:
        labeled, outcome = self.cohort.rows, self.cohort.outcome
        unlabeled = None if population is None else population.of(self.subgroup).without(labeled)
        return Regression(
            labeled,
            outcome,
            unlabeled,
            self.columns,
            settings.seed,
            settings.repeats,
            settings.variance,
            self.surrogates,
            self.cohort.sampling,
        )

    def sample(self, settings: AnalysisSettings, population: Population | None) -> Sample:
        """With the unlabeled rows where a population is given."""
        try:
            return self.regression(settings, population).sample_for("auto")
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None


def require_labels(dataset: Dataset, cohort: LabeledCohort) -> None:
    try:
        require_enough_labels(len(cohort.rows), cohort.rows.clusters)
    except InputError as error:
        remedy = " Check the column, or draw charts to review with `sslr sample`." * (not len(cohort.rows))
        raise InputError(f"Outcome {dataset.outcome!r}: {error}{remedy}") from None
    drawn, unlabeled = np.count_nonzero(cohort.weights > 1), dataset.patients - len(cohort.rows)
    if dataset.review.kind == "queue" and drawn < MIN_LABELS <= unlabeled:
        raise InputError(
            f"Outcome {dataset.outcome!r}: fewer than {MIN_LABELS} charts from the queue are reviewed, and the earlier "
            "labels stand for themselves only. Fill in the queue from its top, and name it under `tables.labels`."
        )


def questions_of(settings: AnalysisSettings, dataset: Dataset, cohort: LabeledCohort) -> list[Question]:
    exposures = dataset.exposures
    surrogates = range(len(exposures), len(exposures) + len(dataset.surrogates))
    controls = range(surrogates.stop, len(dataset.features))
    questions = []
    for subgroup, members in cohort.by_subgroup(dataset):
        for position, exposure in enumerate(exposures):
            # A level is compared with the reference only if the column's other levels are held fixed.
            others = [
                index
                for index, other in enumerate(exposures)
                if index != position and (settings.adjust_for_other_exposures or other.source == exposure.source)
            ]
            names = [exposures[index].name for index in others]
            questions.append(
                Question(exposure.name, subgroup, [position, *others, *controls], names, members, surrogates)
            )
    return questions


def usable_estimators(settings: AnalysisSettings, dataset: Dataset) -> tuple[list[str], list[str]]:
    """The estimators to run, and a warning if some defaults cannot allow for the study's clusters or its sampling."""
    if settings.estimators != AnalysisSettings().estimators:
        return settings.estimators, []
    if dataset.review.kind != "random":
        unable = [name for name in settings.estimators if not METHODS[name].handles_sampling]
        reason = "they assume that the charts were drawn at random"
    else:
        unable = [name for name in settings.estimators if dataset.cluster and not METHODS[name].handles_clusters]
        reason = "they have no cluster-robust form"
    notes = [f"{', '.join(unable[:-1])} and {unable[-1]} were not run: {reason}."] if unable else []
    return [name for name in settings.estimators if name not in unable], notes
