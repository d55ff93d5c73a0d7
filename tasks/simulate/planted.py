"""A study's real patients, from whom each repetition labels a new random cohort.

Keeping the real labeled patients would freeze their chance imbalance, and show it as if it were bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.study.estimation import AnalysisSettings
from sslr.data.rows import Rows
from sslr.estimators.regression import Regression, fit_sample
from sslr.planning.widths import width_of
from sslr.simulation.planting import OutcomeModel, Planting
from tasks.estimate.masking import kept_labels
from tasks.estimate.questions import Question
from tasks.storage.population import MAX_SAMPLED_CELLS, Population, sample_unlabeled
from tasks.storage.shards.reading import load_shard

POOL_PER_LABEL = 20


@dataclass(frozen=True, repr=False)
class Planter:
    question: Question
    settings: AnalysisSettings
    population: Population
    pool: Rows
    by_cluster: bool
    """Whether the study labels whole clusters, as with a patient's visits, or a few rows of each, as with sites."""
    planting: Planting
    real_width: float

    @staticmethod
    def of(question: Question, settings: AnalysisSettings, population: Population) -> "Planter":
        labeled, real = question.cohort.rows, question.sample(settings, population)
        by_cluster = labeled.clusters is not None and 2 * len(labeled) > sum(
            int(np.isin(load_shard(shard).split_keys, labeled.split_keys).sum()) for shard in population.shards
        )
        extra = min(POOL_PER_LABEL * len(labeled), max(MAX_SAMPLED_CELLS // population.width, len(labeled)))
        pool = Rows.concatenate(
            [labeled, sample_unlabeled(population.shards, labeled.keys, extra, settings.seed, by_cluster)]
        )
        width = width_of(fit_sample(real, "auto", [0]), 0.95)
        return Planter(question, settings, population, pool, by_cluster, Planting.of(real), width)

    def draw(self, model: OutcomeModel, rng: np.random.Generator) -> Regression:
        units = self.pool.split_keys if self.by_cluster else self.pool.keys
        rows = self.pool.take(kept_labels(units, len(self.question.cohort.rows), int(rng.integers(2**63)), 0))
        cohort = LabeledCohort(rows, self.planting.outcome(rows, model, rng), None)
        return replace(self.question, cohort=cohort).regression(self.settings, self.population)
