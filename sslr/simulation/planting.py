"""Outcomes with a known θ, planted on real exposures and controls."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from sslr.arrays import Floats, Ints
from sslr.data.covariates import with_one_intercept
from sslr.data.rows import Rows
from sslr.data.sample import Sample
from sslr.estimators.projection.assisted import cohort_variance, fit_split, outcome_noise
from sslr.estimators.projection.surrogates import surrogate_fits
from sslr.simulation.bending import PlantedBends

OutcomeModel = Literal["sparse", "dense", "bent", "resampled"]
# Those that are always planted. A study with reviewed variables is resampled instead.
OUTCOME_MODELS: tuple[OutcomeModel, ...] = ("sparse", "dense")
# In standard deviations of the real outcome, per standard deviation of the exposure.
STANDARDISED_THETA = 0.3
SIGNAL_VARIANCE = 0.5
NOISE_VARIANCE = 0.4
BEND_VARIANCE = 0.3
CONFOUNDERS = 5
DENSE_LEAN = 0.5
CLUSTER_SHARE = 0.3


@dataclass(frozen=True, repr=False)
class SurrogateNoise:
    """The part of the noise that the real surrogates tell: κ'S⊥, scaled to its real share of a variance of 1."""

    columns: Ints
    coef: Floats
    share: float
    chance_slope: float
    """In this cohort S⊥ is exactly unrelated to Z. This is the spread of its slope in cohorts drawn afresh."""

    @staticmethod
    def of(real: Sample) -> "SurrogateNoise | None":
        """Measure that part in the real study. None if it has no surrogates."""
        if not len(real.covariates.surrogates.columns):
            return None
        covariates = with_one_intercept(real.covariates)
        kappa = fit_split(real, 0).kappa
        told, left = (np.average(part**2, weights=1 / real.draw.probability) for part in outcome_noise(real))
        coef = np.concatenate([-surrogate_fits(covariates).coef @ kappa, kappa]) / np.sqrt(told + left)
        return SurrogateNoise(
            columns=np.concatenate([covariates.columns, covariates.surrogates.columns]),
            coef=coef / np.concatenate([covariates.scale, covariates.surrogates.scale]),
            share=float(told / (told + left)),
            chance_slope=float(np.sqrt(cohort_variance(real, kappa) / (told + left))),
        )

    def mixed_into(self, noise: Floats, table: Floats, exposure: Floats, rng: Generator) -> Floats:
        """Replace the surrogates' share of `noise` by what they tell in these rows, with a chance slope on Z."""
        told = (table[:, self.columns] - table[0, self.columns]) @ self.coef
        return np.sqrt(1 - self.share) * noise + told + self.chance_slope * rng.standard_normal() * exposure


@dataclass(frozen=True, repr=False)
class Planting:
    """What a planted outcome takes from the real study."""

    theta: float
    columns: Ints
    scale: Floats
    correlation: Floats
    """Of X over all rows."""
    noise: Floats
    """The real outcomes, standardised: drawing ε from them keeps their skew and tails."""
    outcome_scale: float
    surrogate_noise: SurrogateNoise | None
    bends: PlantedBends | None = None
    """Needed for the model `bent`, which adds them to a sparse outcome."""

    @staticmethod
    def of(real: Sample, bends: PlantedBends | None = None) -> "Planting":
        """Take the scales, the correlations and the noise from the real sample, and set θ in its units."""
        covariates = real.covariates
        return Planting(
            theta=STANDARDISED_THETA / real.standardised_scale,
            columns=covariates.columns,
            scale=covariates.scale,
            correlation=covariates.pooled_scatter / covariates.total,
            noise=real.y,
            outcome_scale=real.outcome_scale,
            surrogate_noise=SurrogateNoise.of(real),
            bends=bends,
        )

    def outcome(self, rows: Rows, model: OutcomeModel, rng: Generator) -> Floats:
        """Draw Y = θZ + W'α + ε in the user's units, with a new α and ε each time."""
        table = rows.to_array()
        x = table[:, self.columns]
        x -= x[0].copy()
        coef = self._coefficients(model, rng)
        coef *= np.sqrt(SIGNAL_VARIANCE / max(float(coef @ self.correlation[1:, 1:] @ coef), 1e-6))
        noise = rng.choice(self.noise, len(rows))
        if rows.clusters is not None:
            cluster = np.unique(rows.clusters, return_inverse=True)[1]
            shared = rng.standard_normal(cluster.max() + 1)[cluster]
            noise = np.sqrt(1 - CLUSTER_SHARE) * noise + np.sqrt(CLUSTER_SHARE) * shared
        if self.surrogate_noise is not None:
            noise = self.surrogate_noise.mixed_into(noise, table, x[:, 0] / self.scale[0], rng)
        rest = x[:, 1:] @ (coef / self.scale[1:]) + np.sqrt(NOISE_VARIANCE) * noise
        if model == "bent":
            assert self.bends is not None
            rest += np.sqrt(BEND_VARIANCE) * self.bends.draw(rows, rng)
        return self.theta * x[:, 0] + self.outcome_scale * rest

    def _coefficients(self, model: OutcomeModel, rng: Generator) -> Floats:
        """Draw α, leaning towards each control's correlation with the exposure, or nothing would be confounded."""
        with_exposure = self.correlation[0, 1:]
        if model == "dense":
            return DENSE_LEAN * np.sign(with_exposure) + rng.standard_normal(len(with_exposure))
        coef = np.zeros(len(with_exposure))
        others = rng.permutation(len(coef))[:CONFOUNDERS]
        coef[others] = rng.choice([-1.0, 1.0], len(others))
        confounders = rng.permutation(np.argsort(-np.abs(with_exposure))[: 2 * CONFOUNDERS])[:CONFOUNDERS]
        coef[confounders] = np.sign(with_exposure[confounders])
        return coef
