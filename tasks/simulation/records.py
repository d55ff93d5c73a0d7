"""A study's real patients, from whom each repetition labels a new random cohort.

Keeping the real labeled patients would freeze their chance imbalance, and show it as if it were bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from schemas.analysis_settings import AnalysisSettings
from sslr.planning import width_of
from sslr.planting import OutcomeModel, Planting
from sslr.problem import Problem, fit_sample
from sslr.rows import Rows
from tasks.estimation.cohorts import MAX_SAMPLED_CELLS, Cohorts, sample_unlabeled
from tasks.estimation.masking import kept_labels
from tasks.estimation.population import Population
from tasks.estimation.questions import Question
from tasks.shards import load_shard

POOL_PER_LABEL = 20


@dataclass(frozen=True, repr=False)
class Records:
    question: Question
    settings: AnalysisSettings
    population: Population
    pool: Rows
    by_cluster: bool
    """Whether the study labels whole clusters, as with a patient's visits, or a few rows of each, as with sites."""
    planting: Planting
    real_width: float

    @staticmethod
    def of(question: Question, settings: AnalysisSettings, population: Population) -> "Records":
        labeled, real = question.cohorts.labeled, question.sample(settings, population)
        by_cluster = labeled.clusters is not None and 2 * len(labeled) > sum(
            int(np.isin(load_shard(shard).split_keys, labeled.split_keys).sum()) for shard in population.shards
        )
        extra = min(POOL_PER_LABEL * len(labeled), max(MAX_SAMPLED_CELLS // population.width, len(labeled)))
        pool = Rows.concatenate(
            [labeled, sample_unlabeled(population.shards, labeled.keys, extra, settings.seed, by_cluster)]
        )
        width = width_of(fit_sample(real, "auto", [0]), 0.95)
        return Records(question, settings, population, pool, by_cluster, Planting.of(real), width)

    def draw(self, model: OutcomeModel, rng: np.random.Generator) -> Problem:
        units = self.pool.split_keys if self.by_cluster else self.pool.keys
        rows = self.pool.take(kept_labels(units, len(self.question.cohorts.labeled), int(rng.integers(2**63)), 0))
        cohorts = Cohorts(rows, self.planting.outcome(rows, model, rng), None)
        return replace(self.question, cohorts=cohorts).problem(self.settings, self.population)
