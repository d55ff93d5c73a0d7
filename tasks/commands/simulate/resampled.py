"""A study with reviewed variables, played again in a world whose every chart is known.

The world is a sample of the real patients, with made-up charts for the unreviewed. Its θ is least squares in all of
them. Each repetition draws a cohort from it with replacement, and then charts as the real ones were drawn.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import cho_solve

from schemas.cohort import LabeledCohort
from schemas.layout import Layout
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats, Ints, Mask
from sslr.data.covariates import with_one_intercept
from sslr.data.moments import fold_moments
from sslr.data.rows import Rows
from sslr.data.sample import Sample
from sslr.data.sampling import Sampling
from sslr.data.standardising import Unlabeled
from sslr.estimators.regression import Regression, fit_sample
from sslr.estimators.reviewed.known import known_columns
from sslr.planning.widths import width_of
from sslr.simulation.completing import completed
from sslr.solvers.pivoting import independent_columns
from tasks.commands.simulate.planted import labels_whole_clusters
from tasks.estimate.questions import Question
from tasks.storage.labels import Roster
from tasks.storage.population import Population, sample_unlabeled

# Each repetition computes its cohort's moments, so a large study's world has about this many numbers.
WORLD_CELLS = 10_000_000
PATIENTS_PER_LABEL = PATIENTS_PER_CONTROL = 5


@dataclass(frozen=True, repr=False)
class Resampler:
    question: Question
    """With the world as its cohort, and the chance of review of each of its patients."""
    settings: AnalysisSettings
    by_cluster: bool
    theta: float
    real_width: float
    unlabeled: int
    """In each repetition, roughly."""

    @staticmethod
    def of(
        layout: Layout, question: Question, settings: AnalysisSettings, population: Population, roster: Roster | None
    ) -> "Resampler":
        """Fit the real study, and make the world. `roster` lists all patients, if their chances were unequal."""
        real, cohort = question.sample(settings, population), question.cohort
        population = population.of(question.key.subgroup)
        size = max(
            WORLD_CELLS // population.width, PATIENTS_PER_LABEL * len(cohort), PATIENTS_PER_CONTROL * population.width
        )
        has_clusters = cohort.rows.clusters is not None
        rows = sample_unlabeled(population.patients, np.empty(0, np.uint64), size, settings.seed, has_clusters)
        charts = _made_up_charts(layout, cohort, real, rows, np.random.default_rng(settings.seed))
        chances = Sampling(np.full(len(rows), len(cohort) / population.count))
        if roster is not None and roster.sampling is not None:
            chances = roster.sampling.take(np.searchsorted(roster.keys, rows.keys))
        chances = replace(chances, probability=np.minimum(chances.probability * population.count / len(rows), 1))
        world = replace(question, cohort=LabeledCohort(rows, charts, sampling=chances))
        return Resampler(
            question=world,
            settings=settings,
            by_cluster=labels_whole_clusters(cohort.rows, population),
            theta=_least_squares(world),
            real_width=width_of(fit_sample(real, "auto", [0]), 0.95),
            unlabeled=len(rows) - len(cohort),
        )

    def draw(self, model: str, rng: np.random.Generator) -> Regression:
        """Draw a cohort and its charts. There is only one `model`."""
        world = self.question.cohort
        chosen, clusters = _with_replacement(world.rows, rng)
        drawn = world.take(chosen)
        assert drawn.sampling is not None
        rows = replace(drawn.rows, keys=np.arange(len(chosen), dtype=np.uint64), clusters=clusters)
        luck = rng.random(len(chosen))
        is_labeled = (luck[rows.split_keys] if self.by_cluster else luck) < drawn.sampling.probability
        cohort = replace(drawn, rows=rows, sampling=_as_stated(drawn.sampling, is_labeled)).take(is_labeled)
        others = rows.take(~is_labeled)
        unlabeled = Unlabeled(partial(fold_moments, others, self.settings.seed), [others].copy)
        regression = replace(self.question, cohort=cohort).regression(self.settings, None)
        return replace(regression, unlabeled=unlabeled if len(others) else None)


def _made_up_charts(
    layout: Layout, cohort: LabeledCohort, real: Sample, rows: Rows, rng: np.random.Generator
) -> Floats:
    """Complete the rows' charts from K and what the controls leave of it, and from the controls if they are few."""
    covariates, known = with_one_intercept(real.covariates), known_columns(real.covariates)
    width = len(known.coef)
    # Beside K, the controls themselves would swamp the few charts unless they are few.
    own = (
        np.eye(width)
        if covariates.controls <= len(cohort) / 10
        else np.eye(width)[[0, *range(covariates.controls + 1, width)]]
    )
    labeled, others = (covariates.project(each, *own, *known.coef.T) for each in (cohort.rows, rows))
    variables = [[each.column for each in layout.made_from(name)] for name in layout.from_charts]
    return completed(cohort.charts, variables, cohort.weights, labeled, others, rng)


def _least_squares(world: Question) -> float:
    cohort = world.cohort
    reviewed = [cohort.values(each) for each in world.reviewed_controls]
    controls = np.column_stack([cohort.rows.to_array()[:, list(world.columns.controls)], *reviewed])
    controls = controls - controls.mean(axis=0)
    controls /= np.maximum(controls.std(axis=0), 1e-12)
    kept, factor = independent_columns(controls.T @ controls, np.arange(controls.shape[1]), len(controls))
    left = world.exposure_values - world.exposure_values.mean()
    if len(kept):
        left = left - controls[:, kept] @ cho_solve((factor, True), controls[:, kept].T @ left)
    return float(left @ world.outcome_values / (left @ left))


def _with_replacement(rows: Rows, rng: np.random.Generator) -> tuple[Ints, np.ndarray | None]:
    """Draw as many rows, or clusters, as there are. Return the rows' positions, and their new clusters."""
    if rows.clusters is None:
        return rng.integers(len(rows), size=len(rows)), None
    order = np.argsort(rows.clusters, kind="stable")
    members = np.split(order, np.unique(rows.clusters[order], return_index=True)[1][1:])
    drawn = [members[number] for number in rng.integers(len(members), size=len(members))]
    return np.concatenate(drawn), np.repeat(np.arange(len(drawn), dtype=np.uint64), list(map(len, drawn)))


def _as_stated(chances: Sampling, is_labeled: Mask) -> Sampling:
    """Describe the draw by its strata, as the study would, unless one got too few charts."""
    if chances.strata is not None:
        by_strata = Sampling.stratified(np.unique(chances.strata, return_inverse=True)[1], is_labeled)
        if not by_strata.in_thin_strata().any():
            return by_strata
    return Sampling(chances.probability)
