"""A study's real patients, from whom each repetition labels a new cohort, drawn as the real one was.

Keeping the real labeled patients would freeze their chance imbalance, and show it as if it were bias.
"""

from dataclasses import dataclass

import numpy as np

from schemas.layout import Layout
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats
from sslr.data.rows import Rows
from sslr.data.sampling import Sampling
from sslr.data.splits import uniforms
from sslr.estimators.regression import Regression, fit_sample
from sslr.planning.widths import width_of
from sslr.simulation.bending import PlantedBends
from sslr.simulation.planting import OutcomeModel, Planting
from tasks.estimate.masking import kept_labels
from tasks.estimate.questions import Question
from tasks.storage.labels import Roster
from tasks.storage.population import MAX_SAMPLED_CELLS, SAMPLING_PURPOSE, Population, sample_unlabeled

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
    redraw: "Redraw | None"

    @staticmethod
    def of(
        layout: Layout, question: Question, settings: AnalysisSettings, population: Population, roster: Roster | None
    ) -> "Planter":
        """Fit the real study, and draw the pool. `roster` lists all patients, if their chances were unequal."""
        labeled, real = question.cohort.rows, question.sample(settings, population)
        population = population.of(question.key.subgroup)
        by_cluster = labels_whole_clusters(labeled, population)
        extra = min(POOL_PER_LABEL * len(labeled), max(MAX_SAMPLED_CELLS // population.width, len(labeled)))
        if roster is None:
            others = sample_unlabeled(population.patients, labeled.keys, extra, settings.seed, by_cluster)
            pool, redraw = Rows.concatenate([labeled, others]), None
        else:
            pool, redraw = _pool_by_design(population, roster, 1 + extra / len(labeled), settings.seed, by_cluster)
        assert question.columns.exposure is not None
        stated = np.intersect1d(question.columns.controls, [each.column for each in layout.stated_controls])
        return Planter(
            question=question,
            settings=settings,
            population=population,
            pool=pool,
            by_cluster=by_cluster,
            real_width=width_of(fit_sample(real, "auto", [0]), 0.95),
            planting=Planting.of(real, PlantedBends.of(pool, question.columns.exposure, stated.astype(np.intp))),
            redraw=redraw,
        )

    @property
    def theta(self) -> float:
        return self.planting.theta

    @property
    def unlabeled(self) -> int:
        return self.population.count - len(self.question.cohort)

    def draw(self, model: OutcomeModel, rng: np.random.Generator) -> Regression:
        """Label a new cohort from the pool, and give it outcomes from this model."""
        units = self.pool.split_keys if self.by_cluster else self.pool.keys
        seed = int(rng.integers(2**63))
        if self.redraw is None:
            kept = kept_labels(units, len(self.question.cohort), seed, 0)
            sampling = None
        else:
            kept = uniforms(units, seed) < self.redraw.chance
            sampling = self.redraw.pooled.thinned(kept, self.redraw.chance)
        rows = self.pool.take(kept)
        planted = self.question.with_outcome(rows, self.planting.outcome(rows, model, rng), sampling)
        return planted.regression(self.settings, self.population)


def labels_whole_clusters(labeled: Rows, population: Population) -> bool:
    """Tell whether most rows of the clusters that have a label are labeled."""
    if labeled.clusters is None:
        return False
    in_those_clusters = sum(int(np.isin(rows.split_keys, labeled.split_keys).sum()) for rows in population.patients)
    return 2 * len(labeled) > in_those_clusters


@dataclass(frozen=True, repr=False)
class Redraw:
    """The study's own sampling in two steps: once into the pool, and from there anew in each repetition."""

    pooled: Sampling
    chance: Floats


def _pool_by_design(
    population: Population, roster: Roster, multiple: float, seed: int, by_cluster: bool
) -> tuple[Rows, Redraw]:
    assert roster.sampling is not None
    stated = roster.sampling
    chance = np.minimum(multiple * stated.probability, 1)
    parts = []
    for rows in population.patients:
        drawn = uniforms(rows.split_keys if by_cluster else rows.keys, seed, SAMPLING_PURPOSE)
        parts.append(rows.take(drawn < chance[np.searchsorted(roster.keys, rows.keys)]))
    pool = Rows.concatenate(parts)
    at = np.searchsorted(roster.keys, pool.keys)
    pooled = Sampling(chance[at])
    if stated.strata is not None:
        members = population.patients.members
        within = slice(None) if members is None else np.searchsorted(roster.keys, members)
        in_pool = np.isin(roster.keys[within], pool.keys)
        pooled = Sampling.stratified(stated.strata[within], in_pool).take(in_pool)
    return pool, Redraw(pooled, stated.probability[at] / chance[at])
