"""Forecasts of `ss-assisted`'s interval. Its variance comes from the draws of the charts and of the cohort."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import with_one_intercept
from sslr.data.sample import Sample
from sslr.estimators.projection.assisted import fit_split, outcome_noise
from sslr.estimators.projection.exposure import automatic_projection


@dataclass(frozen=True, repr=False)
class WidthCurve:
    """The width when every patient's chance of review is multiplied by one factor, up to certainty."""

    probability: Floats
    stands_for: Floats
    """How many patients each row stands for."""
    noise: Floats
    """Each row's ṽ²r², on the scale of the squared width."""
    cohort: float
    """The squared width with every chart reviewed."""

    @staticmethod
    def of(sample: Sample, width: float) -> "WidthCurve":
        """Scaled to today's width, which carries the effects of clusters and of few events."""
        ratio, (told, left) = fit_split(sample, 0).ratio, outcome_noise(sample)
        stands_for = ratio.weights * sample.covariates.total / ratio.weights.sum()
        noise, cohort = (ratio.instrument * left) ** 2, float(stands_for @ (ratio.instrument * (told + left)) ** 2)
        scale = width**2 / max(WidthCurve(1 / ratio.weights, stands_for, noise, cohort)._square(1.0), 1e-300)
        return WidthCurve(1 / ratio.weights, stands_for, scale * noise, scale * cohort)

    def _square(self, factor: float) -> float:
        return float(self.stands_for @ (self.noise * (1 / np.minimum(factor * self.probability, 1) - 1)) + self.cohort)

    def _labels(self, factor: float) -> float:
        return float(self.stands_for @ np.minimum(factor * self.probability, 1))

    def width(self, multiple: float) -> float:
        """With this many times today's labels."""
        factors = np.geomspace(1e-3, 1 / self.probability.min(), 200)
        factors = np.sort(np.append(factors, 1.0))
        labels = np.array([self._labels(factor) for factor in factors]) / self._labels(1.0)
        return float(np.sqrt(self._square(float(np.interp(multiple, labels, factors)))))

    def width_among(self, growth: float) -> float:
        """With today's labels among this many times the patients."""
        return float(
            np.sqrt(self.stands_for @ (self.noise * (1 / self.probability - 1 / growth)) + self.cohort / growth)
        )


def width_with_more_patients(sample: Sample, curve: WidthCurve, total: float) -> float:
    """More patients also leave more of the exposure's variance, since the controls then fit less of it by chance."""
    covariates = with_one_intercept(sample.covariates)
    rank = automatic_projection(covariates).rank
    return curve.width_among(total / covariates.total) * float(
        np.sqrt((1 - rank / covariates.total) / (1 - rank / total))
    )
