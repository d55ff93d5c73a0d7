"""All that is prepared for one outcome."""

from dataclasses import dataclass

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from tasks.storage.population import Population


@dataclass(frozen=True, repr=False)
class OutcomeData:
    dataset: Dataset
    cohort: LabeledCohort
    population: Population


def to_review(outcomes: list[OutcomeData]) -> list[OutcomeData]:
    """Leave out the outcomes that no further chart could add to, unless that is all of them."""
    return [outcome for outcome in outcomes if len(outcome.cohort) < outcome.dataset.patients] or outcomes
