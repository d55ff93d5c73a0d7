"""Outcome models that the labels leave plausible, for forecasting what more labels would teach.

A fitted Lasso alone would pass a dense signal off as noise, and so miss that more labels make it learnable.
The model here is Y − θZ = Ua + Wδ + ε: U holds the clearly relevant controls, and δ is a Gaussian random effect.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sslr.arrays import Floats
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso, outcome_lasso
from sslr.estimators.projection.adjustment import adjust, unexplained_outcome

# Signal along the controls' leading directions looks like no noise at all, which would promise too much of more
# labels. So the diffuse signal is never taken for more than ten times the noise.
SIGNAL_TO_NOISE_GRID = np.geomspace(1e-2, 10, 31)


@dataclass(frozen=True)
class OutcomePosterior:
    x: Floats
    y: Floats
    fixed: Floats
    """Columns that turn x into the unpenalised variables: Z, Ẑ and the clearly relevant controls."""
    rest: Floats
    """W with those variables regressed out."""
    basis: Floats
    eigenvalues: Floats
    """rest = basis · diag(√eigenvalues) · V'."""
    ratios: Floats
    """Candidates for var(δ_j) / var(ε), with their probabilities and the var(ε) of each."""
    probabilities: Floats
    noise_variances: Floats

    @staticmethod
    def of(sample: Sample) -> "OutcomePosterior":
        """Weigh each candidate for var(δ_j) / var(ε) by how well it explains the labels."""
        x, y = sample.covariates.x, sample.y
        fixed = clearly_relevant(sample)
        vectors, lengths, _ = np.linalg.svd(x @ fixed, full_matrices=False)
        span = vectors[:, lengths > 1e-8 * lengths[0]]
        rest, target = x - span @ (span.T @ x), y - span @ (span.T @ y)
        basis, singular, _ = np.linalg.svd(rest, full_matrices=False)
        kept = singular > 1e-6 * np.sqrt(len(y))
        basis, eigenvalues = basis[:, kept], singular[kept] ** 2

        dof = max(len(y) - 1 - span.shape[1], 1)
        loadings = basis.T @ target
        ratios = SIGNAL_TO_NOISE_GRID * len(y) / max(eigenvalues.sum(), 1.0)
        inflation = 1 + ratios[:, None] * eigenvalues
        outside = max(float(target @ target - loadings @ loadings), 1e-12)
        noise_variances = ((loadings**2 / inflation).sum(axis=1) + outside) / dof
        # The restricted likelihood, under a prior that is flat in the share of variance explained.
        log_odds = -0.5 * (dof * np.log(noise_variances) + np.log(inflation).sum(axis=1))
        log_odds += np.log(SIGNAL_TO_NOISE_GRID) - 2 * np.log1p(SIGNAL_TO_NOISE_GRID)
        odds = np.exp(log_odds - log_odds.max())
        return OutcomePosterior(
            x=x,
            y=y,
            fixed=fixed,
            rest=rest,
            basis=basis,
            eigenvalues=eigenvalues,
            ratios=ratios,
            probabilities=odds / odds.sum(),
            noise_variances=noise_variances,
        )

    def draw(self, rng: Generator) -> tuple[Floats, float]:
        """Draw coefficients of x and the noise's standard deviation, on the sample's scale."""
        pick = rng.choice(len(self.ratios), p=self.probabilities)
        ratio = self.ratios[pick]
        noise = float(np.sqrt(self.noise_variances[pick]))
        dense = noise * np.sqrt(ratio) * rng.standard_normal(self.x.shape[1])
        dense[0] = 0.0
        misfit = self.y - self.rest @ dense - noise * rng.standard_normal(len(self.y))
        dense += self.rest.T @ (self.basis @ (self.basis.T @ misfit / (self.eigenvalues + 1 / ratio)))
        strong = np.linalg.lstsq(self.x @ self.fixed, self.y - self.x @ dense, rcond=1e-8)[0]
        return dense + self.fixed @ strong, noise


def clearly_relevant(sample: Sample) -> Floats:
    """Return the columns that turn x into Z, the clearly relevant controls, and lastly Ẑ.

    A control is clearly relevant if its Lasso coefficient stands above the largest chance correlation.
    """
    covariates = sample.covariates
    lasso = outcome_lasso(sample, 0)
    noise = np.std(unexplained_outcome(adjust(sample, 0, False).residuals))
    threshold = np.sqrt(2) * noise * covariates.noise_level(covariates.labeled)
    columns = np.union1d([0], np.flatnonzero(np.abs(lasso.coef) > threshold))
    fixed = np.zeros((covariates.controls + 1, len(columns) + 1))
    fixed[columns, np.arange(len(columns))] = 1.0
    fixed[:, -1] = exposure_lasso(covariates).coef
    return fixed
